"""With controls, the block is the one that gave the p-value."""

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.stats.among_cases import outline_of_cases
from gpu_scan.stats.support import Findings
from tests.support import studies
from tests.support.helpers import binomial_bounds
from tests.support.matrices import jaccard, noise

pytestmark = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
QUICK = {"sizes": "lean", "n_resamples": 39, "n_jobs": 1}


@pytest.mark.usefixtures("short_pilot")
@pytest.mark.parametrize("shift", [5, 500])
def test_pairs_give_the_raised_cases_and_seldom_a_second_block(shift):
    trials, overlaps, seconds = 30, [], 0
    for seed in range(trials):
        X, options = studies.pairs(np.random.default_rng(seed), shift=shift)
        if found := gs.find_blocks(X, max_blocks=2, stop_after=2, rng=seed, **options, **QUICK):
            overlaps.append(jaccard(found[0].block, range(12), range(10)))
            seconds += len(found) > 1
    assert len(overlaps) > trials / 2 and np.mean(overlaps) > 0.85
    assert seconds <= binomial_bounds(trials, 0.05)[1]


def test_the_outline_does_not_wander_to_another_block():
    X = noise((100, 1000))
    X[:50, :3] += 2
    X[:15, 100:180] += 2
    result = gs.detect(X, control_rows=np.arange(100) >= 50, rng=0, **QUICK | {"sizes": "fast"})
    of_the_first = result.sizes[result.size_scores.argmax(), 1] <= 8
    planted = (range(50), range(3)) if of_the_first else (range(15), range(100, 180))
    assert jaccard(result.block, *planted) > 0.8


@pytest.mark.parametrize("counts", [True, False])
def test_the_block_is_not_all_that_did_not_change(counts):
    generator = np.random.default_rng(0)
    logs = 0.3 * generator.normal(size=(12, 2000))
    logs[:6, :250] += 2
    logs[:6, 250:450] -= 2
    X, transform = (
        (generator.poisson(200 * np.exp(logs)), "pearson") if counts else (logs, "identity")
    )
    options = {"control_columns": np.arange(12) >= 6, "alternative": "two-sided", "rng": 0}
    result = gs.detect(X.T, transform=transform, **options, **QUICK)
    assert result.significant and np.mean(result.block.rows < 450) > 0.9


def test_a_shift_in_every_variable_stays_whole():
    X = noise((60, 50)) + 2 * (np.arange(60) < 30)[:, None]
    for strata in None, np.arange(60) % 30:
        result = gs.detect(X, control_rows=np.arange(60) >= 30, row_strata=strata, rng=0, **QUICK)
        assert result.block.shape[1] > 40


def test_an_outline_that_explains_the_reason_may_be_far_wider():
    """The top block has 11 cases, but owes its sum to 5, which are high nearly all over."""
    standard = noise((18, 300))
    standard[:5, :240] += 3
    rows, columns = np.arange(18) < [[11], [11]], np.arange(300) < [[5], [256]]
    scores = np.array([2.0, 1.0])
    findings = Findings((1,), rows, columns, scores, scores > 0, np.full(2, 0.01))
    block, _, _ = outline_of_cases(standard, findings, (36, np.inf), variables=1, counts=False)
    assert jaccard(block, range(5), range(240)) > 0.9
