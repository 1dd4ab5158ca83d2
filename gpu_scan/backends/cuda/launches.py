"""Pack kernels' arguments, and launch them in pieces of bounded work."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_scan.backends.cuda.source import OPTIONS

WORK_PER_LAUNCH = 2**34
"""Work is counted in cells summed. A display's watchdog ends a launch that takes 2 s."""
MOST_QUEUED = 8
"""Launches of that much work. Ctrl-C waits for them, and the device idles if there are too few."""
MOST_BLOCKS = 2**20


def typed(value: Any) -> Any:
    """CuPy would pass a Python int as 64 bits, and the kernels take 32."""
    return np.int32(value) if type(value) is int else value


def struct(*members: Any) -> NDArray[Any]:
    """CuPy passes a host array of one element by value. A device array becomes its address."""
    values = [
        m if isinstance(m, np.generic) else np.uint64(m.data.ptr) for m in map(typed, members)
    ]
    layout = np.dtype([("", value.dtype) for value in values], align=True)
    return np.array([tuple(values)], layout)


@functools.cache
def _kernel(cupy: Any, source: str, name: str) -> Any:
    return cupy.RawKernel(source, name, options=OPTIONS)


def per_launch(work_each: int) -> int:
    return max(1, WORK_PER_LAUNCH // work_each)


class Program:
    """The kernels of one source. Each loops over its work, so any grid is right."""

    def __init__(self, cupy: Any, source: str, threads: int) -> None:
        self._cupy, self._source, self._threads = cupy, source, threads

    def in_blocks(self, name: str, blocks: int, *arguments: Any, shared_bytes: int = 0) -> None:
        grid, block = (max(1, min(blocks, MOST_BLOCKS)),), (self._threads,)
        _kernel(self._cupy, self._source, name)(
            grid, block, tuple(map(typed, arguments)), shared_mem=shared_bytes
        )

    def resident_blocks(self, name: str, shared_bytes: int) -> int:
        """Ask the device how many blocks of this kernel one multiprocessor holds at once."""
        function = _kernel(self._cupy, self._source, name).kernel.ptr
        occupancy = self._cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor
        return max(1, occupancy(function, self._threads, shared_bytes))

    def in_threads(self, name: str, threads: int, *arguments: Any) -> None:
        self.in_blocks(name, -(-int(threads) // self._threads), *arguments)


class Queue:
    """Counts the work that a device has been given since it was last waited for."""

    def __init__(self) -> None:
        self._work = 0

    def emptied(self) -> None:
        self._work = 0

    def pieces(self, count: int, work_each: int, wait: Callable[[], None]) -> Iterator[slice]:
        step = per_launch(work_each)
        for first in range(0, count, step):
            last = min(first + step, count)
            if self._work >= MOST_QUEUED * WORK_PER_LAUNCH:
                wait()
                self.emptied()
            self._work += (last - first) * work_each
            yield slice(first, last)
