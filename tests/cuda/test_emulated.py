"""The real launch code and the real kernel source, on the emulator."""

import sys

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.backends.cuda import backend as cuda
from gpu_scan.backends.cuda.source import kernel_source
from gpu_scan.cli import doctor
from gpu_scan.cli.main import main
from gpu_scan.search.plan import make_plan
from gpu_scan.search.problem import Problem
from tests.helpers import FOUR_SIZES, assert_same_result, noise, python

QUICK = {"sizes": FOUR_SIZES, "restarts": 1, "rounds": 2, "n_resamples": 23, "rng": 5}


def tied(shape):
    return np.random.default_rng(1).poisson(1, shape)


def assert_detect_matches_numpy(X, gpu_options=(), **options):
    result = gs.detect(X, backend="cupy", **dict(gpu_options), **QUICK | options)
    assert result.backend == "cupy"
    assert_same_result(result, gs.detect(X, backend="numpy", **QUICK | options))


@pytest.mark.parametrize("architecture", [750, 800])
@pytest.mark.parametrize("permute", ["all", "rows", "columns"])
def test_detect_equals_numpy_on_ties(install_cupy, architecture, permute):
    cupy = install_cupy(architecture=architecture)
    assert_detect_matches_numpy(tied((35, 9)), permute=permute)
    assert {name for _, name, _ in cupy.launches} >= {"link_partners", "deal", "lay_out", "climb"}


def test_detect_equals_numpy_with_gaps_and_two_sides(install_cupy):
    install_cupy()
    X = noise((9, 33))
    X[2, :20] = np.nan
    assert_detect_matches_numpy(X, nan_policy="omit", alternative="two-sided", stop_after=3)


@pytest.mark.parametrize("shape", [(2100, 3), (3, 2100)])
def test_detect_equals_numpy_on_an_axis_too_long_for_shared_memory(install_cupy, shape):
    cupy = install_cupy()
    sizes = [(700, 2), (1200, 2)] if shape[0] > 3 else [(2, 700), (2, 1200)]
    assert_detect_matches_numpy(tied(shape), sizes=sizes, rounds=1)
    assert [shared for _, name, shared in cupy.launches if name == "climb"][-1] == 0


@pytest.mark.parametrize(
    ("shape", "sizes"),
    [
        ((1, 1), None),
        ((1, 40), None),
        ((32, 64), None),
        ((131, 67), None),
        ((20_000, 500), [(3, 2), (4, 2)]),
    ],
)
def test_scan_equals_numpy(install_cupy, shape, sizes):
    install_cupy()
    X = noise(shape)
    gpu, cpu = (gs.scan(X, sizes, restarts=1, rng=0, backend=b) for b in ("cupy", "numpy"))
    np.testing.assert_array_equal(gpu.statistics, cpu.statistics)
    assert all(map(np.array_equal, gpu.rows + gpu.columns, cpu.rows + cpu.columns))


@pytest.mark.parametrize("null", ["rank", "normal"])
def test_calibration_equals_numpy(install_cupy, null):
    install_cupy()
    gpu, cpu = (gs.calibrate((7, 6), null=null, backend=b, **QUICK) for b in ("cupy", "numpy"))
    results = (gs.detect(noise((7, 6)), calibration=c, rng=0, backend="numpy") for c in (gpu, cpu))
    assert_same_result(*results)


def test_two_devices_each_get_the_matrix_once_and_return_only_tallies(install_cupy, monkeypatch):
    cupy = install_cupy(devices=2)
    gs.detect(tied((6, 5)), devices="all", **QUICK)
    for log in (cupy.uploads, cupy.downloads, cupy.launches):
        log.clear()
    monkeypatch.setattr(cuda.OnDevice, "longest_first_range", 8)
    assert_detect_matches_numpy(tied((11, 7)), {"devices": "all"})
    assert {device for device, _, _ in cupy.launches} == {0, 1}
    assert sorted(device for device, shape in cupy.uploads if shape == (11, 7)) == [0, 1]
    # Beyond tallies, only the pilot's sums and the observed matrix's blocks come back.
    assert sum(shape[0] for shape in cupy.downloads if len(shape) > 1) == 128 + 3
    with pytest.raises(ValueError, match="GPU 2"):
        gs.detect(tied((6, 5)), devices=[0, 2])


def test_running_out_of_memory_halves_the_batch_and_keeps_the_answer(install_cupy):
    cupy = install_cupy()
    gs.scan(tied((4, 4)), backend="cupy")
    cupy.largest_allocation = 20_000
    assert_detect_matches_numpy(tied((35, 9)))
    assert cupy.refusals >= 2


def test_the_batch_follows_free_memory_and_the_pools_limit(install_cupy):
    cupy = install_cupy(free_bytes=8 * 2**30)
    plan = make_plan((200, 100), None, "auto", "auto")
    backend = cuda.KernelBackend(
        Problem(cells=np.zeros((200, 100), np.int16), plan=plan, key=(0, 0)), cupy, 0
    )
    assert 2000 < backend.batch_size() < 8 * 2**30 / backend.bytes_per_matrix()
    cupy.pool_limit = 2**24
    assert 1 < backend.batch_size() < 2**24 / backend.bytes_per_matrix()


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda source: source + "#error no headers\n", "do not compile"),
        (lambda source: source.replace("reached > best)", "reached >= best)"), "differ from NumPy"),
    ],
)
def test_a_failed_self_check_warns_and_uses_the_array_path(install_cupy, edit, cause):
    cupy = install_cupy()
    cupy.edit_source = edit
    with pytest.warns(gs.ScanWarning, match=cause):
        gs.scan(tied((4, 4)), backend="cupy")
    cupy.launches.clear()
    with pytest.warns(gs.ScanWarning, match="self-check"):
        assert_detect_matches_numpy(tied((35, 9)), permute="rows")
    assert not cupy.launches


def test_a_device_that_fails_both_ways_is_never_used(install_cupy):
    cupy = install_cupy()
    cupy.edit_source = lambda source: source + "#error no headers\n"
    cupy.matmul = lambda a, b: cupy.call(None, lambda x, y: x @ y + 1, a, b)
    with pytest.raises(RuntimeError, match="self-check"):
        gs.detect(tied((6, 5)), backend="cupy")
    with pytest.warns(gs.ScanWarning, match="uses the CPU"):
        assert gs.detect(tied((6, 5))).backend == "numba"


CHECK_EDITED_SOURCE = """
import functools, sys
from gpu_scan.backends.cuda.backend import KernelBackend
from gpu_scan.backends.probes import check_against_numpy
from tests.cuda.fake_cupy import FakeCupy
cupy = FakeCupy()
cupy.edit_source = lambda source: source.replace(sys.argv[1], sys.argv[2])
check_against_numpy(functools.partial(KernelBackend, cupy=cupy, device=0))
"""


@pytest.mark.parametrize(
    ("original", "mutant", "symptom"),
    [
        ("// the tile is full", "", None),
        ("__syncthreads();  // the tile is full", "", "differ"),
        ("__syncwarp();  // the copy is whole", "", "differ"),
        (" && tied_before < places", "", "differ"),
        ("tied & ((1u << lane) - 1)", "tied >> lane >> 1", "differ"),
        ("const u32 bits = __ballot", "const u32 bits = lane == 3 ? 0 : __ballot", "diverged"),
    ],
)
def test_the_emulator_catches_a_broken_kernel(install_cupy, original, mutant, symptom):
    assert kernel_source().count(original) == 1
    run = python(CHECK_EDITED_SOURCE, original, mutant, timeout=300)
    if symptom is None:
        assert run.returncode == 0, run.stderr
    else:
        # Stale masks may also send a read far outside the matrix, or split the warp.
        assert run.returncode < 0 or symptom in run.stderr or "diverged" in run.stderr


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


def test_without_cupy_or_a_driver(install_cupy, monkeypatch):
    def no_driver():
        raise RuntimeError("cudaErrorInsufficientDriver")

    install_cupy().cuda.runtime.getDeviceCount = no_driver
    for advice in ("NVIDIA driver", r"not installed.*\[cuda12\]"):
        assert gs.detect(tied((6, 5))).backend == "numba"
        with pytest.raises(RuntimeError, match=advice):
            gs.detect(tied((6, 5)), backend="cupy")
        monkeypatch.setitem(sys.modules, "cupy", None)


def test_doctor_reports_each_device_and_fails_on_a_fault(install_cupy, monkeypatch, capsys):
    monkeypatch.setattr(doctor, "TIMED_SHAPE", (8, 8))
    monkeypatch.setattr(doctor, "TIMED_SECONDS", 0)
    cupy = install_cupy(devices=2)
    assert main(["doctor"]) == 0
    assert capsys.readouterr().out.count("agrees with NumPy") == 5
    cupy.edit_source = lambda source: source + "#error no headers\n"
    assert main(["doctor"]) == 1
    assert "cupy kernels on GPU 1: FAILED" in capsys.readouterr().out
