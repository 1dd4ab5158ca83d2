"""The Numba backend: allocates memory, and hands it to the kernels."""

import functools
import math
import mmap
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, cast

import numpy as np
from numba.core.event import install_listener

from gpu_scan._common import Array
from gpu_scan.backends.base import BYTES_PER_SUM, NO_SUM, SearchState
from gpu_scan.backends.cpu import climbs, curveball, draws, layout
from gpu_scan.backends.cpu.block_sums import block_sums
from gpu_scan.backends.cpu.jit import CompileNotice
from gpu_scan.backends.cpu.sums import FIRST_KEPT, FULL, PADDING, record_length
from gpu_scan.backends.packed import WORD, PackedBackend, packed_hub
from gpu_scan.inputs.values.grid import bits_of_a_layer
from gpu_scan.nulls.flips import Flips, by_sample_in
from gpu_scan.nulls.margins import Margins, cells_of
from gpu_scan.nulls.rotations import Rotations
from gpu_scan.search.problem import SearchProblem

_CACHE_LINE, _HUGE_PAGE = 64, 2**21
_SPARE_WORDS = 4 * draws.COUNTERS
_BYTES_PER_BATCH = 8 * 2**20
_STACK_CELLS_AT_ONCE = 2**18
"""Their floats stay in the cache while they are rounded."""
_LEAST_ROOM_FOR_SUMS = 32 * 2**20
_ROOM_FOR_SUMS_PER_CELL = 4


def _own_pages(size: int) -> Array:
    """Unlike a thread's heap, these go back to the system when they are freed."""
    try:
        pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError from error
    with suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, np.uint8)


def _aligned(shape: Sequence[int], dtype: Any) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8) if size < _HUGE_PAGE else _own_pages(size)
    skip = -raw.ctypes.data % _CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)


class NumbaBackend(PackedBackend):
    name = "numba"

    def __init__(self, problem: SearchProblem) -> None:
        super().__init__(problem)
        plan, self.sizes = self.plan, self.to_device(self.plan.sizes)
        self._per_thread = threading.local()
        self._cell_type = np.int8 if problem.in_bytes else np.int16
        self._record_lengths = [record_length(*self.words), record_length(*self.words[::-1])]
        room = max(_LEAST_ROOM_FOR_SUMS, _ROOM_FOR_SUMS_PER_CELL * self.cells.size)
        self._kept = min(len(self.sizes), max(1, room // (4 * sum(self._record_lengths))))
        """Sizes share records where there is no room for one each. That costs only time."""
        sweeps = [self._sweep(np.arange(len(self.sizes)), self.plan.first_axis)] + [
            np.concatenate([self._sweep(targets, axis) for axis in (0, 1)])
            for targets in (np.flatnonzero(plan.colours == colour) for colour in (0, 1))
        ]
        self._schedule = climbs.Schedule(
            sizes=self.sizes,
            restarts=self.to_device(plan.restarts),
            neighbours=self.to_device(plan.neighbours),
            rounds_of_size=self.to_device(plan.rounds_of_size),
            most_steps=self.to_device(plan.most_steps),
            record_of_size=FIRST_KEPT + np.arange(len(self.sizes)) % self._kept,
            tasks=np.concatenate(sweeps),
            sweep_starts=np.cumsum([0, *map(len, sweeps)]),
            rounds=self.plan.rounds,
            patience=self.plan.search.patience,
        )

    def memory_budget(self) -> int:
        return _BYTES_PER_BATCH

    def bytes_per_matrix(self) -> int:
        # Matrices are laid out one at a time, in the thread's scratch.
        return 2 * self.cells.size + len(self.sizes) * (4 * sum(self.words) + BYTES_PER_SUM)

    @functools.cached_property
    def _slots(self) -> tuple[list[Array], bool]:
        """Their values in each view, and whether they are just the cells in order."""
        cell_of_slot = self.tables["cell_of_slot"]
        in_order = len(cell_of_slot) == self.cells.size and bool(
            (cell_of_slot[1:] > cell_of_slot[:-1]).all()
        )
        places = slice(None) if in_order else cell_of_slot
        return [cells.ravel()[places] for cells, _ in self.views], in_order

    def _blanks(self, numbers: Array) -> Array:
        return np.empty((len(numbers), *self.cells.shape), np.int16)

    def draw(self, numbers: Array, view: int = 0) -> Array:
        if self.problem.null and self.problem.null.kernel == "shuffle":
            return self.draw_shuffle(numbers, view)
        return super().draw(numbers, view)

    def draw_shuffle(self, numbers: Array, view: int = 0) -> Array:
        values, in_order = self._slots[0][view], self._slots[1]
        stack = self._blanks(numbers)
        if len(values) < self.cells.size:
            stack[:] = self.views[view][0]
        slots = self.tables["cell_of_slot"], self.tables["group_start"]
        deck = np.empty(0 if in_order else len(values), np.int16)
        words = np.empty(3 * draws.CHUNK, np.uint32)
        draws.shuffle(stack, numbers, self.problem.key, values, *slots, deck, words)
        return stack

    def draw_sample(self, numbers: Array) -> Array:
        stack, words = self._blanks(numbers), np.empty(2 * draws.CHUNK, np.uint32)
        table = self.tables["levels"], self.tables["cutoffs"]
        draws.sample(stack, numbers, self.problem.key, *table, words)
        return stack

    @functools.cached_property
    def _by_sample(self) -> tuple[Array, Array, Array]:
        """The cells and which are present, a row a sample, and each sample's stratum."""
        lines = np.ascontiguousarray(cast(Flips, self.problem.null).by_sample(self.cells))
        return lines, *by_sample_in(self.tables, lines.shape)

    def draw_flips(self, numbers: Array) -> Array:
        lines, present, stratum_of = self._by_sample
        stack = np.empty((len(numbers), *lines.shape), np.int16)
        totals = np.empty((stratum_of.max() + 1, 2, lines.shape[1]), np.int32)
        words = np.empty(len(lines) + _SPARE_WORDS, np.uint32)
        draws.flip(stack, numbers, self.problem.key, lines, present, stratum_of, totals, words)
        return np.ascontiguousarray(cast(Flips, self.problem.null).by_sample(stack))

    @functools.cached_property
    def _packed_hub(self) -> tuple[Array, Array]:
        return packed_hub(self.tables["hub"], np.int64)

    def draw_curveball(self, numbers: Array) -> Array:
        null, tables, (rows, columns) = self.problem.null, self.tables, self.plan.shape
        assert isinstance(null, Margins)
        hub, present = self._packed_hub
        states = np.repeat(hub[None], len(numbers), axis=0)
        pairing = tables["row_of_slot"], tables["group_start"], tables["pair_slots"]
        words = np.empty(max(2 * rows, columns) + _SPARE_WORDS, np.uint32)
        scratch = np.empty(rows, np.int32), np.empty_like(hub[0]), words
        bounds = null.column_bounds(columns)
        curveball.walk(
            states, present, numbers, self.problem.key, null.rounds, pairing, bounds, scratch
        )
        ones = np.unpackbits(states.view(np.uint8), axis=2, count=columns, bitorder="little")
        return np.ascontiguousarray(cells_of(ones, tables))

    @functools.cached_property
    def _hub(self) -> Array:
        return self.tables["hub"].astype(self._cell_type, copy=False)

    def draw_rotations(self, numbers: Array) -> Array:
        axes, (rows, columns) = cast(Rotations, self.problem.null).axes, self.plan.shape
        stack = np.empty((len(numbers), rows, columns), self._cell_type)
        if not hasattr(self._per_thread, "spare"):
            self._per_thread.spare = np.empty((rows, columns), self._cell_type)
        bounds = self.tables["bounds 0"], self.tables["bounds 1"]
        words = np.empty(
            max(rows * len(bounds[0]), columns * len(bounds[1])) + _SPARE_WORDS, np.uint32
        )
        turns, spare = (0 in axes, 1 in axes), self._per_thread.spare
        layout.rotations(stack, numbers, self.problem.key, self._hub, turns, bounds, spare, words)
        return stack

    def search(self, stack: Array, sign: int, numbers: Array) -> SearchState:
        shape = (len(stack), len(self.sizes))
        rows, columns = (np.zeros((*shape, words), np.uint32) for words in self.words)
        state = SearchState(np.full(shape, NO_SUM, np.int64), (rows, columns))
        climbs.search(
            stack.astype(self._cell_type, copy=False),
            sign,
            numbers,
            self.problem.key,
            self._schedule,
            self._scratch(),
            state.sums,
            state.members,
            self.stop_flag,
        )
        return state

    def stack_batch_size(self) -> int:
        return max(1, _STACK_CELLS_AT_ONCE // self.cells.size)

    def room_to_round(self, count: int) -> Array:
        return self._floats(2 * count * self.cells.size).reshape(2, count, -1)

    def _floats(self, count: int) -> Array:
        if len(getattr(self._per_thread, "floats", ())) < count:
            self._per_thread.floats = np.empty(count)
        return self._per_thread.floats[:count]

    def block_sums(self, values: Array, rows: Array, columns: Array) -> Array:
        cells, sums = self.cells.size, np.zeros(rows.shape[:2])
        lists = (np.empty(length, np.int64) for length in self.plan.shape)
        room = *self._floats(2 * cells).reshape(2, -1), np.empty(self.plan.shape[1]), *lists
        block_sums(values.reshape(-1, cells), (rows, columns), bits_of_a_layer(cells), room, sums)
        return sums

    def _sweep(self, targets: Array, axis: int) -> Array:
        """Tasks in order along one axis of the net, so that each finds its donors in the cache."""
        order = np.lexsort((self.sizes[targets, axis], self.sizes[targets, 1 - axis]))
        return np.column_stack([targets[order], np.full_like(order, axis)])

    def release_scratch(self) -> None:
        vars(self._per_thread).clear()

    def _scratch(self) -> climbs.Scratch:
        # Fresh pages for every batch cost more than filling them, so each thread keeps its own.
        if held := getattr(self._per_thread, "scratch", None):
            return held
        padded, longest = [words * WORD for words in self.words], max(self.words)
        records = [_aligned((FIRST_KEPT + self._kept, n), np.int32) for n in self._record_lengths]
        for axis, length in enumerate(self.plan.shape):
            records[axis][:, length : padded[axis]] = PADDING
            everything = np.packbits(np.ones(self.plan.shape[1 - axis], bool), bitorder="little")
            records[axis][FULL, padded[axis] :].view(np.uint8)[: len(everything)] = everything
        lines = _aligned(padded[::-1], self._cell_type), _aligned(padded, self._cell_type)
        self._per_thread.scratch = climbs.Scratch(
            lines=lines,
            records=(records[0], records[1]),
            # The spare word lets masks be read in pairs.
            masks=np.zeros((2, longest + 2 - longest % 2), np.uint32),
            line_list=np.empty(2 * (longest * WORD + 1), np.int32),
            drawn=np.empty(longest * WORD, np.uint32),
            spare=np.zeros(2 * WORD, self._cell_type),
            improved_in=np.empty(len(self.sizes), np.int64),
        )
        return self._per_thread.scratch


def with_its_kernels(problem: SearchProblem) -> NumbaBackend:
    """Compile or load just those that it needs, in the caller's thread, where Ctrl-C reaches."""
    backend, none = NumbaBackend(problem), np.zeros(0, np.int64)
    with install_listener("numba:compile", CompileNotice()):
        if problem.null and hasattr(backend, f"draw_{problem.null.kernel}"):
            backend.draw(none)
        backend.search(backend.cells[None][:0], 1, none)
    backend.release_scratch()
    return backend
