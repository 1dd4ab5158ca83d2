"""`gpu-scan doctor`: what is installed, whether it is right, and how fast it is."""

import argparse
import functools
import platform
import time
from contextlib import closing
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np

from gpu_scan._common import Shape
from gpu_scan._version import __version__
from gpu_scan.api.pipeline import prepare
from gpu_scan.api.settings import Settings
from gpu_scan.backends.base import Backend
from gpu_scan.backends.cuda import devices, install
from gpu_scan.backends.cuda.backend import KernelBackend
from gpu_scan.backends.cuda.on_device import DeviceArrayBackend, on_device
from gpu_scan.backends.probes import MakeBackend, check_against_numpy, check_search
from gpu_scan.backends.registry import host_backend
from gpu_scan.inputs.machine import usable_cores
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.table import null_for
from gpu_scan.running.pace import Timing
from gpu_scan.running.workers import tally_range
from gpu_scan.search.plan import make_plan, newest_search
from gpu_scan.search.problem import SearchProblem
from gpu_scan.stats.tally import keep_sums

TIMED_SHAPE = (200, 100)
TIMED_SECONDS = 0.3
TIMED_BATCH = 4096
_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "pandas", "cupy", "distributed", "nvidia-cuda")


def configure(parser: argparse.ArgumentParser) -> None:
    """The command takes no options."""


def run(arguments: argparse.Namespace) -> int:
    search = newest_search().version
    print(f"gpu-scan {__version__} (search {search}), Python {platform.python_version()}")
    print(f"{platform.platform()}, {usable_cores()} usable cores")
    installed = {f"{package.name} {package.version}" for package in metadata.distributions()}
    print(", ".join(sorted(entry for entry in installed if entry.lower().startswith(_PACKAGES))))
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
    try:
        cupy = devices.load_cupy()
    except devices.NoGPUError as error:
        print(f"cupy: not available. {error}")
    else:
        healthy += _examine_gpus(cupy, one_core)
    return 0 if all(healthy) else 1


def _examine_gpus(cupy: Any, one_core: float | None) -> list[bool]:
    runtime, healthy = cupy.cuda.runtime, []
    print(f"CUDA driver {runtime.driverGetVersion()}, runtime {runtime.runtimeGetVersion()}")
    for device in range(runtime.getDeviceCount()):
        facts = runtime.getDeviceProperties(device)
        print(
            f"GPU {device}: {facts['name'].decode()}, sm_{facts['major']}{facts['minor']}, "
            f"{facts['totalGlobalMem'] / 2**30:.1f} GiB"
        )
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
        problem = replace(noise_problem(TIMED_SHAPE), most_at_once=TIMED_BATCH)
        with closing(make_backend(problem)) as backend, backend.activated():
            first, last = _timings(backend)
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


def _timings(backend: Backend) -> tuple[Timing, Timing]:
    """Of one matrix, and of enough to show the speed: on a GPU, a full batch."""

    def timed(count: int) -> Timing:
        return tally_range(backend, None, keep_sums, 1, 1 + count)[1]

    timed(1)
    first = last = timed(1)
    if first.full_batch:
        return first, timed(min(first.full_batch, TIMED_BATCH))
    while last is first or last.seconds < TIMED_SECONDS:
        last = timed(4 * last.matrices)
    return first, last


def noise_problem(shape: Shape, sizes: Any = None) -> SearchProblem:
    """What `detect` gives a backend for normal noise."""
    plan = make_plan(shape, sizes)
    settings = Settings(null=null_for(Options()), plan=plan, n_resamples=1, seed=0)
    return prepare(Matrix(np.random.default_rng(0).normal(size=shape)), settings).problem()
