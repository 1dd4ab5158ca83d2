"""A stronger signal is never harder to find, and the groups that `biclusters` once got wrong."""

import numpy as np
import pytest
from scipy.special import expit

import gpu_scan as gs
from tests.support.matrices import jaccard, noise

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning"),
]
QUICK = {"sizes": "lean", "n_resamples": 39, "stop_after": 2, "rng": 0}
INSIDE = np.outer(np.arange(60) < 12, np.arange(200) < 20)
CONTROLS = {"control_rows": np.arange(60) >= 30}


def measured(times):
    return noise(INSIDE.shape) + times * INSIDE


def counted(mean):
    return lambda times: np.random.default_rng(0).poisson(mean * (1 + times * INSIDE))


def present(times):
    return np.random.default_rng(0).random(INSIDE.shape) < expit(2 * times * INSIDE - 2)


NULLS = {
    **{name: (measured, {"permute": name}) for name in ("all", "rows", "columns", "flip-rows")},
    "ranks": (measured, {"transform": "rank"}),
    "standardised": (measured, {"permute": "columns", "standardize": "columns"}),
    "two views": (measured, {"permute": "flip-rows", "decorrelate": True}),
    "margins": (present, {"permute": "margins"}),
    "pearson": (counted(3), {"transform": "pearson"}),
    "pearson-sparse": (counted(1), {"transform": "pearson-sparse"}),
    "controls": (measured, CONTROLS),
    "controls of counts": (counted(3), CONTROLS | {"transform": "pearson"}),
    "covariates": (measured, CONTROLS | {"covariates": noise((60,), 1)}),
    "biclusters": (measured, {"permute": "group-rows"}),
    **{f"biclusters of Poisson({m})": (counted(m), {"permute": "group-rows"}) for m in (1, 3, 30)},
}


@pytest.mark.parametrize("name", NULLS)
def test_once_found_it_is_found_at_every_strength(name):
    make, options = NULLS[name]
    results = [gs.detect(make(times), **options, **QUICK) for times in (1, 3, 6, 20, 100, 1000)]
    found = [r.significant and jaccard(r.block, range(12), range(20)) > 0.6 for r in results]
    assert found == sorted(found) and found[2]


def test_a_part_of_an_earlier_group_is_reported_as_itself():
    types, means = np.repeat(range(4), [70, 40, 50, 40]), np.kron(np.eye(4), np.full(20, 3))
    means = np.hstack([np.repeat([[3], [3], [0], [0]], 60, axis=1), means, np.zeros((4, 60))])
    found = gs.biclusters(means[types] + noise((200, 200)), "rows", confirm=None, **QUICK)
    assert (found.row_masks == (types == 0)).all(axis=1).any()


def test_offsets_beside_unequal_spreads_get_a_caveat_and_its_cure_works():
    X = noise((60, 40)) * np.linspace(0.3, 3, 40)
    offset = X + noise((60, 1), 1)
    cured = offset - np.median(offset, axis=1, keepdims=True)
    said = [gs.detect(own, permute="group-rows", **QUICK).caveats for own in (X, offset, cured)]
    assert ["offsets" in " ".join(caveats) for caveats in said] == [False, True, False]


def test_most_samples_are_no_outliers_and_nothing_is_no_module():
    found = gs.biclusters(
        noise((40, 400)) + 8 * np.kron(np.eye(20), np.ones((2, 20))), "rows", **QUICK
    )
    assert "ended by setting aside" in found.final.caveats[-1] and "outliers" not in str(found)
    assert found.to_dict()["kind"] == "block"
