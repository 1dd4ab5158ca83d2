"""Count what the real PTX does for one permutation, and share its tasks out as a GPU would."""

import heapq
from collections import defaultdict
from dataclasses import replace

import numpy as np

from gpu_scan.backends.arrays import ArrayBackend
from gpu_scan.backends.cuda.backend import KernelBackend
from gpu_scan.backends.schedule import null_sums
from tests.support.cuda.fake_cupy import FakeCupy
from tests.support.ptx.runner import SECTOR_BYTES, Runner, Work


def launches_for(problem, matrices, architecture=80, multiprocessors=1):
    """Draw and search that many null matrices, and check the sums against NumPy's."""
    cupy = FakeCupy(free_bytes=2**34, multiprocessors=multiprocessors)
    cupy.run_kernel = runner = Runner(architecture)
    backend = KernelBackend(replace(problem, most_at_once=matrices), cupy, 0)
    sums = null_sums(backend, 1, 1 + matrices).get()
    np.testing.assert_array_equal(sums, null_sums(ArrayBackend(problem), 1, 1 + matrices))
    return runner.launches


def by_kernel(launches):
    """Give each kernel's warp instructions, and its bytes of requests to global memory."""
    totals = defaultdict(lambda: np.zeros(2, np.int64))
    for launch in launches:
        totals[launch.name] += launch.of_line.sum(axis=0) * [1, SECTOR_BYTES]
    return dict(totals)


def _climbs(launches):
    """Yield each launch of `climb`, its turn, and the matrix and size of each task in order."""
    for launch in (launch for launch in launches if launch.name == "climb"):
        (_, matrices, *_), (*_, span), (targets, _, turn, first, last, _) = launch.arguments[3:6]
        assert span == 1
        each = launch.arguments[2][-1]
        groups = np.split(np.arange(matrices), range(each, matrices, each))
        tasks = [(b, size) for group in groups for size in targets for b in group]
        yield launch, int(turn), tasks[first:last]


def task_costs(problem, matrices):
    """Give the instructions of each turn, matrix and size, where a team is a whole block."""
    costs = {}
    for launch, turn, tasks in _climbs(launches_for(problem, matrices, multiprocessors=2**20)):
        costs |= {(turn, *task): n for task, n in zip(tasks, launch.of_block[:, 0], strict=True)}
    return costs


def slowest_over_mean(problem, costs, matrices, multiprocessors):
    """Play out a batch's launches, with each task going to the first block that is free.

    The matrices take their costs in turn from those that were measured.
    """
    cupy, launches = FakeCupy(free_bytes=2**36, dry=True, multiprocessors=multiprocessors), []

    def note(source, name, grid, block, arguments, *_, **__):
        launches.append(Work(name, [], None, np.zeros(grid), arguments))
        return 0, 0

    cupy.run_kernel = note
    null_sums(KernelBackend(replace(problem, most_at_once=matrices), cupy, 0), 1, 1 + matrices)
    measured, slowest, mean = 1 + max(b for _, b, _ in costs), 0, 0
    for launch, turn, tasks in _climbs(launches):
        ends = launch.of_block.tolist()
        for b, size in tasks:
            heapq.heapreplace(ends, ends[0] + costs[turn, b % measured, size])
        slowest, mean = slowest + max(ends), mean + np.mean(ends)
    return slowest / mean
