"""The fast search: its effort, its rotations and its bytes."""

import hashlib
from dataclasses import replace

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.backends.arrays import ArrayBackend
from gpu_scan.backends.registry import host_backend
from gpu_scan.backends.schedule import null_sums, scan_observed
from gpu_scan.cli.benchmark import noise_problem
from gpu_scan.cli.main import main
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values.grid import to_bytes, to_grid
from gpu_scan.nulls import rotations
from gpu_scan.nulls.rotations import Rotations
from gpu_scan.search import fast
from gpu_scan.search.philox import key_from
from tests.support import naive
from tests.support.helpers import assert_same_result, binomial_bounds, drawn, evidence
from tests.support.matrices import noise, planted

FAST = {"sizes": "fast", "n_resamples": 39, "rng": 0}


@pytest.fixture
def always_in_bytes(monkeypatch):
    monkeypatch.setattr(fast, "FEWEST_CELLS_FOR_BYTES", 0)


def test_the_sizes():
    rows, columns = fast.axes((20_000, 500))
    assert rows.tolist() == [2, 3, 5, 8, 16, 32, 64, 128, 384, 1536, 17_500]
    assert columns.tolist() == [2, 3, 5, 8, 16, 32, 64, 128, 438]


@pytest.mark.parametrize("shape", [(1, 9), (150, 90), (40, 300), (1100, 12)])
def test_the_search_gives_the_oracles_blocks(backend, shape):
    X = np.random.default_rng(0).integers(0, 30, shape)
    found = gs.scan(X, "fast", rng=4, backend=backend)
    blocks = zip(found.statistics, map(list, found.rows), map(list, found.columns), strict=True)
    assert list(blocks) == naive.search(X, found.sizes, None, None, 0, 4, naive.fast_effort)


@pytest.mark.parametrize("within", ["all", "rows", "columns"])
def test_rotations_equal_the_oracles(backend, within):
    X, strata = np.arange(37 * 19).reshape(37, 19), (np.arange(37) // 30, np.arange(19) // 8)
    groups = Partition(within, *strata)
    null = Rotations.within(groups)
    tables = null.tables(groups, X.astype(np.int16), key_from(7))
    hub = naive.rotated(X, null.axes, *strata, 0, 7, backwards=True)
    numbers = [0, 1, 2**32 - 1]
    stack = drawn(backend, X, null, tables, numbers)
    np.testing.assert_array_equal(
        stack, [naive.rotated(hub, null.axes, *strata, number, 7) for number in numbers]
    )
    # What makes the test exact: the data is one more draw from the hub.
    np.testing.assert_array_equal(stack[0], X)
    for before, after in zip(groups.tables(X), groups.tables(stack[1]), strict=True):
        np.testing.assert_array_equal(np.sort(before), np.sort(after))


@pytest.mark.parametrize("shape", [(1100, 45), (33, 290)])
def test_bytes_at_their_ends_give_numpys_sums(shape):
    cells = np.where(noise(shape) > -1, 127, -127).astype(np.int16)
    problem = replace(noise_problem(shape, "fast"), cells=cells, in_bytes=True, signs=(1, -1))
    problem = replace(problem, tables=problem.null.tables(Partition(), cells, problem.key))
    compiled, plain = host_backend("numba")(problem), ArrayBackend(problem)
    np.testing.assert_array_equal(null_sums(compiled, 1, 3), null_sums(plain, 1, 3))
    np.testing.assert_array_equal(scan_observed(compiled).rows, scan_observed(plain).rows)


def test_bytes_are_used_only_where_they_keep_the_bulk():
    X = noise((300, 40))
    coarse = to_bytes(to_grid(X), Partition())
    assert coarse.in_bytes and np.abs(coarse.cells).max() == 127
    assert np.corrcoef(X.ravel(), coarse.cells.ravel())[0, 1] > 0.9999
    assert not to_bytes(to_grid(np.exp(3 * X)), Partition()).in_bytes
    offset = to_grid(X + 5 * np.arange(40))
    assert not to_bytes(offset, Partition("columns")).in_bytes


def test_a_seed_keeps_its_answer(backend):
    X = np.random.default_rng(0).integers(0, 1000, (1100, 120))
    result = gs.detect(X, **FAST | {"n_resamples": 19}, backend=backend, restarts=1, rounds=1)
    assert hashlib.sha256(result.null_distribution.round(9)).hexdigest()[:12] == "406834c87490"


@pytest.mark.parametrize("permute", ["all", "columns"])
@pytest.mark.usefixtures("short_pilot", "always_in_bytes")
def test_the_level_even_with_few_rotations(permute, monkeypatch):
    monkeypatch.setattr(rotations, "SHORTEST_LINE", 8)
    options = FAST | {"permute": permute, "row_strata": np.arange(16) % 2, "n_jobs": 1}

    def rejects(seed):
        X = np.random.default_rng(seed).exponential(size=(16, 16)) + np.arange(16)[:, None] % 2
        return evidence(X, **options | {"rng": seed, "n_resamples": 4, "alpha": 0.4}).significant

    low, high = binomial_bounds(150, 0.4)
    assert low <= sum(map(rejects, range(150))) <= high


X = planted((70, 40), (12, 10), 3)
NULLS = {
    "all": (X, {"alternative": "two-sided"}),
    "strata": (X, {"permute": "columns", "row_strata": np.arange(70) % 2}),
    "gaps": (np.where(X < -2, np.nan, X), {"nan_policy": "omit"}),
    "pearson": (np.random.default_rng(0).poisson(np.exp(1 + X / 2)), {"transform": "pearson"}),
    "margins": (X > 1, {"permute": "margins"}),
    "flips": (X, {"permute": "flip-rows", "decorrelate": True}),
    "controls": (X, {"control_rows": np.arange(70) >= 30}),
    "groups": (X, {"permute": "group-rows"}),
}


@pytest.mark.parametrize("null", NULLS)
@pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
@pytest.mark.usefixtures("short_pilot", "always_in_bytes")
def test_every_null_finds_the_block_with_one_answer(null):
    Y, options = NULLS[null]
    result = gs.detect(Y, **FAST, **options, backend="numba")
    assert result.significant and set(result.block.rows) >= set(range(10))
    assert_same_result(result, gs.detect(Y, rng=0, backend="numpy", **result.options))


def test_the_best_block_of_each_size_is_in_the_callers_order():
    result = gs.detect(X, **FAST)
    place = result.sizes.tolist().index([8, 8])
    assert result.statistics[place] == pytest.approx(naive.brute_force(X[:12, :10], 8, 8))


def test_checkpoints_and_calibrations_keep_it_apart_from_lean(tmp_path):
    path = tmp_path / "run"
    gs.detect(X, **FAST | {"n_resamples": 19}, checkpoint=path)
    assert_same_result(gs.detect(X, **FAST, checkpoint=path), gs.detect(X, **FAST))
    with pytest.raises(ValueError, match="differs in its use of the"):
        gs.detect(X, **FAST | {"sizes": "lean"}, checkpoint=path)
    gs.calibrate(X.shape, **FAST).save(path)
    assert gs.detect(X, calibration=path, rng=0).options["sizes"] == "fast"
    with pytest.raises(ValueError, match="sizes does not match"):
        gs.detect(X, calibration=path, sizes="lean")


def test_several_blocks_from_the_command_line(tmp_path, capsys):
    Y = X.copy()
    Y[40:50, 20:30] += 3
    np.save(tmp_path / "X.npy", Y)
    flags = "--sizes fast --n-resamples 39 --max-blocks 2 --seed 0".split()
    assert main(["detect", str(tmp_path / "X.npy"), *flags]) == 0
    out = capsys.readouterr().out
    assert "12 × 10" in out and "10 × 10" in out
