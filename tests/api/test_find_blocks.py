import json

import numpy as np
import pytest

import gpu_scan as gs
from tests.release import calls
from tests.support.helpers import ROOT, assert_same_result, binomial_bounds
from tests.support.later_blocks import extra_trial, weak_trial
from tests.support.matrices import jaccard, noise, planted

QUICK = {"n_resamples": 99, "rng": 0}


def test_find_blocks_goes_on_until_a_test_fails():
    X = planted((60, 40), (10, 8))
    X[30:38, 20:27] += 2.5
    results = gs.find_blocks(X, alpha=0.01, **QUICK)
    assert [result.block.shape for result in results] == [(10, 8), (8, 7)]
    assert results.final.pvalue > 0.01
    assert_same_result(results[0], gs.detect(X, alpha=0.01, **QUICK))
    assert len(results.plot().legends[0].get_texts()) == len(results.to_dict()["results"]) == 2
    assert gs.find_blocks(X, max_blocks=1, **QUICK).final is None
    assert len(gs.find_blocks(np.zeros((5, 5)), **QUICK)) == 0


@pytest.mark.filterwarnings("ignore:In this matrix")
@pytest.mark.parametrize("options", [{}, {"permute": "columns", "standardize": "columns"}])
def test_a_large_block_is_not_found_twice(options):
    assert (
        len(gs.find_blocks(planted((60, 40), (25, 16), height=2), alpha=0.01, **options, **QUICK))
        == 1
    )


@pytest.mark.filterwarnings("ignore:In this matrix")
def test_the_tissue_matrix_gives_the_blocks_that_las_finds():
    results = calls.tissue_blocks()
    pinned = json.loads((ROOT / "tests/release/3e1da25/answers.json").read_text())["tissue"]
    assert [[r.block.rows.tolist(), r.block.columns.tolist()] for r in results] == pinned
    assert [result.block.shape for result in results] == [(33, 167), (62, 97), (37, 135), (28, 99)]
    assert [result.block.score for result in results] == pytest.approx(
        [2245, 1834, 1287, 920], abs=0.6
    )
    assert set(results[3].block.row_labels) == {"kidney"}


def members(results):
    return [(r.block.rows.tolist(), r.block.columns.tolist()) for r in results]


def test_a_block_behind_a_far_stronger_one_is_found_and_the_search_stops():
    X = noise((60, 40))
    X[:8, :6] += 20
    X[30:40, 20:25] += 2.5
    results = gs.find_blocks(X, rng=0)
    assert members(results) == [
        ([*range(8)], [*range(6)]),
        ([*range(30, 40)], [*range(20, 25)]),
    ]
    assert results[1].block.mean == pytest.approx(X[30:40, 20:25].mean())
    assert results.final.block.shape != X.shape


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize("strong", [(8, 6), (20, 13)])
@pytest.mark.parametrize("ratio", [3, 10, 100])
@pytest.mark.parametrize("options", [{}, {"permute": "columns", "standardize": "columns"}], ids=str)
@pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
def test_a_weak_block_is_found_behind_a_strong_one(ratio, strong, alternative, options):
    found, overlap = weak_trial(0, ratio, strong, options | {"alternative": alternative})
    assert found
    assert overlap >= 0.7


def later_and_direct(X, searched, **options):
    """The second test, the matrices that it searched, and `detect` on what it was left with."""
    results = gs.find_blocks(X, alpha=0.01, max_blocks=2, n_jobs=1, **options, **QUICK)
    numbers = searched[128 + 99 :]
    X[np.ix_(results[0].block.rows, results[0].block.columns)] = np.nan
    return results.final, numbers, gs.detect(X, nan_policy="omit", **options, **QUICK)


def test_a_later_test_is_detect_with_the_earlier_cells_missing(backend, searched):
    # So strong a block leaves a pilot that is of no use to the next test.
    X = planted((40, 20), (4, 3), height=50)
    later, numbers, direct = later_and_direct(X, searched, permute="rows", backend=backend)
    assert numbers == list(range(1, 1 + 128 + 99))
    np.testing.assert_array_equal(later.null_distribution, direct.null_distribution)
    assert later.pvalue == direct.pvalue


def test_a_later_test_borrows_from_an_earlier_pilot_that_fits(backend, searched):
    X = planted((60, 40), (8, 6), height=2)
    later, numbers, direct = later_and_direct(X, searched, backend=backend)
    assert numbers == [*range(1, 33), *range(129, 129 + 99)]
    np.testing.assert_array_equal(later.size_pvalues, direct.size_pvalues)
    assert np.corrcoef(later.null_distribution, direct.null_distribution)[0, 1] > 0.8


@pytest.mark.parametrize("height", [3, 30])
def test_blocks_may_overlap(height):
    X = planted((60, 40), (12, 10), height)
    X[8:20, 7:17] += 2
    second = gs.find_blocks(X, max_blocks=2, **QUICK)[1].block
    assert jaccard(second, range(8, 20), range(7, 17)) >= 0.85
    assert second.row_mask[:12].any() and second.column_mask[:10].any()


@pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
@pytest.mark.parametrize("options", [{}, {"permute": "columns", "standardize": "columns"}], ids=str)
def test_no_block_is_the_whole_matrix_or_a_repeat(options):
    # At this level noise is rejected again and again, and the LAS score prefers the whole matrix.
    reported = 0
    for seed in range(12):
        X, taken = noise((16, 8), seed), np.zeros((16, 8), bool)
        for result in gs.find_blocks(X, alpha=0.99, max_blocks=4, **options, **QUICK):
            cells = np.outer(result.block.row_mask, result.block.column_mask)
            assert (cells & ~taken).any() and not cells.all()
            taken |= cells
            reported += 1
    assert reported > 24


@pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
@pytest.mark.parametrize("family", ["poisson", "rademacher"])
@pytest.mark.usefixtures("short_pilot")
def test_a_block_of_counts_leaves_no_second_one(family):
    few = {"sizes": gs.size_net((60, 40), min_size=4, max_size=16), "restarts": 1}
    found = np.array([extra_trial(seed, family, 2, few) for seed in range(80)])
    firsts = np.count_nonzero(found)
    assert firsts > 40
    assert np.count_nonzero(found > 1) <= binomial_bounds(firsts, 0.05)[1]


def test_options_are_checked_as_in_detect():
    with pytest.raises(TypeError, match="permutations"):
        gs.find_blocks(planted(), permutations=9)
    with pytest.raises(ValueError, match="recalibrate"):
        gs.find_blocks(planted(), recalibrate={"null": "rank", "rng": 0})
