"""A printout is one statement, and says no more than was shown."""

from itertools import pairwise

import numpy as np
import pytest

import gpu_scan as gs
from tests.support import real_noise
from tests.support.matrices import noise, planted

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning"),
    pytest.mark.usefixtures("short_pilot"),
]
QUICK = {"sizes": "lean", "n_resamples": 39, "rng": 0}
CORRELATED = real_noise.correlated(np.random.default_rng(0), (60, 40), 0.5)


@pytest.mark.parametrize("function", [gs.detect, gs.find_blocks])
def test_a_null_that_does_not_fit_is_not_called_exact(function):
    text = str(function(CORRELATED.round(), **QUICK))
    assert "can make the p-value tiny" in text and "in doubt: see the caveats" in text
    assert "if the null fits" not in text and "confidence 0.9" not in text


@pytest.mark.parametrize("decorrelate", [False, True])
def test_flips_print_no_confidence(decorrelate):
    X = planted((40, 30), (10, 8), 4)
    assert "confidence 0.9" in str(gs.detect(X, **QUICK))
    flipped = gs.detect(X, permute="flip-rows", decorrelate=decorrelate, **QUICK)
    assert flipped.significant and "confidence 0.9" not in str(flipped)


def test_only_an_exact_test_with_no_other_doubt_stays_valid():
    X, controls = noise((12, 30)), {"control_rows": np.arange(12) >= 10}
    assert "stays valid" in gs.detect(X, **controls, **QUICK).caveats[0]
    adjusted = gs.detect(X, covariates=noise((12,), 1), **controls, **QUICK)
    assert "little power" in str(adjusted) and "stays valid" not in str(adjusted)
    strata = {"row_strata": np.arange(60) // 2}
    assert "stays valid" in str(gs.detect(noise((60, 40)), **strata, **QUICK))
    text = str(gs.detect(CORRELATED, **strata, **QUICK))
    assert "little power" in text and "stays valid" not in text


def test_a_block_that_flips_did_not_confirm_is_no_module():
    result = gs.detect(CORRELATED, confirm="flip-rows", **QUICK)
    assert result.significant and not result.confirmed
    assert "not confirmed as a group" in str(result)
    assert "module" not in str(result) + result.methods()


def test_pearson_residuals_say_what_they_remove_and_do_not_say_genes():
    counts = np.random.default_rng(0).poisson(0.2, (300, 16))
    counts[100:103] += 4
    result = gs.detect(counts, transform="pearson", **QUICK)
    assert not result.significant and "a rise in whole samples" in str(result)
    assert "gene" not in str(result) + result.methods().partition("\n")[0]


def test_the_las_score_is_kept_but_not_printed():
    result = gs.detect(planted(), **QUICK)
    assert result.block.score > 0 and "LAS" not in str(result)


@pytest.mark.parametrize("options", [{"confirm": None}, {"confirm": "split"}, {"subsample": 40}])
def test_options_repeat_a_search_for_groups(options):
    X = planted((60, 40), (15, 10), 3)
    found = gs.biclusters(X, "rows", max_blocks=1, **QUICK | options)
    older = found.to_dict()
    for record in older, *older["results"]:
        record["options"] = {k: v for k, v in record["options"].items() if k != "confirm" or v}
    for first in found[0], gs.Results.from_dict(older)[0]:
        again = gs.biclusters(X, max_blocks=1, rng=first.seed, **first.options)
        assert again.to_dict() == found.to_dict()
    for function in (gs.detect, gs.find_blocks) if all(options.values()) else ():
        with pytest.raises((TypeError, ValueError), match="biclusters"):
            function(X, rng=0, **found[0].options)


@pytest.mark.parametrize("shift", [0, 8])
def test_three_variables_in_half_the_samples_are_a_group_only_if_they_fall_in_two_clumps(shift):
    X, half = noise((200, 40)), np.arange(200) % 2 == 0
    X[:, :3] += 3 * noise((200, 1), 1) * (not shift) + shift * half[:, None]
    X[:30, 10:20] += 2
    found = gs.biclusters(X, "rows", confirm=None, max_blocks=4, **QUICK)
    assert [*range(10, 20)] in [block.block.columns.tolist() for block in found]
    assert any(b.block.shape[0] >= 50 and b.block.shape[1] <= 3 for b in found) == bool(shift)


@pytest.mark.parametrize("across", [True, False])
def test_on_a_wide_matrix_the_block_is_visible_and_no_labels_collide(across):
    X = planted((16, 12_000), (8, 30), 5)
    figure = gs.detect(X if across else X.T, **QUICK | {"n_resamples": 19}).plot()
    figure.canvas.draw()
    matrix = figure.axes[0]
    outline, panel = (part.get_window_extent().size for part in (matrix.patches[0], matrix))
    assert (outline / panel).min() > 0.1
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        boxes = [label.get_window_extent() for label in axis.get_ticklabels() if label.get_text()]
        assert not any(one.overlaps(other) for one, other in pairwise(boxes))
