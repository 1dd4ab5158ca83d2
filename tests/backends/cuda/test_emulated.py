"""The real launch code and the real kernel source, on the emulator."""

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.backends.cuda import backend as cuda
from gpu_scan.backends.cuda import launches
from gpu_scan.backends.cuda.geometry import Geometry
from tests.support.cuda.checks import QUICK, assert_detect_matches_numpy, tied
from tests.support.helpers import FOUR_SIZES, assert_same_result
from tests.support.matrices import noise


@pytest.mark.parametrize("architecture", [750, 800])
@pytest.mark.parametrize("permute", ["all", "rows", "columns"])
def test_detect_equals_numpy_on_ties(install_cupy, architecture, permute):
    cupy = install_cupy(architecture=architecture)
    assert_detect_matches_numpy(tied((35, 9)), permute=permute)
    assert {launch.name for launch in cupy.launches} >= {
        "link_partners",
        "deal",
        "lay_out",
        "climb",
    }


def test_detect_equals_numpy_with_gaps_and_two_sides(install_cupy):
    install_cupy()
    X = noise((9, 33))
    X[2, :20] = np.nan
    assert_detect_matches_numpy(X, nan_policy="omit", alternative="two-sided", stop_after=3)


def assert_scan_matches_numpy(X, sizes, **options):
    gpu, cpu = (gs.scan(X, sizes, rng=0, backend=b, **options) for b in ("cupy", "numpy"))
    np.testing.assert_array_equal(gpu.statistics, cpu.statistics)
    np.testing.assert_equal(gpu.rows + gpu.columns, cpu.rows + cpu.columns)


@pytest.mark.parametrize(
    ("shape", "sizes"),
    [
        ((1, 1), None),
        ((1, 40), None),
        ((32, 64), None),
        ((200, 100), None),
        ((200, 100), "lean"),
        ((1100, 6), "lean"),
        ((4200, 130), [(3, 2), (4, 2)]),
    ],
)
def test_scan_equals_numpy(install_cupy, shape, sizes):
    install_cupy()
    restarts = "auto" if sizes == "lean" else 1
    assert_scan_matches_numpy(noise(shape), sizes, restarts=restarts)


def test_a_lean_test_equals_numpy(install_cupy):
    install_cupy()
    assert_detect_matches_numpy(tied((38, 2)), sizes="lean", restarts="auto", rounds="auto")


@pytest.mark.parametrize("shape", [(1100, 6), (3, 9800)])
def test_a_long_axis_gets_a_whole_block_and_a_very_long_one_global_memory(install_cupy, shape):
    cupy, length = install_cupy(), max(shape)
    sizes = [(k, 2) if shape[0] == length else (2, k) for k in (length // 3, length // 2)]
    assert_scan_matches_numpy(np.stack([tied(shape), noise(shape)]), sizes, restarts=1, rounds=1)
    assert Geometry.of(shape).teams == 1
    assert bool(cupy.launches[-1].shared_bytes) == (length < 9800)


@pytest.mark.parametrize("most_trials", [2**20, 7])
def test_restarts_are_spread_over_warps_and_the_lowest_wins_a_tie(
    install_cupy, monkeypatch, most_trials
):
    cupy, X = install_cupy(multiprocessors=8), np.random.default_rng(0).random((35, 9)) < 0.6
    monkeypatch.setattr(cuda, "MOST_TRIALS", most_trials)
    assert_scan_matches_numpy(X, [(2, 2), (3, 2), (9, 4)], restarts="m+n")
    cupy.launches.clear()
    assert_scan_matches_numpy(X, (9, 4), restarts=200)
    longest = max(launch.longest_chain for launch in cupy.launches)
    assert 50 * longest < sum(launch.loads for launch in cupy.launches)


def test_without_room_for_kept_sums_there_are_more_loads_and_the_same_answer(
    install_cupy, monkeypatch
):
    cupy, loads = install_cupy(), []
    gs.scan(noise((32, 64)), (2, 2), backend="cupy")
    for room in 2**22, 0:
        monkeypatch.setattr(cuda, "_LEAST_ROOM_FOR_SUMS", room)
        monkeypatch.setattr(cuda, "_ROOM_FOR_SUMS_PER_CELL", 0)
        cupy.launches.clear()
        assert_scan_matches_numpy(noise((32, 64)), None, restarts=1)
        loads.append(sum(launch.loads for launch in cupy.launches))
    assert loads[0] < loads[1]


def test_work_in_small_launches_gives_the_same_answer(install_cupy, monkeypatch):
    cupy = install_cupy()
    monkeypatch.setattr(launches, "WORK_PER_LAUNCH", 40_000)
    monkeypatch.setattr(launches, "MOST_QUEUED", 1)
    assert_detect_matches_numpy(tied((35, 9)), restarts=5)
    assert max(launch.blocks for launch in cupy.launches if launch.name == "climb") < 15
    assert cupy.waits - len(cupy.downloads) > 24 + 23


def test_a_batch_is_at_most_20_launches(install_cupy):
    cupy = install_cupy()
    options = {"sizes": FOUR_SIZES, "restarts": 1, "rng": 0, "batch": 8, "backend": "cupy"}
    counts = []
    for count in 19, 19, 27:
        before = len(cupy.launches) + cupy.operations
        gs.detect(tied((6, 5)), n_resamples=count, **options)
        counts.append(len(cupy.launches) + cupy.operations - before)
    assert 10 < counts[2] - counts[1] <= 20


@pytest.mark.parametrize("null", ["rank", "normal"])
def test_calibration_equals_numpy(install_cupy, null):
    install_cupy()
    gpu, cpu = (gs.calibrate((7, 6), null=null, backend=b, **QUICK) for b in ("cupy", "numpy"))
    results = (gs.detect(noise((7, 6)), calibration=c, rng=0, backend="numpy") for c in (gpu, cpu))
    assert_same_result(*results)


def test_cuda_arrays_are_accepted_as_input(install_cupy):
    cupy, X = install_cupy(), noise((6, 5))

    class Tensor:
        def __dlpack_device__(self):
            return 2, 0

        def __dlpack__(self):
            return X

    expected = gs.detect(X, backend="numpy", **QUICK)
    for array in (cupy.asarray(X), Tensor()):
        assert_same_result(gs.detect(array, **QUICK), expected)
