"""The batch of null matrices, in X's own values."""

import itertools
import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import gpu_scan as gs
from gpu_scan.inputs.values.grid import largest_cell
from gpu_scan.procedures import copies
from tests.support.helpers import null_cells, request_for
from tests.support.matrices import noise

X = noise((12, 7))
GAPS = np.where(noise(X.shape, 1) > 1.2, np.nan, X)
STRATA, CONTROL = np.arange(12) % 2, np.arange(12) >= 7
OMIT = {"nan_policy": "omit"}
NULLS = {
    "all": (X, {}),
    "rows": (X.astype(np.float32), {"permute": "rows", "column_strata": np.arange(7) % 2}),
    "columns": (GAPS, {"permute": "columns", "row_strata": STRATA} | OMIT),
    "margins": (np.where(np.isnan(GAPS), np.nan, X > 0), {"permute": "margins"} | OMIT),
    "flips": (GAPS, {"permute": "flip-rows", "row_strata": STRATA} | OMIT),
    "flips of columns": (X, {"permute": "flip-columns"}),
    "controls": (GAPS, {"control_rows": CONTROL, "row_strata": STRATA} | OMIT),
    "control columns": (X.T, {"control_columns": CONTROL}),
}


def searched_by_detect(X, count, **options):
    """Its own matrix as it is scanned, and its first permutations."""
    request = request_for(X, **options | {"sizes": (1, 1), "rng": 3, "n_resamples": 19})
    return null_cells(request, range(129, 129 + count))


def in_cells(stack, X, cells):
    """Each value of X is distinct, so it tells which cell it was."""
    cell_of = dict(zip(X.ravel().tolist(), cells.ravel().tolist(), strict=True))
    return np.vectorize(lambda value: cell_of.get(value, cells[np.isnan(X)].max(initial=-(2**15))))(
        stack.astype(float)
    )


@pytest.mark.parametrize("name", ["all", "rows", "columns", "controls", "control columns"])
def test_they_are_the_matrices_that_detect_searches(name):
    matrix, options = NULLS[name]
    cells, expected = searched_by_detect(matrix, 5, **options)
    stack = in_cells(gs.null_matrices(matrix, 5, rng=3, **options), matrix, cells)
    cases = {"controls": np.s_[:, ~CONTROL], "control columns": np.s_[:, :, ~CONTROL]}
    np.testing.assert_array_equal(stack[cases.get(name, ...)], expected)


def test_a_scan_of_the_copies_gives_detects_counts():
    result = gs.detect(X, sizes=(1, 7), correction="bonferroni", n_resamples=199, rng=3)
    sums = gs.scan(gs.null_matrices(X, 199, rng=3), (1, 7)).statistics[:, 0]
    assert 0 < result.exceedances == (sums >= result.statistics[0]).sum() < 199


def test_a_matrix_of_more_cells_than_int16_can_number():
    large = np.arange(300 * 250).reshape(300, 250) + 2**60
    cells, expected = searched_by_detect(large % 2**60, 2)
    stack = gs.null_matrices(large, 2, rng=3)
    assert (np.sort(stack.reshape(2, -1)) == large.ravel()).all()
    np.testing.assert_array_equal(cells.ravel()[stack % 2**60], expected)


def test_margins_keep_the_totals_and_are_detects():
    matrix, options = NULLS["margins"]
    stack = gs.null_matrices(matrix, 5, rng=3, **options)
    for axis in 0, 1:
        assert (np.nansum(stack, axis + 1) == np.nansum(matrix, axis)).all()
    cells, expected = searched_by_detect(matrix, 5, **options)
    change = np.nan_to_num(stack - matrix) * largest_cell(matrix.shape)
    assert change.any() and (cells + change == expected).all()


def test_a_flipped_sample_has_the_values_of_the_opposite_ranks():
    matrix, options = NULLS["flips"]
    mirrored = matrix.copy()
    for stratum, column in itertools.product((0, 1), range(7)):
        rows = np.flatnonzero((stratum == STRATA) & ~np.isnan(matrix[:, column]))
        rows = rows[np.argsort(matrix[rows, column])]
        mirrored[rows, column] = matrix[rows[::-1], column]
    stack = np.nan_to_num(gs.null_matrices(matrix, 9, rng=3, **options))
    kept, flipped = ((stack == np.nan_to_num(form)).all(axis=2) for form in (matrix, mirrored))
    assert (kept != flipped).all() and 0 < flipped.mean() < 1
    # Flipped ranks keep their sign through the centring, in the main.
    cells, expected = searched_by_detect(wide := noise((40, 200)), 9, permute="flip-rows")
    moved = (gs.null_matrices(wide, 9, rng=3, permute="flip-rows") != wide).any(axis=2)
    assert (moved == ((expected * (1.0 * cells)).sum(axis=2) < 0)).all()


@pytest.mark.parametrize("name", NULLS)
def test_ranges_join_and_a_device_gives_the_same(name, install_cupy, monkeypatch):
    matrix, options = NULLS[name]
    whole = gs.null_matrices(matrix, 7, rng=3, **options)
    assert whole.dtype == matrix.dtype and whole.shape == (7, *matrix.shape)
    monkeypatch.setattr(copies, "_CELLS_AT_ONCE", 200)
    np.testing.assert_array_equal(gs.null_matrices(matrix, 5, start=2, rng=3, **options), whole[2:])
    cupy = install_cupy()
    gs.null_matrices(cupy.asarray(matrix), 1, **options)
    cupy.downloads.clear()
    stack = gs.null_matrices(cupy.asarray(matrix), 7, rng=3, **options)
    needs_values = "nan_policy" in options or "flips" in name
    assert cupy.downloads == [matrix.shape] * needs_values
    np.testing.assert_array_equal(stack.get(), whole)


TINY = np.arange(6).reshape(3, 2)


@pytest.mark.parametrize(
    ("matrix", "options", "arrangements"),
    [
        (TINY[:2], {}, 24),
        (TINY, {}, 720),
        (TINY, {"permute": "rows"}, 2**3),
        (TINY, {"permute": "columns"}, 6**2),
        (TINY, {"row_strata": [0, 1, 0]}, 24 * 2),
        (TINY, {"control_rows": [True, False, False]}, 6),
        (np.arange(8).reshape(4, 2), {"permute": "flip-rows"}, 2**4),
    ],
    ids=str,
)
def test_every_arrangement_is_equally_likely(matrix, options, arrangements):
    stack = gs.null_matrices(matrix, 100 * arrangements, rng=0, **options)
    counts = np.unique(stack, axis=0, return_counts=True)[1]
    assert len(counts) == arrangements and stats.chisquare(counts).pvalue > 1e-4


def test_a_users_statistic_agrees_with_scipy():
    cases, controls, count = X[:7, 0] + 0.8, X[7:, 0], 20_000

    def gap(a, b, axis=-1):
        return np.median(a, axis) - np.mean(b, axis)

    exact = stats.permutation_test((cases, controls), gap, alternative="greater").pvalue
    assert math.comb(12, 5) < 9999 and 0.01 < exact < 0.9
    for options in {"control_rows": CONTROL}, {}:
        stack = gs.null_matrices(np.r_[cases, controls][:, None], count, rng=0, **options)[..., 0]
        reached = (gap(stack[:, :7], stack[:, 7:]) >= gap(cases, controls) - 1e-12).sum()
        assert stats.binomtest(reached, count, exact).pvalue > 1e-4


def test_the_dtype_of_any_container_is_kept():
    counts = (X > 0).astype(np.uint8)
    table = pd.DataFrame(counts).add_prefix("g")
    expected = gs.null_matrices(counts, 3, permute="margins", row_strata=STRATA, rng=0)
    for held, strata in (
        (sparse.csr_array(counts), STRATA),
        (table.assign(batch=STRATA.astype(str)), "batch"),
        (table > 0, STRATA),
    ):
        stack = gs.null_matrices(held, 3, permute="margins", row_strata=strata, rng=0)
        assert (stack == expected).all() and stack.dtype in (np.uint8, bool)
    masked = gs.null_matrices(np.ma.masked_equal(TINY, 3), 2, nan_policy="omit")
    assert np.isnan(masked[:, 1, 1]).all() and np.isnan(masked).sum() == 2


def test_a_batch_too_large_is_refused_with_a_range_that_fits(monkeypatch, install_cupy):
    monkeypatch.setattr(copies, "machine_memory", lambda: 10**6)
    for matrix in X, install_cupy(free_bytes=10**6).asarray(X):
        with pytest.raises(ValueError, match="start=") as caught:
            gs.null_matrices(matrix, 10**4, control_rows=CONTROL)
        most = int(re.search(r"n=(\d+)", str(caught.value))[1])
        assert len(gs.null_matrices(matrix, most, control_rows=CONTROL)) == most > 100
    for options, message in (
        ({"n": -1}, "n must be"),
        ({"start": 2**32}, "start must be"),
        ({"permute": "margins"}, "for 0/1 matrices"),
        ({"control_rows": CONTROL, "row_strata": CONTROL}, "No stratum holds both"),
    ):
        with pytest.raises(ValueError, match=message):
            gs.null_matrices(X, **{"n": 2} | options)
