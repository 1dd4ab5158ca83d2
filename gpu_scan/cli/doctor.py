"""`gpu-scan doctor`: what is installed, whether it is right, and how fast it is."""

import argparse
import functools
import platform
import time
from contextlib import closing
from dataclasses import replace
from importlib import metadata
from typing import Any

from gpu_scan._version import __version__
from gpu_scan.backends.cuda import devices, install
from gpu_scan.backends.cuda.backend import KernelBackend
from gpu_scan.backends.cuda.on_device import DeviceArrayBackend
from gpu_scan.backends.probes import MakeBackend, check_against_numpy, check_search
from gpu_scan.backends.registry import host_backend
from gpu_scan.cli import benchmark
from gpu_scan.inputs.arrays.devices import on_device
from gpu_scan.inputs.machine import usable_cores
from gpu_scan.search.plan import newest_search

TIMED_SHAPE = (200, 100)
_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "pandas", "cupy", "distributed", "nvidia-cuda")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--benchmark",
        action="store_true",
        help="print a table of every null at two shapes, checked against NumPy, and timed on each "
        "GPU beside one CPU core",
    )


def run(arguments: argparse.Namespace) -> int:
    search = newest_search().version
    print(f"gpu-scan {__version__} (search {search}), Python {platform.python_version()}")
    print(f"{platform.platform()}, {usable_cores()} usable cores")
    installed = {f"{package.name} {package.version}" for package in metadata.distributions()}
    print(", ".join(sorted(entry for entry in installed if entry.lower().startswith(_PACKAGES))))
    if arguments.benchmark:
        return 0 if benchmark.print_table(host_backend("auto"), _described_cupy()) else 1
    print(
        f"\nTimes are for one permutation of a {TIMED_SHAPE[0]} × {TIMED_SHAPE[1]} matrix, "
        "on one core or GPU."
    )
    healthy, one_core = [], None
    for name in ("numpy", "numba"):
        try:
            make_backend = host_backend(name)
        except ImportError as error:
            print(f"{name}: not available. {error}")
        else:
            seconds = _examine(name, make_backend)
            healthy.append(seconds is not None)
            one_core = seconds or one_core
    if cupy := _described_cupy():
        healthy += _examine_gpus(cupy, one_core)
    return 0 if all(healthy) else 1


def _described_cupy() -> Any | None:
    """CuPy, once its devices have been named; or None, once the reason has been given."""
    try:
        cupy = devices.load_cupy()
    except devices.NoGPUError as error:
        print(f"cupy: not available. {error}")
        return None
    runtime = cupy.cuda.runtime
    print(f"CUDA driver {runtime.driverGetVersion()}, runtime {runtime.runtimeGetVersion()}")
    for device in range(runtime.getDeviceCount()):
        facts = runtime.getDeviceProperties(device)
        print(
            f"GPU {device}: {facts['name'].decode()}, sm_{facts['major']}{facts['minor']}, "
            f"{facts['totalGlobalMem'] / 2**30:.1f} GiB"
        )
    return cupy


def _examine_gpus(cupy: Any, one_core: float | None) -> list[bool]:
    healthy = []
    for device in range(cupy.cuda.runtime.getDeviceCount()):
        for name, kind in (("kernels", KernelBackend), ("array fallback", DeviceArrayBackend)):
            subject = f"cupy {name} on GPU {device}", devices.made_on(kind, cupy, device), one_core
            examine = functools.partial(_examine, *subject)
            healthy.append(on_device(cupy, device, examine) is not None)
    if not all(healthy):
        print(install.advice())
    return healthy


def _examine(name: str, make_backend: MakeBackend, one_core: float | None = None) -> float | None:
    """Seconds for a permutation, or None if the backend is faulty."""
    try:
        check_against_numpy(make_backend)
        began = time.perf_counter()
        check_search(make_backend, TIMED_SHAPE)
        ready = time.perf_counter() - began
        problem = replace(benchmark.noise_problem(TIMED_SHAPE), most_at_once=benchmark.TIMED_BATCH)
        with closing(make_backend(problem)) as backend, backend.activated():
            first, last = benchmark.timings(backend)
    except Exception as error:
        print(f"{name}: FAILED. {type(error).__name__}: {error}", flush=True)
        return None
    seconds = last.seconds / last.matrices
    verdict = "the reference" if name == "numpy" else "agrees with NumPy"
    print(f"{name}: {verdict}, {seconds * 1e3:.3g} ms", flush=True)
    if backend.has_latency:
        for timing in first, last:
            print(f"  a batch of {timing.matrices:,} took {timing.seconds:.3g} s")
        if one_core:
            print(f"  {one_core / seconds:.3g} times the speed of one CPU core")
        print(
            f"  compiling or loading for this shape, and checking, took {ready:.1f} s", flush=True
        )
    return seconds
