"""Errors that name the cure, and stay short."""

import inspect

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_scan as gs
from gpu_scan._console import shortened
from tests.support.matrices import noise, planted

SEEDED = [
    item
    for item in map(vars(gs).get, gs.__all__)
    if inspect.isfunction(item) and {"rng", "options"} & set(inspect.signature(item).parameters)
]


@pytest.mark.parametrize("name", ["seed", "random_state"])
@pytest.mark.parametrize("function", SEEDED, ids=lambda function: function.__name__)
def test_other_names_for_the_seed_point_to_rng(function, name):
    with pytest.raises(TypeError, match=f"no {name}=. Use rng="):
        function(None, **{name: 0})


@pytest.mark.parametrize(
    "X", [noise((30, 20)), noise((2, 9)), noise((3, 3)).tolist(), pd.DataFrame(noise((9, 2)))]
)
def test_a_matrix_in_place_of_a_shape_is_not_printed(X):
    for call in gs.calibrate, gs.size_net, lambda X: gs.power_study(X, (1, 1)):
        with pytest.raises(ValueError, match=r"^shape must be a pair[^\d]*Pass X\.shape\.$"):
            call(X)


@pytest.mark.parametrize("name", ["n_resamples", "alpha", "permute", "rng", "calibration"])
def test_a_large_value_in_the_wrong_place_is_not_printed(name):
    for value in noise((30, 20)), list(range(500)):
        with pytest.raises((ValueError, TypeError), match=name) as caught:
            gs.detect(noise((6, 5)), **{name: value})
        assert len(str(caught.value)) < 200


def test_a_missing_folder_is_named(tmp_path):
    result, folder = gs.detect(planted(), n_resamples=19), tmp_path / "absent"
    calibration = gs.calibrate((5, 4), n_resamples=9)
    for save in result.save, calibration.save, lambda to: gs.detect(planted(), checkpoint=to):
        with pytest.raises(FileNotFoundError) as caught:
            save(folder / "file.json")
        assert f"the folder {folder} does not exist" in str(caught.value)
        assert ".tmp" not in str(caught.value)


def test_a_very_long_label_is_shortened(read):
    frame = pd.DataFrame(planted()).add_prefix("x" * 5000).add_prefix("y" * 5000, axis=0)
    assert len(str(gs.detect(frame, n_resamples=19, rng=0))) < 1200
    frame.iloc[0, 0] = np.nan
    for call in (
        lambda: gs.detect(frame),
        lambda: gs.detect(frame.assign(**{"z" * 5000: "text"})),
        lambda: read(frame.to_csv().replace(",,", ",oops,")),
    ):
        with pytest.raises(ValueError) as caught:
            call()
        assert len(str(caught.value)) < 600


@given(st.lists(st.tuples(*[st.sampled_from(["", "a", "b", "long" * 9])] * 4).map("".join)))
def test_shortened_labels_are_short_and_as_distinct_as_they_were(labels):
    short = shortened(labels, 24)
    assert len(set(short)) == len(set(labels))
    assert all(len(name) <= 24 for name in short)
