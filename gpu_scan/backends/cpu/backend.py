"""The Numba backend: allocates memory, and hands it to the kernels."""

import functools
import math
import threading
from typing import Any

import numpy as np
from numba.core.event import install_listener

from gpu_scan._common import Array
from gpu_scan.backends.base import Batch, SearchState
from gpu_scan.backends.cpu import climbs, curveball, draws
from gpu_scan.backends.cpu.jit import CompileNotice
from gpu_scan.backends.packed import WORD, PackedBackend
from gpu_scan.backends.probes import probe_problems
from gpu_scan.backends.schedule import null_sums
from gpu_scan.nulls.margins import Margins, cells_of
from gpu_scan.search.problem import Problem

_CACHE_LINE = 64
_BYTES_PER_BATCH = 4 * 2**20


def _aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % _CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)


class NumbaBackend(PackedBackend):
    name = "numba"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._per_thread = threading.local()
        self._from_random = self._sweep(np.arange(len(self.sizes)), self.plan.first_axis)
        self._from_neighbours = [
            np.concatenate([self._sweep(targets, axis) for axis in (0, 1)])
            for targets in self.sizes_of_colour
        ]

    def memory_budget(self) -> int:
        # Each half round revisits the whole batch, which is quicker while it stays in cache.
        return _BYTES_PER_BATCH

    @functools.cached_property
    def _slot_values(self) -> Array:
        return self.cells.ravel()[self.tables["cell_of_slot"]]

    def _copies(self, numbers: Array) -> Array:
        return np.repeat(self.cells[None], len(numbers), axis=0)

    def draw_shuffle(self, numbers: Array) -> Array:
        stack, values = self._copies(numbers), self._slot_values
        slots = self.tables["cell_of_slot"], self.tables["group_start"]
        scratch = np.empty_like(values), np.empty(2 * draws.CHUNK, np.uint32)
        draws.shuffle(stack, numbers, self.problem.key, values, *slots, *scratch)
        return stack

    def draw_sample(self, numbers: Array) -> Array:
        stack, words = self._copies(numbers), np.empty(2 * draws.CHUNK, np.uint32)
        table = self.tables["levels"], self.tables["cutoffs"]
        draws.sample(stack, numbers, self.problem.key, *table, words)
        return stack

    @functools.cached_property
    def _packed_hub(self) -> tuple[Array, Array]:
        """Its ones, and its cells that are not missing."""
        return curveball.packed(self.tables["hub"] == 1), curveball.packed(self.tables["hub"] <= 1)

    def draw_curveball(self, numbers: Array) -> Array:
        null, tables, (rows, columns) = self.problem.null, self.tables, self.plan.shape
        assert isinstance(null, Margins)
        hub, present = self._packed_hub
        states = np.repeat(hub[None], len(numbers), axis=0)
        pairing = tables["row_of_slot"], tables["group_start"], tables["pair_slots"]
        words = np.empty(max(2 * rows, columns) + 4, np.uint32)
        scratch = np.empty(rows, np.int32), np.empty_like(hub[0]), words
        bounds = null.column_bounds(columns)
        curveball.walk(
            states, present, numbers, self.problem.key, null.rounds, pairing, bounds, scratch
        )
        ones = np.unpackbits(states.view(np.uint8), axis=2, count=columns, bitorder="little")
        return np.ascontiguousarray(cells_of(ones, tables))

    def lay_out(self, stack: Array) -> Batch:
        # Fresh pages for every batch cost more than filling them, so each thread keeps its own.
        held = getattr(self._per_thread, "batch", None)
        if held is None or len(held[0]) < len(stack):
            held = [_aligned(shape, np.int16) for shape in self.batch_shapes(len(stack))]
            self._per_thread.batch = held
        by_column, by_row = (lines[: len(stack)] for lines in held)
        draws.lay_out(stack, by_column, by_row)
        return by_column, by_row

    def climb_from_random(self, batch: Batch, state: SearchState, numbers: Array) -> None:
        self._climb(batch, state, self._from_random, np.empty((0, 0, 0), np.int64), numbers)

    def climb_from_neighbours(
        self, batch: Batch, state: SearchState, targets: Array, sources: Array
    ) -> None:
        tasks = self._from_neighbours[self.plan.colours[targets[0]]]
        self._climb(batch, state, tasks, sources, np.empty(0, np.int64))

    def _sweep(self, targets: Array, axis: int) -> Array:
        """Tasks in order along one axis of the net, so that each finds its sums nearly ready."""
        order = np.lexsort((self.sizes[targets, axis], self.sizes[targets, 1 - axis]))
        return np.column_stack([targets[order], np.full_like(order, axis), order])

    def _scratch(self) -> tuple[Array, ...]:
        if held := getattr(self._per_thread, "scratch", None):
            return held
        words = max(self.words)
        # The spare word lets the kernels read masks and lists of lines in pairs.
        lanes = (words + 1) * WORD
        self._per_thread.scratch = (
            _aligned((4, lanes), np.int32),
            np.zeros((4, words + 1), np.uint32),
            _aligned((lanes,), np.int16),
            np.empty(lanes, np.uint32),
        )
        return self._per_thread.scratch

    def _climb(
        self, batch: Batch, state: SearchState, tasks: Array, sources: Array, numbers: Array
    ) -> None:
        climbs.climb(
            batch,
            state.sums,
            state.members,
            self.sizes,
            tasks,
            sources,
            self.restarts,
            self.plan.search.patience,
            numbers,
            self.problem.key,
            self._scratch(),
            self.stop_flag,
        )


@functools.cache
def load_kernels() -> None:
    """Compile or load every kernel now, in the caller's thread, where Ctrl-C can reach it."""
    with install_listener("numba:compile", CompileNotice()):
        for problem in probe_problems():
            null_sums(NumbaBackend(problem), 1, 2)
