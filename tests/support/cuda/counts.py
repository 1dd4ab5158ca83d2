"""What a batch and a self-check cost on the stand-in for CuPy, whatever the device."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from gpu_scan.backends.cuda import devices
from gpu_scan.backends.cuda.backend import KernelBackend
from gpu_scan.cli.benchmark import CALIBRATION, NULLS, noise_problem
from gpu_scan.running.workers import tally_range
from gpu_scan.stats.tally import CountBins, CountExceedances, Scale, keep_sums
from tests.support.cuda.fake_cupy import FakeCupy

EVERY_NULL = (*NULLS, CALIBRATION)
SHAPE = (200, 100)


def operations(cupy):
    return len(cupy.launches) + cupy.operations


def _reducer(null, tests):
    scale = Scale(np.zeros(tests), np.ones(tests))
    binned = null in (CALIBRATION, "biclusters")
    return CountBins(scale) if binned else CountExceedances(np.zeros(tests, np.int64), scale)


def batch_counts(null, matrices, problem=None):
    """Launches, CuPy's own included, and waits: the most of the pilot's batch and the next."""
    cupy = FakeCupy(free_bytes=2**34, dry=True)
    problem, counts = replace(problem or noise_problem(SHAPE, null=null), most_at_once=matrices), []
    with closing(KernelBackend(problem, cupy, 0)) as backend:
        assert backend.batch_size() >= matrices
        for reducer, count in (keep_sums, 128), (_reducer(null, problem.tests), matrices):
            before = np.array([operations(cupy), cupy.waits])
            tally_range(backend, None, reducer, 1, 1 + count)
            counts.append([operations(cupy), cupy.waits] - before)
    return tuple(np.max(counts, axis=0).tolist())


def share_of_budget(problem, kind, matrices, null=CALIBRATION):
    """A batch's peak allocation, over what the backend allowed for it."""
    cupy = FakeCupy(free_bytes=2**34, dry=kind is KernelBackend and bool(problem.null.kernel))
    with closing(kind(problem, cupy, 0)) as backend:
        tables = cupy.pool.peak = cupy.pool.used
        tally_range(backend, matrices, _reducer(null, problem.tests), 1, 1 + matrices)
        return (cupy.pool.peak - tables) / (matrices * backend.bytes_per_matrix())


def first_self_check(null):
    """The stand-in, once a device has been opened for this null for the first time."""
    cupy = FakeCupy()
    devices.open_backend(cupy, 0, noise_problem(SHAPE, null=null)).close()
    return cupy
