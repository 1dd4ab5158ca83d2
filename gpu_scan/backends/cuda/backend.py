"""The CUDA backend: allocates a batch's memory, and launches its draw and its search."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays, Integers
from gpu_scan.backends.base import BYTES_PER_SUM, SearchState
from gpu_scan.backends.cuda.draws import Piece, draw_for
from gpu_scan.backends.cuda.geometry import FEW_RESTARTS, STARTS, TRIALS, Geometry
from gpu_scan.backends.cuda.launches import Program, Queue, per_launch, struct
from gpu_scan.backends.cuda.on_device import OnDevice
from gpu_scan.backends.cuda.source import draws_source, search_source
from gpu_scan.backends.packed import WORD, PackedBackend
from gpu_scan.search.problem import SearchProblem

MOST_TRIALS = 2**20
"""Random starts whose sums are held at once."""

_WORK_PER_CELL_DRAWN = 128
_WORK_PER_LINE_RANKED = 16
_THREADS_TO_DRAW = 128
_FULL_BATCH = 4096
_LEAST_ROOM_FOR_SUMS = 2**22
_ROOM_FOR_SUMS_PER_CELL = 16


class KernelBackend(OnDevice, PackedBackend):
    def __init__(
        self, problem: SearchProblem, cupy: Any, device: int, most_blocks: int | None = None
    ) -> None:
        """By default, the search has as many blocks as the device holds at once."""
        self._draw = draw_for(problem)
        super().__init__(problem, cupy, device)
        plan, self.geometry = self.plan, Geometry.of(self.plan.shape, problem.in_bytes)
        self._draws = Program(cupy, draws_source(), _THREADS_TO_DRAW)
        self._search = Program(cupy, search_source(self.geometry), self.geometry.threads)
        self._queue = Queue()
        self._key = tuple(np.uint32(word) for word in problem.key)
        efforts = plan.restarts, plan.rounds_of_size, plan.most_steps
        table = np.column_stack([plan.sizes, plan.neighbours, *efforts])
        self._table = self.to_device(table.astype(np.int32))
        self._turns = 2 * plan.rounds if (plan.neighbours >= 0).any() else 0
        self._crowded = self._tasks(plan.restarts > FEW_RESTARTS, 1)
        own_starts = np.where(plan.restarts > FEW_RESTARTS, 1, plan.restarts)
        self._starts = self._tasks(plan.restarts > 0, own_starts)
        self._colours = [self._tasks(plan.colours == colour, 1) for colour in (0, 1)]
        room = max(_LEAST_ROOM_FOR_SUMS, _ROOM_FOR_SUMS_PER_CELL * problem.cells.size)
        self._keeps = self._turns > 0 and 4 * self.geometry.record_ints * len(plan.sizes) <= room
        attributes = cupy.cuda.Device(device).attributes
        self.group = self.geometry.group(self._keeps * len(plan.sizes), attributes["L2CacheSize"])
        self._plan = struct(
            self._table, len(plan.sizes), plan.search.patience, plan.first_axis, self.group
        )
        on_each = self._search.resident_blocks("climb", self.geometry.shared_bytes)
        self._resident_blocks = most_blocks or attributes["MultiProcessorCount"] * on_each
        self._finished = self.to_device(np.zeros(1, np.int32))
        self._work_to_draw = _WORK_PER_CELL_DRAWN * math.prod(self.words) * WORD**2
        self._room_to_draw = self._draw.room() if self._draw else {}
        self._arrays: dict[str, Array] = {}
        self._capacity = 0
        self._chosen_for: Array = None

    def own_tables(self, cells: Array, tables: Arrays) -> Arrays:
        return self._draw.tables(cells, tables) if self._draw else tables

    def _tasks(self, chosen: Array, climbs: Integers | int) -> dict[str, Any]:
        """Give the chosen sizes, the costliest first, and the mean work of one's task."""
        shape, targets = self.plan.shape, np.flatnonzero(chosen)
        work = climbs * (self.plan.sizes @ shape[::-1] + _WORK_PER_LINE_RANKED * sum(shape))
        targets = targets[np.argsort(-work[targets], kind="stable")]
        mean = int(work[targets].mean()) if len(targets) else 1
        return {"targets": self.to_device(targets.astype(np.int32)), "work": mean}

    # Memory

    def _shapes(self, count: int) -> dict[str, tuple[tuple[int, ...], Any]]:
        """The arrays of a batch."""
        (rows, columns), sizes, geometry = self.plan.shape, len(self.plan.sizes), self.geometry
        trials = min(count * len(self._crowded["targets"]) * self._span(1), MOST_TRIALS)
        stored = np.int8 if geometry.in_bytes else np.int16
        spilled = 0 if geometry.shared_bytes else min(self._resident_blocks, count * sizes + trials)
        return {
            **{name: ((count, n), dtype) for name, (n, dtype) in self._room_to_draw.items()},
            "stack": ((count * bool(self._draw), rows, columns), np.int16),
            "by_column": ((count, columns, self.words[0] * WORD), stored),
            "by_row": ((count, rows, self.words[1] * WORD), stored),
            "best_rows": ((count, sizes, self.words[0]), np.uint32),
            "best_columns": ((count, sizes, self.words[1]), np.uint32),
            "improved_in": ((count, sizes), np.int32),
            "winners": ((count, sizes), np.int32),
            "kept": ((count, sizes, geometry.record_ints * self._keeps), np.int32),
            "trials": ((max(trials, count * len(self._crowded["targets"])),), np.int64),
            "spill": ((spilled, geometry.workspace_ints), np.int32),
        }

    def bytes_per_matrix(self) -> int:
        arrays = self._shapes(1).values()
        held = sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in arrays)
        in_array_code = 0 if self._draw else self.bytes_to_draw()
        return held + in_array_code + BYTES_PER_SUM * self.problem.tests

    def batch_size(self) -> int:
        sizes = len(self.plan.sizes)
        in_one_launch = per_launch(max(self._work_to_draw, sizes * self._starts["work"]))
        countable = max(1, 2**30 // sizes)
        return min(super().batch_size(), max(_FULL_BATCH, in_one_launch), countable)

    def _reserve(self, count: int) -> dict[str, Array]:
        """Arrays for the run's largest batch, made when first needed."""
        if count > self._capacity:
            largest = min(self.batch_size(), self.batch_limit, self.problem.most_at_once)
            self._arrays, self._capacity, self._chosen_for = {}, 0, None
            try:
                self._allocate(max(count, largest))
            except MemoryError:
                self.batch_limit = max(count, largest // 2)
                if count >= largest:
                    raise
        return self._arrays or self._reserve(count)

    def _allocate(self, count: int) -> None:
        self.xp.get_default_memory_pool().free_all_blocks()
        self._arrays = {name: self.xp.empty(*kind) for name, kind in self._shapes(count).items()}
        self._capacity = count

    # Launches

    def _pieces(self, count: int, work_each: int) -> Iterator[slice]:
        for part in self._queue.pieces(count, work_each, self.synchronize):
            self.raise_if_cancelled()
            yield part

    def to_host(self, array: Array) -> Array:
        self._queue.emptied()
        return super().to_host(array)

    def _streams(self, numbers: Array) -> Array:
        return struct(numbers, len(numbers), *self._key)

    def _batch(self, part: slice = slice(None)) -> Array:
        return struct(
            self._arrays["by_column"][part], self._arrays["by_row"][part], *self.plan.shape
        )

    def _blocks(self, sums: Array) -> Array:
        names = "best_rows", "best_columns", "improved_in", "kept"
        return struct(sums, *(self._arrays[name] for name in names), int(self._keeps))

    def _trials(self, first_restart: int, span: int) -> Array:
        return struct(self._arrays["trials"], self._arrays["winners"], first_restart, span)

    def draw(self, numbers: Array, view: int = 0) -> Array:
        """The stack is overwritten by the next draw."""
        if not self._draw:
            return super().draw(numbers, view)
        arrays, (cells, tables) = self._reserve(len(numbers)), self.views[view]
        shared = view > 0 and self._chosen_for is numbers
        for part in self._pieces(len(numbers), self._work_to_draw):
            room = {name: arrays[name][part] for name in self._room_to_draw}
            streams = self._streams(numbers[part])
            piece = Piece(self._draws, arrays["stack"][part], streams, room, cells, tables)
            if not shared:
                self._draw.choose(piece)
            self._draw.fill(piece)
        self._chosen_for = numbers
        return arrays["stack"][: len(numbers)]

    def search(self, stack: Array, sign: int, numbers: Array) -> SearchState:
        """The members are overwritten by the next search."""
        count, arrays = len(stack), self._reserve(len(stack))
        for part in self._pieces(count, self._work_to_draw):
            matrices, batch = stack[part], self._batch(part)
            tiles = len(matrices) * math.prod(self.words)
            self._search.in_blocks("lay_out", tiles, matrices, batch, len(matrices), sign)
        sums = self.xp.empty((count, len(self.plan.sizes)), np.int64)
        self._try_starts(sums, numbers)
        self._climb(sums, numbers, self._starts, STARTS)
        for turn in range(self._turns):
            self._climb(sums, numbers, self._colours[turn % 2], turn)
        return SearchState(sums, (arrays["best_rows"][:count], arrays["best_columns"][:count]))

    def _span(self, count: int) -> int:
        """The restarts of each crowded size that are tried at once."""
        room = MOST_TRIALS // max(1, count * len(self._crowded["targets"]))
        return max(1, min(room, int(self.plan.restarts.max())))

    def _try_starts(self, sums: Array, numbers: Array) -> None:
        count, targets, span = len(sums), self._crowded["targets"], self._span(len(sums))
        for first in range(0, int(self.plan.restarts.max()) if len(targets) else 0, span):
            self._climb(sums, numbers, self._crowded, TRIALS, first, span)
            self._search.in_threads(
                *("pick_winners", count * len(targets)),
                *(self._blocks(sums), self._plan, self._trials(first, span)),
                *(struct(targets, len(targets), TRIALS, 0, 0, self._finished), count),
            )

    def _climb(
        self,
        sums: Array,
        numbers: Array,
        tasks: dict[str, Any],
        turn: int,
        first_restart: int = 0,
        span: int = 1,
    ) -> None:
        geometry, spill, targets = self.geometry, self._arrays["spill"], tasks["targets"]
        shared = self._batch(), self._blocks(sums), self._plan, self._streams(numbers)
        for part in self._pieces(len(sums) * len(targets) * span, tasks["work"]):
            blocks = -(-(part.stop - part.start) // geometry.teams)
            self._search.in_blocks(
                *("climb", min(blocks, len(spill) or self._resident_blocks), *shared),
                self._trials(first_restart, span),
                struct(targets, len(targets), turn, part.start, part.stop, self._finished),
                spill,
                shared_bytes=geometry.shared_bytes,
            )
