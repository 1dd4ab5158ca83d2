"""Spread the matrices of a stack over threads, GPUs or Dask, a piece at a time."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_scan._common import Array, Floats
from gpu_scan.backends.base import Backend
from gpu_scan.backends.schedule import in_batches
from gpu_scan.inputs.arrays.device_arrays import as_float64
from gpu_scan.inputs.arrays.libraries import in_memory, is_instance
from gpu_scan.inputs.arrays.stacks import Stack, host_values
from gpu_scan.running.progress import Progress
from gpu_scan.running.residence import Residence
from gpu_scan.running.run import Resources, open_workers
from gpu_scan.running.stream import outcome_of
from gpu_scan.search.problem import SearchProblem

Job = Callable[[Backend, Array, int], tuple[Array, ...]]
"""Takes a batch of floats on the backend's device, and the number of its first matrix. It gives
arrays with an entry for each matrix. One that is on a device stays there, if the stack did."""

_CELLS_IN_A_TASK, _CELLS_IN_A_GPU_TASK = 2**20, 2**26
_TASKS_EACH = 3


def map_stack(job: Job, stack: Stack, problem: SearchProblem, resources: Resources) -> list[Array]:
    """Run the job on every matrix, and join its arrays. Only a few pieces are held at once."""
    home = Residence.of(stack.source)
    hardware, client = home.hardware_for(resources.hardware, resources.client), resources.client
    resident = home.on_a_device and hardware.backend == "cupy"
    with (
        Progress(resources.progress, stack.count, unit=" matrices") as progress,
        open_workers(problem, hardware, client) as workers,
    ):
        cells = _CELLS_IN_A_GPU_TASK if workers.are_gpus() else _CELLS_IN_A_TASK
        length = min(cells // math.prod(stack.shape), -(-stack.count // workers.count()))
        in_flight, parts = deque[Any](), []

        def collect() -> None:
            parts.extend(done := outcome_of(workers, in_flight.popleft()))
            progress.advance(sum(len(arrays[0]) for arrays in done))

        for start, stop in stack.ranges(max(1, length, hardware.batch or 1)):
            # Work on a device is left to the thread that has it, even a slice.
            piece = stack.source if resident else _piece(stack.source, start, stop, home, client)
            task = job, piece, range(start, stop), hardware.batch, resident
            in_flight.append(workers.submit(_work_on, *task))
            if len(in_flight) >= _TASKS_EACH * workers.count():
                collect()
        while in_flight:
            collect()
    return [home.joined(arrays) for arrays in zip(*parts, strict=True)]


def _piece(source: Any, start: int, stop: int, home: Residence, client: Any) -> Any:
    """Read a piece here, unless it is lazy and the cluster can compute it."""
    if client is not None and is_instance(source, "dask.array", "Array"):
        return client.compute(source[start:stop])
    if home.on_a_device:
        return home.run(lambda: source[start:stop].get())
    return in_memory(source[start:stop])


def matrix_of(stack: Stack, index: int, client: Any) -> Floats:
    """Bring one matrix of the stack to the host."""
    piece = _piece(stack.source, index, index + 1, Residence.of(stack.source), client)
    computed = piece.result() if is_instance(piece, "distributed", "Future") else piece
    return host_values(computed, index, stack.shape)[0]


def _work_on(
    backend: Backend, job: Job, piece: Any, numbers: range, batch: int | None, resident: bool
) -> list[tuple[Array, ...]]:
    # Under dask-cuda, a chunk may have been computed on this worker's GPU.
    on_the_device = backend.xp is not np and isinstance(piece, backend.xp.ndarray)
    first = 0 if resident else numbers.start

    def work(start: int, stop: int) -> tuple[Array, ...]:
        own = piece[start - first : stop - first]
        if on_the_device:
            values = as_float64(backend.xp, own)
        else:
            values = backend.to_device(host_values(own, start, backend.plan.shape))
        arrays = job(backend, values, start)
        if resident:
            # Another thread joins them, perhaps on a stream of its own.
            backend.synchronize()
            return arrays
        return tuple(a if isinstance(a, np.ndarray) else backend.to_host(a) for a in arrays)

    batch = batch or backend.stack_batch_size()
    return list(in_batches(backend, numbers.start, numbers.stop, batch, work))
