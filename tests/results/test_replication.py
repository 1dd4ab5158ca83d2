"""The `pvalue` of `replicate`, and small strata."""

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.stats.replication import Cohort
from tests.support import real_noise
from tests.support.helpers import binomial_bounds
from tests.support.matrices import noise

pytestmark = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
OWN = np.arange(15)


def cohort(seed, members, sign=1, samples=200):
    X = noise((samples, 50), seed)
    X[:, OWN] += noise((samples, 1), seed + 1000)
    X[np.random.default_rng(seed).permutation(samples)[:members, None], OWN] += 4 * sign
    return X


@pytest.mark.parametrize("sign", [1, -1])
def test_a_small_group_replicates_and_is_counted(sign):
    options = {"max_blocks": 1, "confirm": None, "n_resamples": 39, "rng": 0}
    found = gs.biclusters(cohort(0, 24, sign), "rows", **options)
    there, opposite, absent = (
        found.replicate(cohort(1, *case)) for case in ((24, sign), (24, -sign), (0, sign))
    )
    assert list(there.columns[:3]) == ["block", "pvalue", "placed"]
    assert there["pvalue"][0] <= 0.05 < min(absent["pvalue"][0], opposite["pvalue"][0])
    assert there["placed"][0] == found.predict(cohort(1, 24, sign))[1].sum()
    for new, strata in (
        (100 + cohort(1, 24, sign), None),
        (cohort(1, 24, sign), np.arange(200) % 2),
    ):
        table = found.replicate(new, strata=strata)
        assert table["pvalue"][0] <= 0.05 and table["placed"].isna().all()
    with pytest.raises(ValueError, match="n_resamples must be"):
        found.replicate(cohort(1, 0), n_resamples=10**13)


@pytest.mark.parametrize("size", [2, 3, 5, 10])
def test_small_strata_make_no_group(size):
    trials, strata = 20, np.arange(120) // size
    cohorts = (
        cohort(seed, 0, samples=120) + noise((60, 50), seed)[strata] for seed in range(trials)
    )
    rejected = sum(Cohort(X, False, strata, (0, 1)).has_a_group(OWN, 1) <= 0.05 for X in cohorts)
    assert rejected <= binomial_bounds(trials, 0.05)[1]


def test_small_strata_confirm_no_module_in_the_split():
    X = cohort(0, 0, samples=400)
    X[:, OWN] += 2 * noise((400, 1), 1)
    options = {"confirm": "split", "max_blocks": 1, "n_resamples": 39, "rng": 0}
    found = gs.biclusters(X, "rows", row_strata=np.arange(400) // 6, **options)
    assert len(found) == 1 and not found[0].confirmed


def test_a_floor_or_low_gaps_or_a_few_poor_samples_make_no_group():
    trials, rejected = 20, np.zeros(3)
    for seed in range(trials):
        smooth, poor = cohort(seed, 0), cohort(seed, 0)
        poor[:20] += 4
        for kind, X in enumerate((smooth.clip(1), np.where(smooth > -1.2, smooth, np.nan), poor)):
            rejected[kind] += Cohort(X, False, None, (0, 1)).skewed(OWN, 1) <= 0.05
    assert rejected.max() <= binomial_bounds(trials, 0.05)[1]


def test_a_rare_type_of_cell_is_seen_in_sparse_counts():
    X, types = real_noise.single_cells(np.random.default_rng(0), 400, 300)
    markers, counts = np.arange(120, 160), X.toarray().astype(float)
    with_it, without = (Cohort(own, True, None, (0, 1)) for own in (counts, counts[types != 3]))
    assert with_it.has_a_group(markers, 1) <= 0.05 < without.has_a_group(markers, 1)
