"""The CUDA backend: allocates memory, and launches the kernels in pieces of bounded work."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_scan._common import Array, Integers
from gpu_scan.backends.base import SearchState
from gpu_scan.backends.cuda.arguments import struct, typed
from gpu_scan.backends.cuda.geometry import FEW_RESTARTS, STARTS, TRIALS, Geometry
from gpu_scan.backends.cuda.on_device import OnDevice
from gpu_scan.backends.cuda.source import OPTIONS, draws_source, search_source
from gpu_scan.backends.packed import WORD, PackedBackend
from gpu_scan.search.problem import SearchProblem

WORK_PER_LAUNCH = 2**34
"""Work is counted in cells summed. A display's watchdog ends a launch that takes 2 s."""
MOST_BLOCKS = 2**20
MOST_TRIALS = 2**20
"""Random starts whose sums are held at once."""

_WORK_PER_CELL_DRAWN = 128
_WORK_PER_LINE_RANKED = 16
_FULL_BATCH = 4096
_LEAST_ROOM_FOR_SUMS = 2**22
_ROOM_FOR_SUMS_PER_CELL = 16


@functools.cache
def _kernel(cupy: Any, source: str, name: str) -> Any:
    return cupy.RawKernel(source, name, options=OPTIONS)


class KernelBackend(OnDevice, PackedBackend):
    def __init__(self, problem: SearchProblem, cupy: Any, device: int) -> None:
        super().__init__(problem, cupy, device)
        plan, self.geometry = self.plan, Geometry.of(self.plan.shape)
        self._draws, self._search = draws_source(), search_source(self.geometry)
        self._key = tuple(np.uint32(word) for word in problem.key)
        efforts = plan.restarts, plan.rounds_of_size, plan.most_steps
        table = np.column_stack([plan.sizes, plan.neighbours, *efforts])
        self._table = self.to_device(table.astype(np.int32))
        self._plan = struct(self._table, len(plan.sizes), plan.search.patience, plan.first_axis)
        self._turns = 2 * plan.rounds if (plan.neighbours >= 0).any() else 0
        self._crowded = self._tasks(plan.restarts > FEW_RESTARTS, 1)
        own_starts = np.where(plan.restarts > FEW_RESTARTS, 1, plan.restarts)
        self._starts = self._tasks(plan.restarts > 0, own_starts)
        self._colours = [self._tasks(plan.colours == colour, 1) for colour in (0, 1)]
        room = max(_LEAST_ROOM_FOR_SUMS, _ROOM_FOR_SUMS_PER_CELL * problem.cells.size)
        self._keeps = self._turns > 0 and 4 * self.geometry.record_ints * len(plan.sizes) <= room
        multiprocessors = cupy.cuda.Device(device).attributes["MultiProcessorCount"]
        self._spill_blocks = multiprocessors * self.geometry.resident_blocks
        self._drawn_at_once = max(1, WORK_PER_LAUNCH // _WORK_PER_CELL_DRAWN // self._padded_cells)
        self._arrays: dict[str, Array] = {}
        self._capacity = self._queued_work = 0

    def _tasks(self, chosen: Array, climbs: Integers | int) -> dict[str, Any]:
        """The chosen sizes, and the mean work of one's task."""
        shape, targets = self.plan.shape, np.flatnonzero(chosen)
        work = climbs * (self.plan.sizes @ shape[::-1] + _WORK_PER_LINE_RANKED * sum(shape))
        mean = int(work[targets].mean()) if len(targets) else 1
        return {"targets": self.to_device(targets.astype(np.int32)), "work": mean}

    @property
    def _padded_cells(self) -> int:
        return math.prod(self.words) * WORD**2

    # Memory

    def _shapes(self, count: int) -> dict[str, tuple[tuple[int, ...], Any]]:
        """The arrays of a batch."""
        (rows, columns), sizes, geometry = self.plan.shape, len(self.plan.sizes), self.geometry
        slots = len(self.problem.tables.get("cell_of_slot", ()))
        lists = (min(count, self._drawn_at_once), slots), np.int32
        trials = min(count * len(self._crowded["targets"]) * self._span(1), MOST_TRIALS)
        spilled = 0 if geometry.shared_bytes else min(self._spill_blocks, count * sizes + trials)
        return {
            "stack": ((count, rows, columns), np.int16),
            "head": lists,
            "next": lists,
            "by_column": ((count, columns, self.words[0] * WORD), np.int16),
            "by_row": ((count, rows, self.words[1] * WORD), np.int16),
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
        # A null that is drawn in array code needs about as much as the shuffle's lists.
        drawn_elsewhere = 0 if "cell_of_slot" in self.problem.tables else 8 * self.cells.size
        return held + drawn_elsewhere + 48 * len(self.plan.sizes)

    def batch_size(self) -> int:
        sizes = len(self.plan.sizes)
        in_one_launch = min(self._drawn_at_once, WORK_PER_LAUNCH // (sizes * self._starts["work"]))
        countable = max(1, 2**30 // sizes)
        return min(super().batch_size(), max(_FULL_BATCH, in_one_launch), countable)

    def _reserve(self, count: int) -> dict[str, Array]:
        """Arrays for the run's largest batch, made when first needed."""
        if count > self._capacity:
            largest = min(self.batch_size(), self.batch_limit, self.problem.most_at_once)
            self._arrays, self._capacity = {}, 0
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

    def _launch(
        self, source: str, name: str, blocks: int, *arguments: Any, shared_bytes: int = 0
    ) -> None:
        grid, block = (max(1, min(blocks, MOST_BLOCKS)),), (self.geometry.threads,)
        _kernel(self.xp, source, name)(
            grid, block, tuple(map(typed, arguments)), shared_mem=shared_bytes
        )

    def _pieces(self, count: int, work_each: int) -> Iterator[tuple[int, int]]:
        """Ranges of one launch's work each. At most two are queued, so Ctrl-C is answered."""
        step = max(1, WORK_PER_LAUNCH // work_each)
        for first in range(0, count, step):
            last = min(first + step, count)
            if self._queued_work >= WORK_PER_LAUNCH:
                self.synchronize()
                self._queued_work = 0
            self.raise_if_cancelled()
            self._queued_work += (last - first) * work_each
            yield first, last

    def _stacks(self, count: int) -> Iterator[slice]:
        for first, last in self._pieces(count, _WORK_PER_CELL_DRAWN * self._padded_cells):
            yield slice(first, last)

    def _blocks_for(self, threads: int) -> int:
        return -(-int(threads) // self.geometry.threads)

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

    def draw_sample(self, numbers: Array) -> Array:
        stack, cells = self._reserve(len(numbers))["stack"], int(self.cells.size)
        levels = struct(self.tables["levels"], self.tables["cutoffs"], len(self.tables["levels"]))
        for part in self._stacks(len(numbers)):
            grid, streams = self._blocks_for(stack[part].size), self._streams(numbers[part])
            self._launch(self._draws, "sample", grid, stack[part], cells, levels, streams)
        return stack[: len(numbers)]

    def draw_shuffle(self, numbers: Array) -> Array:
        arrays, cells = self._reserve(len(numbers)), int(self.cells.size)
        stack, cell_of_slot = arrays["stack"][: len(numbers)], self.tables["cell_of_slot"]
        if len(cell_of_slot) < cells:
            stack[...] = self.cells
        for part in self._stacks(len(numbers)):
            count = len(numbers[part])
            head, following = arrays["head"][:count], arrays["next"][:count]
            head[...] = -1
            lists = struct(head, following, self.tables["group_start"], len(cell_of_slot))
            grid, streams = self._blocks_for(head.size), self._streams(numbers[part])
            self._launch(self._draws, "link_partners", grid, lists, streams)
            deck = struct(self.cells, cell_of_slot, cells)
            self._launch(self._draws, "deal", grid, stack[part], deck, lists, streams)
        return stack

    def search(self, stack: Array, sign: int, numbers: Array) -> SearchState:
        """The members are overwritten by the next search."""
        count, arrays = len(stack), self._reserve(len(stack))
        for part in self._stacks(count):
            matrices, batch = stack[part], self._batch(part)
            tiles = len(matrices) * math.prod(self.words)
            self._launch(self._search, "lay_out", tiles, matrices, batch, len(matrices), sign)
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
            self._launch(
                *(self._search, "pick_winners", self._blocks_for(count * len(targets))),
                *(self._blocks(sums), self._plan, self._trials(first, span)),
                *(struct(targets, len(targets), TRIALS, 0, 0), count),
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
        for first, last in self._pieces(len(sums) * len(targets) * span, tasks["work"]):
            blocks = -(-(last - first) // geometry.teams)
            self._launch(
                *(self._search, "climb", min(blocks, len(spill) or blocks), *shared),
                self._trials(first_restart, span),
                struct(targets, len(targets), turn, first, last),
                spill,
                shared_bytes=geometry.shared_bytes,
            )
