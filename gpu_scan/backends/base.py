"""What a backend provides."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays
from gpu_scan.backends.block_sums import SIZES_AT_ONCE, batched_sums, packed
from gpu_scan.backends.messages import passed
from gpu_scan.search.problem import SearchProblem

NO_SUM = -(2**63)
HOST_BYTES_PER_WORKER = 64 * 2**20
_BYTES_PER_FLOAT_CELL = 80
"""Rounding or ranking a stack makes several copies of it."""
_CELLS_TO_PASS = 2**25
BYTES_PER_SUM = 48
"""A reducer makes a few copies of each."""


@dataclass
class SearchState:
    """The best block so far, for each matrix of a batch and each size."""

    sums: Array
    """count × S, int64."""
    members: tuple[Array, Array]
    """The rows and the columns, each count × S × (the backend's form of a set)."""


class Cancelled(Exception):
    """The run was told to stop, so the batch in hand is unfinished."""


class Backend(ABC):
    """Makes batches for one problem, and climbs on them. Host backends are thread-safe.

    A step of a climb sums each line of one axis over the members of the other, and takes the
    k largest, the lowest index winning a tie. Steps alternate between the axes until one fails
    to raise the block's sum, and is discarded, or until the size's `most_steps` are taken. A climb
    replaces the best block of its size only with a strictly larger sum.

    A search climbs from each size's random starts, in order. Then, in each round, the sizes of
    one colour and then of the other climb from their neighbours' blocks, in the order of
    `DIRECTIONS`. A block is offered only once. A climb from a neighbour that has not beaten its
    size's best block within the search's `patience` is dropped.
    """

    name: str
    has_latency = False
    """Whether a batch of one takes nearly as long as a batch of many."""
    first_work = 2**23
    """Cells × starts in a run's first range, before there is a measured speed to go by."""
    longest_first_range = 32

    def __init__(self, problem: SearchProblem, xp: Any = np) -> None:
        self.problem = problem
        self.plan = problem.plan
        self.xp = xp
        self.views = [self._on_device(cells, tables) for cells, tables in problem.views]
        self.cells, self.tables = self.views[0]
        own = problem.for_the_statistic.items()
        self.for_the_statistic = {name: self.to_device(array) for name, array in own}
        work = problem.cells.size * int(self.plan.restarts.sum())
        self.first_range = min(max(1, self.first_work // work), self.longest_first_range)
        self.batch_limit = 2**15
        """Lowered whenever a batch runs out of memory."""
        # An array, so that compiled code can watch it.
        self.stop_flag = np.zeros(1, np.uint8)
        self.draw_was_timed = False

    def _on_device(self, cells: Array, tables: Arrays) -> tuple[Array, Arrays]:
        own = self.own_tables(cells, tables)
        return self.to_device(cells), {name: self.to_device(table) for name, table in own.items()}

    def own_tables(self, cells: Array, tables: Arrays) -> Arrays:
        """A view's tables, as this backend's draw wants them."""
        return tables

    def bytes_to_draw(self) -> int:
        """Peak memory for each matrix, if the null's array code draws it."""
        null = self.problem.null
        return null.bytes_to_draw(self.problem.cells) if null else 0

    @abstractmethod
    def bytes_per_matrix(self) -> int:
        """Peak memory for each matrix of a batch."""

    def draw(self, numbers: Array, view: int = 0) -> Array:
        """The null matrices with these numbers, from a kernel if this backend has the null's."""
        null = self.problem.null
        assert null is not None
        if not view and (kernel := getattr(self, f"draw_{null.kernel}", None)):
            return kernel(numbers)
        cells, tables = self.views[view]
        stack = null.draw(self.xp, cells, tables, numbers, self.problem.key)
        return self.xp.ascontiguousarray(stack)

    @abstractmethod
    def search(self, stack: Array, sign: int, numbers: Array) -> SearchState:
        """Search each matrix of the stack, times the sign. `numbers` pick the random starts."""

    @abstractmethod
    def masks(self, state: SearchState) -> tuple[Array, Array]:
        """The members as boolean NumPy arrays, count × S × M and count × S × N."""

    def best_blocks(self, stack: Array, sign: int, numbers: Array) -> SearchState:
        """Run the plan's whole search: the climbs, and then any message passing."""
        state, xp = self.search(stack, sign, numbers), self.xp
        self.raise_if_cancelled()
        if not (passing := self.plan.passing):
            return state
        # On a CPU, one matrix at a time stays in the cache.
        step = 1 if xp is np else max(1, _CELLS_TO_PASS // self.problem.cells.size)
        for first in range(0, len(stack), step):
            part = slice(first, first + step)
            sums, masks = passed(xp, stack[part], sign, self.plan.sizes, passing)
            self.raise_if_cancelled()
            where = part, xp.asarray(passing.places)
            better = sums > state.sums[where]
            state.sums[where] = xp.where(better, sums, state.sums[where])
            for held, own in zip(state.members, map(self.as_members, masks), strict=True):
                held[where] = xp.where(better[:, :, None], own, held[where])
        return state

    def as_members(self, masks: Array) -> Array:
        """Put masks into this backend's form of a set."""
        return masks

    def search_as_observed(self, stack: Array, sign: int) -> SearchState:
        """Search each matrix with the random starts of number 0, as if it were alone."""
        return self.best_blocks(stack, sign, self.xp.zeros(len(stack), np.int64))

    def packed_members(self, state: SearchState) -> list[Array]:
        """Give the rows and the columns as new arrays of bits, on this backend's device."""
        return [packed(self.xp, masks) for masks in state.members]

    def room_to_round(self, count: int) -> Array:
        """Give 2 × count × cells floats, which the next call may give again."""
        return self.xp.empty((2, count, self.problem.cells.size), np.float64)

    def block_sums(self, values: Array, rows: Array, columns: Array) -> Array:
        """Sum a batch of floats over these packed blocks, with the same bits on every backend."""
        return batched_sums(self.xp, values, rows, columns)

    def stack_batch_size(self) -> int:
        """Count the matrices of a caller's stack to take at once, with room for their floats."""
        sizes = min(len(self.plan.sizes), SIZES_AT_ONCE)
        floats = _BYTES_PER_FLOAT_CELL * self.problem.cells.size + 24 * sizes * sum(self.plan.shape)
        room = self.memory_budget() // (self.bytes_per_matrix() + floats)
        return max(1, min(room, self.batch_size()))

    def memory_budget(self) -> int:
        return HOST_BYTES_PER_WORKER

    def batch_size(self) -> int:
        return max(1, self.memory_budget() // self.bytes_per_matrix())

    def activated(self) -> AbstractContextManager[Any]:
        """What a thread enters before it uses this backend."""
        return nullcontext()

    def to_device(self, array: Array) -> Array:
        """Kernels ignore strides, and Numba would compile again for a read-only array."""
        return self.xp.asarray(np.require(array, requirements=["C", "W"]))

    def to_host(self, array: Array) -> Array:
        return array

    def synchronize(self) -> None:
        """Wait for the work that has been asked for."""
        return

    def release_scratch(self) -> None:
        """Free what this thread can make again."""
        return

    def cancel(self) -> None:
        self.stop_flag[0] = 1

    def close(self) -> None:
        """End the work in hand, and let go of any device. The backend is not used again."""
        self.cancel()

    def raise_if_cancelled(self) -> None:
        if self.stop_flag[0]:
            raise Cancelled
