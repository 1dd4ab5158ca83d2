"""`scan` and `Calibration.pvalues` on whole stacks."""

import dataclasses
import functools
import pickle
import tracemalloc
from fractions import Fraction
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_scan as gs
from gpu_scan.backends.arrays import ArrayBackend
from gpu_scan.backends.schedule import scan_observed
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values import grid, stack_grid
from gpu_scan.inputs.values.grid import coarseness, to_grid
from gpu_scan.running import stacks
from gpu_scan.search import fast
from gpu_scan.search.philox import key_from
from gpu_scan.search.plan import make_plan
from gpu_scan.search.problem import SearchProblem
from gpu_scan.stats.block import block_sums
from tests.support.helpers import FOUR_SIZES, binomial_bounds
from tests.support.matrices import noise

QUICK = {"sizes": FOUR_SIZES, "restarts": 2}
SHAPE = (9, 7)
quietly = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")


def of_every_kind(shape, seed):
    X, generator = noise(shape, seed), np.random.default_rng(seed)
    spike = np.arange(X.size).reshape(shape) == seed % X.size
    return np.stack(
        [
            *(X, X.round(1), X.round(3) + 1e4, X.astype(np.float32), np.exp(6 * X), 0 * X + 3),
            *(generator.poisson(3, shape), X > 1, X.round() / 7, X.round() + 1e-9 * X),
            *(X + 1e6 * spike, X.round() + 1e4 * spike, X * (X > 1.5) + 1e6 * spike),
            *(X * 1e300, X * 1e-310, X * 10.0 ** generator.integers(-30, 30, shape)),
        ]
    )


def assert_rounded_as_if_alone(stack):
    ends = np.array([stack.min(axis=(1, 2)), stack.max(axis=(1, 2))])
    room = np.empty((2, len(stack), stack[0].size))
    cells, blurred = stack_grid.to_grids(np, np.asarray, stack, ends, room)
    grids = list(map(to_grid, stack))
    np.testing.assert_array_equal(cells, [grid.cells for grid in grids])
    assert list(blurred) == [
        bool(coarseness(*pair, Partition())) for pair in zip(stack, grids, strict=True)
    ]
    return blurred


@settings(max_examples=100)
@given(st.integers(1, 14), st.integers(1, 14), st.integers(0, 10**6), st.booleans())
def test_a_stack_is_rounded_as_each_matrix_is(rows, columns, seed, extremes):
    assert_rounded_as_if_alone(of_every_kind((rows, columns), seed)[: None if extremes else -3])


def test_rounding_matrices_with_more_values_than_the_grid_has_steps():
    assert 0 < assert_rounded_as_if_alone(of_every_kind((300, 230), 0)).sum() < 16


@given(st.lists(st.floats(1e-6, 1) | st.fractions(0, 1).map(float)), st.integers(2, 65534))
def test_denominators_are_pythons(values, most):
    expected = [Fraction(value).limit_denominator(most).denominator for value in values]
    assert grid._denominators(np.array(values, float), most).tolist() == expected


def alone(X, sign, seed):
    """By the code that `detect` uses for its one matrix."""
    plan = make_plan(X.shape, **QUICK)
    problem = SearchProblem(cells=to_grid(X).cells, plan=plan, key=key_from(seed), signs=(sign,))
    best = scan_observed(ArrayBackend(problem))
    return block_sums(X, best.rows, best.columns), best.rows, best.columns


@quietly
@pytest.mark.parametrize(("alternative", "sign"), [("greater", 1), ("less", -1)])
def test_each_matrix_gets_the_bits_that_it_would_alone(every_backend, alternative, sign):
    stack = of_every_kind((35, 7), 1)
    found = gs.scan(stack, **QUICK, alternative=alternative, rng=4, backend=every_backend, batch=5)
    expected = [alone(X, sign, 4) for X in stack]
    for place, name in enumerate(("statistics", "row_masks", "column_masks")):
        np.testing.assert_array_equal(getattr(found, name), [one[place] for one in expected])
    assert found.row_masks.dtype == bool and (found.signs == sign).all()
    assert found.rows[3][2].tolist() == np.flatnonzero(found.row_masks[3, 2]).tolist()


def test_two_sided_keeps_the_block_that_is_further_from_the_mean(every_backend):
    stack = noise((12, *SHAPE)) + 50
    high, low, both = (
        gs.scan(stack, **QUICK, alternative=side, rng=0, backend=every_backend)
        for side in ("greater", "less", "two-sided")
    )
    centres = stack.mean(axis=(1, 2))[:, None] * both.sizes.prod(axis=1)
    lower = centres - low.statistics > high.statistics - centres
    assert 0 < lower.mean() < 1 and (both.signs == np.where(lower, -1, 1)).all()
    np.testing.assert_array_equal(both.statistics, np.where(lower, low.statistics, high.statistics))
    chosen = np.where(lower[..., None], low.column_masks, high.column_masks)
    np.testing.assert_array_equal(both.column_masks, chosen)


def test_the_released_fields_keep_their_types_and_are_made_when_asked_for():
    found = gs.scan(noise((3, *SHAPE)), **QUICK, rng=0)
    assert "rows" not in vars(found)
    for one in pickle.loads(pickle.dumps(found)), gs.ScanResult(**dataclasses.asdict(found)):
        assert (type(one.rows), type(one.rows[2]), one.rows[2][1].dtype) == (list, list, np.int64)
        assert one.columns[2][1].tolist() == found.columns[2][1].tolist()
    assert found.rows is found.rows
    with pytest.raises(AttributeError, match=r"no row_masks.*scan again"):
        _ = one.row_masks
    assert gs.scan(noise(SHAPE), **QUICK).row_masks.shape == (4, 9)


CALIBRATIONS = {
    "ranks": ({}, lambda X: X),
    "ties in rows": ({"permute": "rows", "alternative": "two-sided"}, np.round),
    "ties in columns": ({"permute": "columns", "alternative": "less"}, lambda X: X > 0),
    "some ties": ({}, lambda X: np.concatenate([X[:3], X[3:].round()])),
    "normal": ({"null": "normal"}, lambda X: X),
    "poisson": ({"null": "poisson"}, lambda X: np.floor(np.exp(X)) - 1),
    "rademacher": ({"null": "rademacher"}, np.sign),
}


@quietly
@pytest.mark.parametrize("name", CALIBRATIONS)
def test_pvalues_are_those_of_detect(every_backend, name):
    options, convert = CALIBRATIONS[name]
    calibration = gs.calibrate(SHAPE, n_resamples=199, rng=0, backend="numba", **QUICK, **options)
    stack = convert(noise((8, *SHAPE)))
    expected = [gs.detect(X, calibration=calibration, rng=5, backend="numba").pvalue for X in stack]
    assert calibration.pvalues(stack, 5, backend=every_backend, batch=3).tolist() == expected
    assert len(set(expected)) > 2


@quietly
def test_pvalues_of_the_fast_search_in_bytes(monkeypatch):
    monkeypatch.setattr(fast, "FEWEST_CELLS_FOR_BYTES", 0)
    calibration = gs.calibrate((40, 33), sizes="fast", n_resamples=199, rng=0)
    stack = noise((6, 40, 33)).round(1)
    expected = [gs.detect(X, calibration=calibration, rng=5).pvalue for X in stack]
    assert calibration.pvalues(stack, 5).tolist() == expected


@quietly
@pytest.mark.parametrize(
    "convert", [np.exp, np.round, lambda X: X > 1], ids=["skew", "ties", "0/1"]
)
def test_rank_pvalues_hold_their_level(convert):
    # Each trial has its own calibration and seed, so that the trials are independent.
    trials, stack = 200, convert(noise((200, *SHAPE), 3))
    make = functools.partial(
        gs.calibrate, SHAPE, sizes=(3, 3), restarts=2, n_resamples=19, n_jobs=1
    )
    rejected = sum(make(rng=i).pvalues(stack[i : i + 1], i)[0] <= 0.25 for i in range(trials))
    low, high = binomial_bounds(trials, 0.25)
    assert low <= rejected <= high


@functools.cache
def ranks():
    return gs.calibrate(SHAPE, n_resamples=99, rng=0, backend="numba", **QUICK)


def test_any_container_gives_the_same(tmp_path, monkeypatch):
    import h5py

    monkeypatch.setattr(stacks, "_CELLS_IN_A_TASK", 200)
    stack = (4 * noise((11, *SHAPE))).round()
    expected = gs.scan(stack, **QUICK, rng=0).statistics, ranks().pvalues(stack, 0)
    np.save(tmp_path / "stack.npy", stack.astype(">i2"))
    with h5py.File(tmp_path / "stack.h5", "w") as file:
        for held in (
            np.load(tmp_path / "stack.npy", mmap_mode="r"),
            file.create_dataset("stack", data=stack),
            *(da.from_array(stack, chunks) for chunks in (1, (4, 5, 7), -1)),
            xr.DataArray(stack).chunk(),
            *(np.asfortranarray(stack, np.float32), np.ma.array(stack), stack.astype(object)),
            *(list(stack), stack.tolist()),
        ):
            np.testing.assert_array_equal(gs.scan(held, **QUICK, rng=0).statistics, expected[0])
            np.testing.assert_array_equal(ranks().pvalues(held, 0), expected[1])


@pytest.mark.tensors
def test_bfloat16_and_gradients_are_converted():
    import torch

    stack = torch.tensor(noise((4, *SHAPE)), dtype=torch.bfloat16, requires_grad=True)
    plain = stack.detach().double().numpy()
    for held, same in (stack, plain), (stack[0], plain[0]):
        found, expected = (gs.scan(X, **QUICK, rng=0).statistics for X in (held, same))
        np.testing.assert_array_equal(found, expected)
    assert ranks().pvalues(stack, 0).tolist() == ranks().pvalues(plain, 0).tolist()
    assert (gs.null_matrices(stack[0], 2, rng=0) == gs.null_matrices(plain[0], 2, rng=0)).all()


def test_a_lazy_stack_is_never_held_whole(monkeypatch):
    monkeypatch.setattr(stacks, "_CELLS_IN_A_TASK", 2**15)
    lazy = da.random.default_rng(0).normal(size=(3000, 30, 30), chunks=(30, -1, -1))
    gs.scan(lazy[:2], (2, 2), restarts=1)
    tracemalloc.start()
    found = gs.scan(lazy, (2, 2), restarts=1, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.statistics.shape == (3000, 1) and peak < lazy.nbytes / 4


@pytest.mark.parametrize("place", ["host", "device"])
def test_bad_input_names_the_matrix(place, request):
    put = np.asarray if place == "host" else request.getfixturevalue("install_cupy")().asarray
    signs = gs.calibrate(SHAPE, null="rademacher", n_resamples=19, backend="numba", **QUICK)
    scan = functools.partial(gs.scan, **QUICK)
    for value, call, message in (
        (np.nan, scan, "missing a value"),
        (-np.inf, scan, "infinite"),
        (np.nan, ranks().pvalues, "missing a value"),
        (0.5, signs.pvalues, "holds 0.5"),
    ):
        stack = np.sign(noise((9, *SHAPE)))
        stack[7:, 2, 3] = value
        with pytest.raises(ValueError, match=f"matrix 7 of the stack.*{message}.* row 2, column 3"):
            call(put(stack), batch=3)
    with pytest.raises(ValueError, match="complex"):
        scan(put(stack + 1j))


def test_the_wrong_shape_is_refused_with_the_way_on():
    stack = noise((3, *SHAPE))
    for call, message in (
        (lambda: gs.detect(stack), r"calibrate\(\(9, 7\)\).pvalues\(X\)"),
        (lambda: gs.detect(stack.tolist()), r"calibrate\(\(9, 7\)\).pvalues\(X\)"),
        (lambda: ranks().pvalues(stack[0]), r"use detect\(X, calibration"),
        (lambda: ranks().pvalues(stack[:, 1:]), r"calibrate\(\(8, 7\)\)"),
        (lambda: gs.scan(stack[:0]), "at least one matrix"),
        (lambda: gs.scan([*stack, stack[0, 1:]]), r"Matrix 3 is \(8, 7\)"),
        (lambda: gs.scan(np.ma.masked_greater(stack, 0)), "matrix 0 of the stack.*missing"),
        (lambda: gs.scan(da.zeros((10**10, 9, 7), chunks=-1)), "Scan the stack in parts"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_blurred_matrix_and_a_null_that_does_not_fit_are_named():
    stack = noise((5, 30, 20))
    calibration = gs.calibrate((30, 20), n_resamples=19, rng=0, **QUICK)
    with pytest.warns(gs.ScanWarning, match="does not fit matrix 0, 2 .*columns differ in mean"):
        calibration.pvalues(stack + 3 * noise((1, 20), 1), 0)
    stack[3, 0, 0] = 1e9
    with pytest.warns(gs.ScanWarning, match="In matrix 3 of the stack: Outliers"):
        gs.scan(stack, **QUICK)


def tensor_on(cupy, array):
    """A CUDA array of another library."""
    device = cupy.current_device()
    return SimpleNamespace(
        shape=array.shape, __dlpack_device__=lambda: (2, device), __dlpack__=lambda: array
    )


@pytest.mark.parametrize("foreign", [False, True])
def test_a_stack_stays_on_its_own_device(install_cupy, foreign):
    cupy, stack = install_cupy(devices=2), noise((20, *SHAPE)).astype(np.float32)
    expected, pvalues = (
        gs.scan(stack, **QUICK, rng=0, backend="numba"),
        ranks().pvalues(stack, 0, backend="numba"),
    )
    cupy.select(1)
    there = tensor_on(cupy, stack) if foreign else cupy.asarray(stack)
    # The self-check, which moves its own small samples, is done once.
    gs.scan(there, **QUICK), ranks().pvalues(there, 0)
    cupy.select(0)
    for log in cupy.contexts, cupy.downloads, cupy.uploads:
        log.clear()
    found = gs.scan(there, **QUICK, rng=0)
    outputs = found.row_masks, found.column_masks, ranks().pvalues(there, 0)
    assert cupy.contexts == {1}
    # The guard reads up to three matrices. All else is a few numbers for each matrix or size.
    moved = [shape for shape in cupy.downloads if shape[-2:] == SHAPE]
    assert set(moved) <= {(1, *SHAPE)} and len(moved) <= 3
    assert max(map(np.prod, cupy.downloads + [shape for _, shape in cupy.uploads])) <= 20 * 4
    assert (
        type(found.statistics) is np.ndarray
        and found.rows[5][1].tolist() == expected.rows[5][1].tolist()
    )
    np.testing.assert_array_equal(found.statistics, expected.statistics)
    cupy.select(1)
    for output, same in zip(
        outputs, (expected.row_masks, expected.column_masks, pvalues), strict=True
    ):
        np.testing.assert_array_equal(output.get(), same)
    with pytest.raises(ValueError, match="on GPU 1, and is searched there"):
        gs.scan(there, devices=[0])
    on_a_cpu = gs.scan(there, **QUICK, rng=0, backend="numba")
    np.testing.assert_array_equal(on_a_cpu.row_masks.get(), expected.row_masks)


def test_launches_do_not_grow_with_the_batch(install_cupy):
    cupy, counts = install_cupy(), []
    for repeats in 1, 1, 12:
        stack = cupy.asarray(np.tile(noise((4, *SHAPE)), (repeats, 1, 1)))
        before = len(cupy.launches), cupy.operations, cupy.waits
        gs.scan(stack, **QUICK, alternative="two-sided", rng=0)
        ranks().pvalues(stack, 0)
        gs.null_matrices(stack[0], len(stack), rng=0)
        counts.append(np.subtract((len(cupy.launches), cupy.operations, cupy.waits), before))
    assert (counts[1] == counts[2]).all() and counts[2].min() > 0


def test_a_host_stack_is_shared_between_gpus(install_cupy):
    cupy, stack = install_cupy(devices=2), noise((6, *SHAPE))
    found = gs.scan(stack, **QUICK, rng=0, devices="all")
    assert {device for device, shape in cupy.uploads if shape == (3, *SHAPE)} == {0, 1}
    expected = gs.scan(stack, **QUICK, rng=0, backend="numba")
    assert type(found.row_masks) is np.ndarray and (found.row_masks == expected.row_masks).all()
