"""Choosing, checking, filling and leaving a device, with the stand-in for CuPy."""

import sys
import threading
from types import SimpleNamespace

import pytest

import gpu_scan as gs
from gpu_scan.backends import probes
from gpu_scan.backends.base import Cancelled
from gpu_scan.backends.cuda import backend as cuda
from gpu_scan.backends.cuda import devices, install, launches
from gpu_scan.backends.schedule import null_sums
from gpu_scan.cli import benchmark, doctor
from gpu_scan.cli.main import main
from gpu_scan.inputs.arrays.devices import on_device
from gpu_scan.inputs.arrays.libraries import to_host
from tests.support.cuda.checks import QUICK, assert_detect_matches_numpy, tied
from tests.support.matrices import noise


def test_two_devices_each_get_the_matrix_once_and_return_only_tallies(install_cupy):
    cupy = install_cupy(devices=2)
    for device in 0, 1:
        devices.open_backend(cupy, device, benchmark.noise_problem((6, 5))).close()
    for log in (cupy.uploads, cupy.downloads, cupy.launches):
        log.clear()
    assert_detect_matches_numpy(tied((11, 7)), {"devices": "all"})
    assert {launch.device for launch in cupy.launches} == {0, 1}
    assert sorted(device for device, shape in cupy.uploads if shape == (11, 7)) == [0, 1]
    # Beyond tallies, only the pilot's sums and the observed matrix's blocks come back.
    assert sum(shape[0] for shape in cupy.downloads if len(shape) > 1) == 24 + 3
    with pytest.raises(ValueError, match="GPU 2"):
        gs.detect(tied((6, 5)), devices=[0, 2])


def test_a_device_that_is_not_named_is_never_touched(install_cupy):
    cupy = install_cupy(devices=2)
    assert_detect_matches_numpy(tied((6, 5)), {"devices": [1]})
    assert (cupy.contexts, cupy.current_device()) == ({1}, 0)


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
@pytest.mark.parametrize("function", [gs.detect, gs.scan])
def test_a_tensor_is_converted_on_its_own_device(install_cupy, function, dtype):
    cupy, X = install_cupy(devices=2), tied((6, 5))

    class Tensor(SimpleNamespace):
        def __dlpack_device__(self):
            return 2, 1

        def __dlpack__(self):
            return X.astype("float32")

        def astype(self, dtype):
            return Tensor(dtype=dtype)

    options = {"sizes": (2, 2), "rng": 0} | ({"n_resamples": 19} if function is gs.detect else {})
    found = function(Tensor(dtype=dtype), devices=[1], **options).statistics
    assert cupy.contexts == {1}
    expected = function(X, backend="numpy", **options).statistics
    assert on_device(cupy, 1, lambda: to_host(found)).tolist() == expected.tolist()


def test_the_uploads_are_awaited_before_other_threads_get_the_backend(install_cupy):
    cupy, problem = install_cupy(), benchmark.noise_problem((6, 5))
    devices.open_backend(cupy, 0, problem).close()
    after_the_self_check = cupy.waits
    devices.open_backend(cupy, 0, problem).close()
    assert cupy.waits == after_the_self_check + 1


def test_a_batch_is_allocated_once_and_given_back(install_cupy):
    cupy, X = install_cupy(), tied((35, 9))
    gs.scan(X, (2, 2), backend="cupy")
    cupy.pool.allocations.clear()
    gs.detect(X, backend="cupy", **QUICK | {"n_resamples": 150})
    stacks = cupy.pool.allocations
    assert stacks.count(150 * 2 * X.size) == 1
    assert 24 * 2 * X.size not in stacks
    assert (cupy.pool.used, cupy.pool.free_bytes(), cupy.staged) == (0, 0, [])


def test_an_interrupt_ends_the_work_within_a_launch_and_gives_the_memory_back(
    install_cupy, monkeypatch
):
    cupy, closer = install_cupy(), []
    monkeypatch.setattr(launches, "WORK_PER_LAUNCH", 2**19)
    backend = cuda.KernelBackend(benchmark.noise_problem((35, 9)), cupy, 0)

    def interrupt(source):
        if len(cupy.launches) == 5:
            backend.cancel()
            closer.append(threading.Thread(target=backend.close))
            closer[0].start()
        return source

    cupy.edit_source = interrupt
    with pytest.raises(Cancelled), backend.activated():
        null_sums(backend, 1, 100)
    closer[0].join()
    assert len(cupy.launches) == 6
    assert (cupy.pool.used, cupy.pool.free_bytes()) == (0, 0)


def test_running_out_of_memory_halves_the_batch_and_keeps_the_answer(install_cupy):
    cupy = install_cupy()
    devices.open_backend(cupy, 0, benchmark.noise_problem((35, 9))).close()
    cupy.largest_allocation = 10_000
    assert_detect_matches_numpy(tied((35, 9)))
    assert cupy.refusals >= 2


def test_the_batch_follows_free_memory_and_the_pools_limit(install_cupy):
    cupy, problem = install_cupy(free_bytes=8 * 2**30), benchmark.noise_problem((200, 100))
    backend = cuda.KernelBackend(problem, cupy, 0)
    assert 2000 < backend.batch_size() < 8 * 2**30 / backend.bytes_per_matrix()
    cupy.pool_limit = 2**24
    assert (
        1 < cuda.KernelBackend(problem, cupy, 0).batch_size() < 2**24 / backend.bytes_per_matrix()
    )


def not_compiling(source):
    return source + "#error no headers\n"


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (not_compiling, "do not compile"),
        (lambda source: source.replace("reached > best)", "reached >= best)"), "differ from NumPy"),
    ],
)
def test_a_failed_self_check_warns_and_uses_the_array_path(install_cupy, edit, cause):
    cupy = install_cupy()
    cupy.edit_source = edit
    with pytest.warns(gs.ScanWarning, match=cause):
        gs.scan(tied((35, 9)), (2, 2), backend="cupy")
    cupy.launches.clear()
    with pytest.warns(gs.ScanWarning, match="self-check"):
        assert_detect_matches_numpy(tied((35, 9)), permute="rows")
    assert not cupy.launches


def test_each_shapes_own_kernels_are_checked(install_cupy):
    cupy = install_cupy()
    cupy.edit_source = lambda source: (
        source + "#if ROW_WORDS == 2\n#error bad build\n#endif\n" * ("ROW_WORDS (2)" in source)
    )
    gs.scan(tied((6, 5)), (2, 2), backend="cupy")
    with pytest.warns(gs.ScanWarning, match="bad build"):
        gs.scan(tied((35, 9)), (2, 2), backend="cupy")


@pytest.mark.parametrize(
    ("original", "mutant", "shape"),
    [
        ("(sign & 255u)", "(sign & 127u)", (900, 150)),
        ("across_team(ticket, Max())", "across_team(ticket, Max()) + 1", (70, 64)),
    ],
    ids=["bytes", "the counter"],
)
def test_the_self_check_covers_the_variant_in_use(install_cupy, original, mutant, shape):
    cupy = install_cupy(multiprocessors=108)
    cupy.edit_source = lambda source: source.replace(original, mutant)
    with pytest.warns(gs.ScanWarning, match="failed their self-check"):
        devices.open_backend(cupy, 0, benchmark.noise_problem(shape, null="fast")).close()


def test_a_device_that_fails_both_ways_is_never_used(install_cupy):
    cupy = install_cupy()
    cupy.edit_source = not_compiling
    cupy.matmul = lambda a, b: cupy.call(None, lambda x, y: x @ y + 1, a, b)
    with pytest.raises(RuntimeError, match="self-check"):
        gs.detect(tied((6, 5)), backend="cupy")
    with pytest.warns(gs.ScanWarning, match="uses the CPU"):
        assert gs.detect(tied((6, 5))).backend == "numba"


@pytest.mark.parametrize(
    "error",
    [
        MemoryError("out of device memory"),
        RuntimeError("cudaErrorDevicesUnavailable: CUDA-capable device(s) is/are busy"),
        RuntimeError("CUDA_ERROR_OUT_OF_MEMORY: out of memory"),
    ],
)
def test_a_busy_device_is_tried_again(install_cupy, monkeypatch, error):
    def refuse(_):
        raise error

    cupy = install_cupy()
    with monkeypatch.context() as patch:
        patch.setattr(cupy, "select", refuse)
        with pytest.warns(gs.ScanWarning, match="is busy.*uses the CPU"):
            assert gs.detect(tied((6, 5)), **QUICK).backend == "numba"
    gs.scan(tied((6, 5)), (2, 2))
    assert cupy.launches


def test_without_cupy_or_a_driver(install_cupy, monkeypatch):
    def no_driver():
        raise RuntimeError("cudaErrorInsufficientDriver")

    install_cupy().cuda.runtime.getDeviceCount = no_driver
    monkeypatch.setattr(install, "installed_builds", dict)
    monkeypatch.setattr(install, "oldest_device", lambda: None)
    for advice in ("NVIDIA driver", r"not installed.*\[cuda12\]"):
        assert gs.detect(tied((6, 5))).backend == "numba"
        with pytest.raises(RuntimeError, match=advice):
            gs.detect(tied((6, 5)), backend="cupy")
        monkeypatch.setitem(sys.modules, "cupy", None)


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for nvidia-smi is a shell script")
@pytest.mark.parametrize(
    ("listed", "builds", "said", "unsaid"),
    [
        ("8.0, 580.65.06", {}, 'install ".[cuda13]".', "cuda12"),
        ("8.0, 550.54.15", {}, 'install ".[cuda12]".', "cuda13"),
        ("9.0, 580.65.06\n7.0, 580.65.06", {}, 'install ".[cuda12]".', "cuda13"),
        ("7.5, 580.65.06", {"cupy-cuda12x": "13.3.0"}, "do not add a second", ".[cuda"),
        ("7.5, 550.54.15", {"cupy-cuda12x": "12.2.0"}, "too old. Run pip install --up", ".[cuda"),
        ("7.0, 580.65.06", {"cupy-cuda13x": "14.0.0"}, "uninstall cupy-cuda13x. ", "[cuda13"),
        (
            "8.0, 580.1",
            {"cupy": "14", "cupy-cuda12x": "14"},
            "uninstall cupy cupy-cuda12x",
            "second",
        ),
        ("8.0, 580.65.06", {"cupy": "13.6.0"}, "conda update", "pip"),
        ("8.0, 580.65.06", {"cupy-cuda12x": "13.6.0"}, "[ctk]>=14", "conda"),
        ("3.7, 470.82.01", {}, "has 3.7 and 470", "pip"),
        ("No devices were found", {}, "older than the T4", "uninstall"),
    ],
)
def test_install_advice(monkeypatch, tmp_path, listed, builds, said, unsaid):
    (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho '{listed}'\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(install, "installed_builds", lambda: builds)
    advice = install.advice()
    assert said in advice and unsaid not in advice


@pytest.fixture
def brief_timings(monkeypatch):
    monkeypatch.setattr(benchmark, "TIMED_SECONDS", 0)
    monkeypatch.setattr(benchmark, "TIMED_BATCH", 5)


def rounding_towards_zero(source):
    return source.replace(" - (total % count < 0)", "")


def test_the_benchmark_has_every_null_at_each_shape_and_names_what_is_wrong(
    install_cupy, monkeypatch, capsys, brief_timings
):
    monkeypatch.setattr(benchmark, "SHAPES", {(8, 6): (3, 2), (6, 8): (2, 3)})
    install_cupy().edit_source = rounding_towards_zero
    assert main(["doctor", "--benchmark"]) == 1
    printed = capsys.readouterr().out
    heading, _, *rows = (line.split(" | ") for line in printed.splitlines() if line[:1] == "|")
    assert heading[3:] == ["Equals NumPy", "CPU core, ms", "GPU 0, ms", "GPU 0, times a core |"]
    assert [row[0][2:] for row in rows] == [*benchmark.NULLS, benchmark.CALIBRATION] * 2
    for null, _, _, verdict, core, gpu, ratio in rows:
        assert (verdict, gpu == "FAILED") == (("NO", True) if "flips" in null else ("yes", False))
        if verdict == "yes":
            assert float(ratio[:-2]) == pytest.approx(float(core) / float(gpu), rel=0.02)
    assert "FAILED: flips at 8 × 6, on GPU 0: RuntimeError: its sums differ" in printed

    monkeypatch.setitem(sys.modules, "cupy", None)
    assert main(["doctor", "--benchmark"]) == 0
    assert capsys.readouterr().out.count("| yes |") == len(rows)


def test_a_broken_draw_spoils_only_its_own_null(install_cupy):
    install_cupy().edit_source = rounding_towards_zero
    assert_detect_matches_numpy(tied((12, 9)))
    with pytest.warns(gs.ScanWarning, match="self-check"):
        assert_detect_matches_numpy(noise((12, 9)), permute="flip-rows")


def test_doctor_times_a_full_batch_on_each_device_and_fails_on_a_fault(
    install_cupy, monkeypatch, capsys, brief_timings
):
    monkeypatch.setattr(doctor, "TIMED_SHAPE", (4, 4))
    monkeypatch.setattr(doctor, "check_against_numpy", probes.check_draws)
    cupy = install_cupy(devices=2)
    assert main(["doctor"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("agrees with NumPy") == 5
    assert printed.count("a batch of 5 took") == printed.count("speed of one CPU core") == 4
    cupy.edit_source = not_compiling
    assert main(["doctor"]) == 1
    assert "cupy kernels on GPU 1: FAILED" in capsys.readouterr().out
