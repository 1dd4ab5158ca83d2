"""The unit of work, and the threads that run it on this machine."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from queue import SimpleQueue
from time import perf_counter
from typing import Any, Protocol

from gpu_scan._common import Array
from gpu_scan.backends.base import Backend
from gpu_scan.backends.registry import Hardware
from gpu_scan.backends.schedule import (
    SCAN,
    BestBySize,
    Statistic,
    in_batches,
    null_sums,
)
from gpu_scan.running.blas import one_blas_thread
from gpu_scan.running.pace import Timing
from gpu_scan.search.problem import SearchProblem
from gpu_scan.stats.tally import Reducer, Tally


def _timing(
    backend: Backend, batch: int | None, matrices: int, began: float, drawing: float | None = None
) -> Timing:
    full = min(batch or backend.batch_size(), backend.batch_limit) if backend.has_latency else None
    return Timing(matrices, perf_counter() - began, backend.name, full, drawing)


def tally_range(
    backend: Backend,
    batch: int | None,
    reducer: Reducer,
    start: int,
    stop: int,
    statistic: Statistic = SCAN,
) -> tuple[Tally, Timing]:
    """Tally null matrices start..stop-1. Everything that spreads or saves work builds on this."""
    began, drawing = perf_counter(), []

    def time_first_draw(stack: Array) -> Array:
        if backend.has_latency and not backend.draw_was_timed:
            backend.synchronize()
            backend.draw_was_timed = True
            drawing.append((perf_counter() - began) * len(backend.views))
        return stack

    def tally_batch(first: int, last: int) -> Tally:
        sums = null_sums(backend, first, last, statistic, time_first_draw)
        return reducer(sums, backend.xp, backend.to_host)

    tally = sum(in_batches(backend, start, stop, batch, tally_batch), Tally())
    return tally, _timing(backend, batch, stop - start, began, *drawing)


def observe(backend: Backend, batch: int | None, statistic: Statistic) -> tuple[BestBySize, Timing]:
    began = perf_counter()
    (best,) = in_batches(backend, 0, 1, 1, lambda *_: statistic.observed(backend))
    # The guard comes next, and needs the room.
    backend.release_scratch()
    return best, _timing(backend, batch, 1, began)


class Workers(Protocol):
    """Runs `function(backend, *arguments)` somewhere that holds the problem."""

    seconds_per_range: float
    first_range: int
    ranges_each: int
    """In flight, for each worker."""

    has_latency: bool
    """Whether they are known to be GPUs, which want large pieces of work."""

    def count(self) -> int: ...

    def are_gpus(self) -> bool:
        """Find that out, which for a cluster means asking its workers."""
        ...

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any: ...

    def finished_within(self, future: Any, seconds: float) -> bool: ...

    def close(self) -> None: ...


class Threads:
    """The caller's thread only waits, so it is always free to answer Ctrl-C."""

    seconds_per_range = 0.25
    ranges_each = 2

    def __init__(self, problem: SearchProblem, hardware: Hardware) -> None:
        self._backends = hardware.open(problem)
        self.first_range = self._backends[0].first_range
        self.has_latency = self._backends[0].has_latency
        self._idle: SimpleQueue[Backend] = SimpleQueue()
        for backend in self._backends:
            self._idle.put(backend)
        self._cleanup = ExitStack()
        if self._backends[0].name == "numpy":
            # Each thread has a core; BLAS's own threads would only fight them for it.
            self._cleanup.enter_context(one_blas_thread())
        self._pool = ThreadPoolExecutor(len(self._backends), thread_name_prefix="gpu_scan")

    def count(self) -> int:
        return len(self._backends)

    def are_gpus(self) -> bool:
        return self._backends[0].has_latency

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._pool.submit(self._call, function, arguments)

    def _call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        backend = self._idle.get()
        try:
            with backend.activated():
                return function(backend, *arguments)
        finally:
            self._idle.put(backend)

    def finished_within(self, future: Any, seconds: float) -> bool:
        return bool(wait([future], seconds).done)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        with self._cleanup:
            for backend in self._backends:
                backend.cancel()
            for backend in self._backends:
                backend.close()
