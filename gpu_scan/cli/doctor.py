"""`gpu-scan doctor`: what is installed, whether it is right, and how fast it is."""

import argparse
import functools
import platform
from collections.abc import Callable
from importlib import metadata
from typing import Any

import numpy as np

from gpu_scan._common import Shape
from gpu_scan._version import __version__
from gpu_scan.api.pipeline import prepare
from gpu_scan.api.settings import Settings
from gpu_scan.backends.base import Backend
from gpu_scan.backends.cuda import devices
from gpu_scan.backends.cuda.backend import DeviceArrayBackend, KernelBackend
from gpu_scan.backends.probes import check_against_numpy
from gpu_scan.backends.registry import host_backend
from gpu_scan.inputs.machine import usable_cores
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.table import null_for
from gpu_scan.running.workers import tally_range
from gpu_scan.search.plan import make_plan, newest_search
from gpu_scan.search.problem import Problem
from gpu_scan.stats.tally import keep_sums

TIMED_SHAPE = (200, 100)
TIMED_SECONDS = 0.3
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
    healthy = []
    for name in ("numpy", "numba"):
        try:
            healthy.append(_examine(name, host_backend(name)))
        except ImportError as error:
            print(f"{name}: not available. {error}")
    try:
        cupy = devices.load_cupy()
    except devices.NoGPUError as error:
        print(f"cupy: not available. {error}")
    else:
        healthy += _examine_gpus(cupy)
    return 0 if all(healthy) else 1


def _examine_gpus(cupy: Any) -> list[bool]:
    runtime, healthy = cupy.cuda.runtime, []
    print(f"CUDA driver {runtime.driverGetVersion()}, runtime {runtime.runtimeGetVersion()}")
    for device in range(runtime.getDeviceCount()):
        facts = runtime.getDeviceProperties(device)
        print(
            f"GPU {device}: {facts['name'].decode()}, sm_{facts['major']}{facts['minor']}, "
            f"{facts['totalGlobalMem'] / 2**30:.1f} GiB"
        )
        for name, kind in (("kernels", KernelBackend), ("array fallback", DeviceArrayBackend)):
            make_backend = functools.partial(kind, cupy=cupy, device=device)
            healthy.append(_examine(f"cupy {name} on GPU {device}", make_backend))
    return healthy


def _examine(name: str, make_backend: Callable[[Problem], Backend]) -> bool:
    try:
        check_against_numpy(make_backend)
        seconds = _seconds_per_permutation(make_backend)
    except Exception as error:
        print(f"{name}: FAILED. {type(error).__name__}: {error}", flush=True)
        return False
    verdict = "the reference" if name == "numpy" else "agrees with NumPy"
    print(f"{name}: {verdict}, {seconds * 1e3:.3g} ms", flush=True)
    return True


def noise_problem(shape: Shape, sizes: Any = None) -> Problem:
    """What `detect` gives a backend for normal noise."""
    plan = make_plan(shape, sizes)
    settings = Settings(null=null_for(Options()), plan=plan, n_resamples=1, seed=0)
    return prepare(Matrix(np.random.default_rng(0).normal(size=shape)), settings).problem()


def _seconds_per_permutation(make_backend: Callable[[Problem], Backend]) -> float:
    backend = make_backend(noise_problem(TIMED_SHAPE))
    count = 1
    with backend.activated():
        while True:
            seconds = tally_range(backend, None, keep_sums, 1, 1 + count).seconds
            if seconds >= TIMED_SECONDS and count > 1:
                return seconds / count
            count *= 4
