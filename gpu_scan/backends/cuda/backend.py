"""The two CuPy backends: one launches the kernels, and one runs NumPy's array code."""

import functools
import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from gpu_scan._common import Array
from gpu_scan.backends.arrays import ArrayBackend
from gpu_scan.backends.base import NO_SUM, Backend, Batch, SearchState
from gpu_scan.backends.cuda.source import OPTIONS, kernel_source
from gpu_scan.backends.packed import WORD, PackedBackend
from gpu_scan.search.problem import Problem

THREADS_PER_BLOCK = 128
WARPS_PER_BLOCK = THREADS_PER_BLOCK // WORD
SHARED_BYTES_PER_BLOCK = 32 * 1024
"""Under the 48 KiB that every device gives unasked. Longer axes work in global memory."""

_BLOCKS_PER_MULTIPROCESSOR = 16
_SHARE_OF_FREE_MEMORY = 0.6


@functools.cache
def _kernel(cupy: Any, name: str) -> Any:
    return cupy.RawKernel(kernel_source(), name, options=OPTIONS)


class OnDevice(Backend):
    """What it means to live on one GPU."""

    name = "cupy"
    first_work = 2**32
    longest_first_range = 1024

    def __init__(self, problem: Problem, cupy: Any, device: int) -> None:
        self.device = device
        with cupy.cuda.Device(device):
            super().__init__(problem, cupy)
            # Other threads will read these arrays, on their own streams.
            cupy.cuda.Device(device).synchronize()

    def activated(self) -> AbstractContextManager[Any]:
        return self.xp.cuda.Device(self.device)

    def to_host(self, array: Array) -> Array:
        return self.xp.asnumpy(array)

    def memory_budget(self) -> int:
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.Device(self.device).mem_info[0] + pool.free_bytes()
        if pool.get_limit():
            free = min(free, pool.get_limit() - pool.used_bytes())
        return int(free * _SHARE_OF_FREE_MEMORY)


class DeviceArrayBackend(OnDevice, ArrayBackend):
    """Slower than the kernels, and used only where they fail."""


class KernelBackend(OnDevice, PackedBackend):
    def __init__(self, problem: Problem, cupy: Any, device: int) -> None:
        super().__init__(problem, cupy, device)
        multiprocessors = cupy.cuda.Device(device).attributes["MultiProcessorCount"]
        self._resident_blocks = multiprocessors * _BLOCKS_PER_MULTIPROCESSOR
        self._workspace_ints = WARPS_PER_BLOCK * (WORD + 2) * sum(self.words)
        self._key = tuple(np.uint32(word) for word in problem.key)

    def bytes_per_matrix(self) -> int:
        stack_and_shuffle_lists = 10 * self.cells.size
        laid_out = 2 * sum(math.prod(shape) for shape in self._batch_shapes(1))
        return stack_and_shuffle_lists + laid_out + self.bytes_of_state()

    def _batch_shapes(self, count: int) -> list[tuple[int, int, int]]:
        return [(count, self.plan.shape[1 - axis], self.words[axis] * WORD) for axis in (0, 1)]

    def _launch(self, name: str, blocks: int, *arguments: Any, shared_bytes: int = 0) -> None:
        # CuPy would pass a Python int as 64 bits, and the kernels take 32.
        typed = tuple(np.int32(value) if type(value) is int else value for value in arguments)
        grid = (min(blocks, 2**20),)
        _kernel(self.xp, name)(grid, (THREADS_PER_BLOCK,), typed, shared_mem=shared_bytes)

    def _new_stack(self, numbers: Array) -> tuple[Array, int, tuple[Any, ...]]:
        """An empty stack, a grid with a thread for each cell, and the random streams."""
        stack = self.xp.empty((len(numbers), *self.plan.shape), np.int16)
        return stack, -(-int(stack.size) // THREADS_PER_BLOCK), (numbers, len(numbers), *self._key)

    def draw_sample(self, numbers: Array) -> Array:
        stack, grid, streams = self._new_stack(numbers)
        table = self.tables["levels"], self.tables["cutoffs"], len(self.tables["levels"])
        self._launch("sample", grid, stack, int(self.cells.size), *table, *streams)
        return stack

    def draw_shuffle(self, numbers: Array) -> Array:
        stack, grid, streams = self._new_stack(numbers)
        cell_of_slot, cell_count = self.tables["cell_of_slot"], int(self.cells.size)
        slots = len(cell_of_slot)
        if slots < cell_count:
            stack[...] = self.cells
        shape = (len(numbers), slots)
        lists = self.xp.full(shape, -1, np.int32), self.xp.empty(shape, np.int32)
        shuffle = (*lists, self.tables["group_start"], slots, *streams)
        self._launch("link_partners", grid, *shuffle)
        self._launch("deal", grid, stack, self.cells, cell_count, cell_of_slot, *shuffle)
        return stack

    def search(self, stack: Array, sign: int, numbers: Array) -> SearchState:
        xp, state = self.xp, self.new_state(len(stack))
        batch = self._lay_out(stack if sign > 0 else -stack)
        every_size = xp.arange(len(self.sizes), dtype=np.int64)
        self._climb(batch, state, every_size, every_size, self.plan.first_axis, numbers)
        halves, last_offered = self.sizes_of_colour, xp.full(state.sums.shape, NO_SUM, np.int64)
        for turn in range(2 * self.plan.rounds if all(map(len, halves)) else 0):
            self.raise_if_cancelled()
            targets, donors = halves[turn % 2], halves[1 - turn % 2]
            improved = state.sums > last_offered
            last_offered[:, donors] = state.sums[:, donors]
            neighbours = self.neighbours[targets]
            wanted = (self.rounds_of_size[targets] > turn // 2)[:, None]
            sources = xp.where(improved[:, neighbours] & wanted, neighbours, -1)
            self._climb(batch, state, targets, xp.ascontiguousarray(sources), -1, targets)
        return state

    def _lay_out(self, stack: Array) -> Batch:
        by_column, by_row = (self.xp.empty(s, np.int16) for s in self._batch_shapes(len(stack)))
        tiles = len(stack) * self.words[0] * self.words[1]
        self._launch("lay_out", tiles, stack, by_column, by_row, *map(int, stack.shape))
        return by_column, by_row

    def _climb(
        self,
        batch: Batch,
        state: SearchState,
        targets: Array,
        sources: Array,
        first_axis: int,
        numbers: Array,
    ) -> None:
        count, workspace_bytes = len(state.sums), 4 * self._workspace_ints
        grid = -(-count * len(targets) // WARPS_PER_BLOCK)
        in_shared = workspace_bytes <= SHARED_BYTES_PER_BLOCK
        if not in_shared:
            affordable = self.memory_budget() // 2 // workspace_bytes
            grid = max(1, min(grid, self._resident_blocks, affordable))
        spill = self.xp.empty(1 if in_shared else grid * self._workspace_ints, np.int32)
        self._launch(
            "climb",
            grid,
            *(*batch, count, *self.plan.shape),
            *(state.sums, *state.members),
            *(self.sizes, len(self.sizes), targets, len(targets)),
            *(sources, self.restarts, self.most_steps, self.plan.search.patience),
            *(first_axis, numbers, *self._key),
            *(spill, int(in_shared)),
            shared_bytes=workspace_bytes if in_shared else 0,
        )
