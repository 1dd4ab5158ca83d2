"""Level and power. benchmarks/simulations/validity.py has the large versions."""

import numpy as np
import pytest

import gpu_scan as gs
from tests.support.helpers import binomial_bounds, evidence
from tests.support.matrices import NOISES, noise, with_concentrated_gaps
from tests.support.plain_loop import plain_scan

pytestmark = pytest.mark.filterwarnings("ignore:Outliers")

SHAPE, SIZES = (12, 9), [(2, 2), (2, 4), (4, 2), (4, 4)]
TRIALS, ALPHA = 300, 0.1
LOW, HIGH = binomial_bounds(TRIALS, ALPHA)


def results_on(make, shape=SHAPE, test=evidence, **options):
    generator = np.random.default_rng(0)
    options = {"sizes": SIZES, "restarts": 1, "n_resamples": 79, "n_jobs": 1} | options
    return [test(make(generator, shape), rng=trial, **options) for trial in range(TRIALS)]


@pytest.mark.parametrize("permute", ["all", "rows", "columns"])
@pytest.mark.parametrize("family", NOISES)
def test_level(family, permute, request):
    # The guard runs under the default scheme, where any warning but that of tails is an error.
    if not (guarded := permute == "all" and family != "cauchy"):
        request.getfixturevalue("short_pilot")
    results = results_on(NOISES[family], permute=permute, test=gs.detect if guarded else evidence)
    rejections = sum(result.pvalue <= ALPHA for result in results)
    assert (LOW if family in ("normal", "cauchy") else 0) <= rejections <= HIGH
    assert sum(result.bonferroni_pvalue <= ALPHA for result in results) <= HIGH


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (with_concentrated_gaps, {"nan_policy": "omit"}),
        (with_concentrated_gaps, {"nan_policy": "omit", "permute": "columns", "transform": "rank"}),
        (
            lambda g, shape: g.normal(size=shape) + 100 * g.normal(size=(shape[0], 1)),
            {"permute": "rows"},
        ),
        (NOISES["normal"], {"alternative": "two-sided", "permute": "rows", "standardize": "rows"}),
        (NOISES["normal"], {"stop_after": 10, "n_resamples": 999}),
    ],
    ids=["gaps", "gaps and ranks", "row offsets", "two-sided", "sequential"],
)
@pytest.mark.usefixtures("short_pilot")
def test_level_under_other_options(make, options):
    assert LOW <= sum(result.pvalue <= ALPHA for result in results_on(make, **options)) <= HIGH


@pytest.mark.parametrize(
    ("null", "permute", "make"),
    [
        ("rank", "all", NOISES["cauchy"]),
        ("rank", "all", lambda g, shape: g.poisson(0.3, shape)),
        ("rank", "rows", lambda g, shape: g.poisson(0.3, shape) + np.arange(shape[0])[:, None]),
        ("normal", "all", NOISES["normal"]),
        ("poisson", "all", lambda g, shape: g.poisson(1, shape) - 1),
        ("rademacher", "all", lambda g, shape: g.choice([-1, 1], shape)),
    ],
)
def test_level_with_one_calibration(null, permute, make):
    calibration = gs.calibrate(
        SHAPE, null=null, permute=permute, sizes=SIZES, restarts=1, n_resamples=20_000, rng=0
    )
    results = results_on(make, calibration=calibration, n_resamples=None)
    rejections = sum(result.pvalue <= ALPHA for result in results)
    assert (LOW if null in ("rank", "normal") else 0) <= rejections <= HIGH
    assert sum(result.bonferroni_pvalue <= ALPHA for result in results) <= HIGH


def test_the_block_is_recovered_at_twice_the_critical_signal():
    overlaps = []
    for seed in range(10):
        X, truth = gs.simulate(
            (200, 100), (10, 15), 2 * gs.critical_theta((200, 100), (10, 15)), rng=seed
        )
        result = gs.detect(X, n_resamples=19, rng=seed)
        assert result.significant
        found, true = (np.outer(b.row_mask, b.column_mask) for b in (result.block, truth))
        overlaps.append((found & true).sum() / (found | true).sum())
    assert np.mean(overlaps) >= 0.95


def test_the_search_beats_the_plain_loop():
    generator, stack = np.random.default_rng(0), noise((20, 60, 40))
    for sizes, matrices in ((None, stack[:3]), ((10, 8), stack)):
        found = gs.scan(matrices, sizes, rng=0)
        plain = [plain_scan(X, found.sizes, generator) for X in matrices]
        assert found.statistics.sum() >= np.sum(plain)
