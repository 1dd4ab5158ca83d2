"""Input that has broken other permutation tools."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse, stats

import gpu_scan as gs
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values.grid import largest_cell, to_grid
from gpu_scan.inputs.values.transforms import ranked, standardized
from tests.support.helpers import assert_same_result
from tests.support.matrices import noise, planted

QUICK = {"n_resamples": 99, "rng": 0}
COUNTS = np.random.default_rng(0).poisson(2, (20, 14))


@pytest.mark.parametrize("correction", ["maxt", "bonferroni"])
@pytest.mark.parametrize("rng", range(3))
def test_ties_give_a_pvalue_of_1(backend, correction, rng):
    single = np.zeros((8, 8))
    single[5, 6] = 1
    decimals = np.random.default_rng(rng).choice([0.1, 0.2, 0.7], (9, 7))
    for X, sizes in (
        (np.full((6, 5), 0.3), None),
        (single, None),
        (single, (2, 2)),
        (decimals, (9, 7)),
    ):
        result = gs.detect(
            X, sizes=sizes, correction=correction, n_resamples=199, rng=rng, backend=backend
        )
        assert result.pvalue == 1
        assert np.isfinite(result.null_distribution).all()


@pytest.mark.filterwarnings("ignore:In this matrix")
@pytest.mark.parametrize("X", [np.eye(17), np.tile(noise((1, 12)), (15, 1)), np.ones((1, 1))])
def test_identity_and_duplicated_rows_terminate_and_p_is_never_0(backend, X):
    assert 0.01 <= gs.detect(X, backend=backend, **QUICK).pvalue <= 1


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


SAME_ORDER = {
    "uint8": lambda X: (X + 240).astype(np.uint8),
    "int32 near its limit": lambda X: (X - X.max() + 2**31 - 1).astype(np.int32),
    "float16": lambda X: X.astype(np.float16),
    "big-endian": lambda X: X.astype(">f8"),
    "all negative": lambda X: X - 1000.0,
    "Fortran": np.asfortranarray,
    "read-only": read_only,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "offset": lambda X: X / 10 + 1e9,
    "tiny": lambda X: X * 1e-12,
    "huge": lambda X: X * 1e300,
    "lists": lambda X: X.tolist(),
    "objects": lambda X: X.astype(object),
    "csr": sparse.csr_matrix,
    "coo": sparse.coo_array,
    "unmasked": np.ma.array,
    "nullable": lambda X: pd.DataFrame(X).astype("Int64"),
}


@pytest.mark.parametrize("form", SAME_ORDER)
def test_the_form_of_the_matrix_does_not_change_the_test(form):
    result, expected = gs.detect(SAME_ORDER[form](COUNTS), **QUICK), gs.detect(COUNTS, **QUICK)
    np.testing.assert_array_equal(result.null_distribution, expected.null_distribution)
    assert result.pvalue == expected.pvalue
    np.testing.assert_array_equal(result.block.rows, expected.block.rows)


def test_booleans_count_as_0_and_1():
    assert_same_result(gs.detect(COUNTS > 2, **QUICK), gs.detect(1.0 * (COUNTS > 2), **QUICK))


@pytest.mark.parametrize("change", [lambda X: X + 1e9, lambda X: X * 1e-12])
def test_continuous_data_survives_an_offset_or_a_scale(change):
    result = gs.detect(change(planted()), **QUICK)
    assert (result.pvalue, result.block.shape) == (0.01, (6, 5))


@pytest.mark.parametrize("shape", [(1, 30), (30, 1)])
def test_one_line_has_nothing_to_find(backend, shape):
    assert gs.detect(noise(shape), backend=backend, **QUICK).pvalue == 1


def test_constant_rows_standardise_to_zero():
    X = noise((12, 10))
    X[3], X[7] = 0.1, 1e9
    assert not standardized(X, Partition("rows"))[[3, 7]].any()
    assert np.isfinite(gs.detect(X, standardize="rows", permute="rows", **QUICK).statistics).all()


@pytest.mark.parametrize(
    "options", [{}, {"transform": "rank"}, {"transform": "log", "standardize": "rows"}]
)
def test_the_callers_matrix_is_never_changed(options):
    X = planted()
    X[9, 9] = np.nan
    for given_matrix in (X.copy(), pd.DataFrame(X.copy())):
        gs.find_blocks(given_matrix, nan_policy="omit", max_blocks=2, **options, **QUICK)
        np.testing.assert_array_equal(given_matrix, X)


def with_cell(value):
    X = noise((4, 5))
    X[2, 3] = value
    return X


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (with_cell(np.nan), "row 2, column 3.*nan_policy='omit'"),
        (with_cell(-np.inf), "infinite at row 2, column 3"),
        (np.ma.masked_equal(with_cell(7), 7), "masked.*row 2, column 3"),
        (pd.DataFrame(with_cell(np.nan), list("abcd"), list("vwxyz")), "'c', 'y'"),
        (pd.DataFrame({"a": [1, pd.NA], "b": [1, 2]}), "row 1, column 0"),
        (pd.DataFrame({"a": pd.array([1, None]), "b": [1, 2]}), "row 1, column 0"),
        (pd.DataFrame({"a": [1, 2], "tissue": ["liver", "colon"]}), "'tissue'.*'liver'"),
        (pd.DataFrame({"a": [1, 2], "day": pd.to_datetime([0, 1])}), "'day'"),
        (pd.DataFrame({"a": [1, 2], "z": [1j, 2]}), "'z' holds complex"),
        (noise((3, 3)) * 1j, "complex"),
        ([[1, 2], [3, "4"]], "'4' at row 1, column 1"),
        ([[1, 2], [3]], "differ in length"),
        (np.empty((0, 3)), "empty"),
        (np.arange(5), "2-D"),
        (np.full((2, 2), np.nan), "Every cell"),
        (sparse.coo_array((1_000_000, 30_000)), "1,000,000 × 30,000.*too large"),
    ],
)
def test_a_bad_matrix_is_named(X, message):
    with pytest.raises(ValueError, match=message):
        gs.detect(X)


@pytest.mark.parametrize(
    "option",
    [
        *({"sizes": sizes} for sizes in [(7, 2), (0, 2), (2.5, 2), [], "net", 3, [(1, 2, 3)]]),
        *({"n_resamples": count} for count in [0, 9.5, "many", True, 2**32, np.nan]),
        *({name: "typo"} for name in ["correction", "alternative", "transform", "standardize"]),
        *({name: "typo"} for name in ["nan_policy", "backend", "restarts", "rounds", "progress"]),
        *({name: -2} for name in ["alpha", "rng", "n_jobs", "batch", "stop_after", "devices"]),
    ],
    ids=str,
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        gs.detect(noise((6, 5)), **option)


def test_a_near_miss_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'columns'"):
        gs.detect(noise((6, 5)), permute="column")
    with pytest.raises(TypeError, match="read_matrix"):
        gs.detect("table.csv")


def test_anndata_brings_its_labels():
    import anndata

    frame = pd.DataFrame(COUNTS, [f"cell{i}" for i in range(20)], [f"gene{j}" for j in range(14)])
    data = anndata.AnnData(frame)
    data.X = sparse.csr_matrix(data.X)
    assert_same_result(gs.detect(data, **QUICK), gs.detect(frame, **QUICK))


@given(arrays(np.float64, (4, 6), elements=st.floats(allow_nan=False, allow_infinity=False)))
def test_rounding_and_standardising_commute_with_shuffling(X):
    order = np.random.default_rng(0).permutation(6)
    cells = to_grid(X).cells
    np.testing.assert_array_equal(to_grid(X[:, order]).cells, cells[:, order])
    np.testing.assert_array_equal(
        standardized(X[:, order], Partition("rows")), standardized(X, Partition("rows"))[:, order]
    )
    assert (np.diff(cells.ravel()[np.argsort(X, axis=None)].astype(int)) >= 0).all()


@given(arrays(np.int64, (3, 4), elements=st.integers(-30_000, 30_000)))
def test_small_range_integers_stay_exact(X):
    cells = to_grid(X.astype(float)).cells.astype(int)
    np.testing.assert_array_equal((cells - cells.min()) * np.ptp(X), (X - X.min()) * np.ptp(cells))


def test_no_line_sum_can_overflow():
    X = noise((100_000, 2))
    assert np.abs(to_grid(X).cells).max() == largest_cell(X.shape) < 2**30 / 100_000


@pytest.mark.parametrize(("scheme", "axis"), [("all", None), ("rows", 1), ("columns", 0)])
def test_ranks_and_scores_equal_scipys(scheme, axis):
    X = COUNTS.astype(float)
    np.testing.assert_array_equal(
        ranked(X, Partition(scheme)), stats.rankdata(X, axis=axis).reshape(X.shape)
    )
    np.testing.assert_allclose(
        standardized(X, Partition(scheme)), stats.zscore(X, axis=axis), atol=1e-12
    )


def test_log_keeps_signs():
    X = planted()
    logged = gs.detect(X, transform="log", **QUICK).statistics
    np.testing.assert_allclose(
        logged, gs.detect(np.sign(X) * np.log(1 + abs(X)), **QUICK).statistics
    )


def test_an_outlier_that_flattens_the_rest_points_to_ranks():
    X = planted()
    X[20, 15] = 1e7
    with pytest.warns(gs.ScanWarning, match="transform='rank'"):
        gs.detect(X, **QUICK)
    assert gs.detect(X, transform="rank", **QUICK).pvalue == 0.01


def test_a_missing_cell_counts_as_the_mean():
    X = 1.0 * (COUNTS > 2)
    X[:5, :7] = np.nan
    result = gs.detect(X, sizes=X.shape, nan_policy="omit", **QUICK)
    assert result.statistics[0] == pytest.approx(np.nanmean(X) * X.size, abs=35 / 512)
    assert result.pvalue == 1


def test_other_libraries_tables_keep_their_labels(tmp_path):
    import anndata
    import polars as pl
    import pyarrow as pa
    import xarray as xr

    frame = pd.DataFrame(
        1.0 * COUNTS, [f"cell{i}" for i in range(20)], [f"g{j}" for j in range(14)]
    )
    flat, batch = frame.reset_index(names="cell"), list("ab" * 10)
    data = anndata.AnnData(frame)
    data.X = sparse.csr_matrix(data.X)
    data.raw = data
    data.write_h5ad(tmp_path / "data.h5ad")
    backed = anndata.read_h5ad(tmp_path / "data.h5ad", backed="r")
    expected = gs.detect(frame, **QUICK)
    for X in (
        pl.DataFrame(flat.to_dict("list")),
        pa.table(flat.to_dict("list")),
        pa.Table.from_pandas(frame),
        xr.DataArray(frame),
        data.raw,
        backed,
        backed[:, :],
        backed.raw,
    ):
        assert_same_result(gs.detect(X, **QUICK), expected)
    in_strata = gs.detect(frame, row_strata=batch, **QUICK)
    X = xr.DataArray(frame).assign_coords(batch=("dim_0", batch))
    assert_same_result(gs.detect(X, row_strata="batch", **QUICK), in_strata)
    X = pl.DataFrame(flat.assign(batch=batch).to_dict("list"))
    from_a_column = gs.detect(X, row_strata="batch", **QUICK)
    assert from_a_column.options.pop("drop_columns") == ["batch"]
    assert_same_result(from_a_column, in_strata)
    with pytest.raises(TypeError, match="collect"):
        gs.detect(pl.LazyFrame({"a": [1]}))


def test_dates_and_categories_are_all_refused_by_name():
    import polars as pl
    import pyarrow as pa

    frame = pd.DataFrame(
        {"a": [1.0, 2], "site": pd.Categorical(["1", "2"]), "day": pd.to_datetime([0, 10**18])}
    )
    coded = pl.DataFrame(
        {
            "a": [1, 2],
            "site": pl.Series(["1", "2"], dtype=pl.Categorical),
            "day": pl.Series([0, 1]).cast(pl.Date),
        }
    )
    for X in frame, pa.Table.from_pandas(frame), coded:
        with pytest.raises(ValueError, match=r"'site' holds categories.*'day' holds dates"):
            gs.detect(X)
