"""Compute a statistic of null matrices, or of the observed one, in batches that fit in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays, Integers, Mask, T
from gpu_scan.backends.base import Backend, SearchState
from gpu_scan.search.problem import ArrayCode


@dataclass(frozen=True, eq=False)
class BestBySize:
    """The best blocks of one matrix, on the host. Axis 0 runs over views, signs, then sizes."""

    sums: Integers
    rows: Mask
    columns: Mask

    @classmethod
    def with_no_blocks(cls, values: Array) -> "BestBySize":
        return cls(np.asarray(values), np.empty((0, 0), bool), np.empty((0, 0), bool))


class Statistic(ABC):
    """A function from a batch of matrices to a table of numbers, with a row for each matrix."""

    columns = 0
    """Of the table, unless there is one for each view, sign and size of the plan."""
    array_code: tuple[ArrayCode, ...] = ()
    """Samples of its array code, for a GPU's self-check."""

    def arrays(self, cells: Array) -> Arrays:
        """Make what `table` needs of the observed cells. It goes to each device once."""
        return {}

    def keywords(self, of_a_scan: dict[str, Any]) -> dict[str, Any]:
        """Give the arguments that repeat its test."""
        return of_a_scan

    @abstractmethod
    def table(self, backend: Backend, stacks: Iterator[Array], numbers: Array) -> Array:
        """Compute it on the backend's device, for the matrices with these numbers.

        `stacks` has the batch in each view, and draws each only when it is asked for.
        """

    def observed(self, backend: Backend) -> BestBySize:
        """Compute it for matrix 0. A statistic that finds blocks gives their lines too."""
        stacks = (cells[None] for cells, _ in backend.views)
        (row,) = backend.to_host(self.table(backend, stacks, backend.xp.zeros(1, np.int64)))
        return BestBySize.with_no_blocks(row)

    @property
    def identity(self) -> dict[str, Any]:
        """What a checkpoint must share with a run."""
        return {"statistic": type(self).__name__}


class Scan(Statistic):
    """The largest block sum that the LAS search finds, in each view, sign and size."""

    identity: dict[str, Any] = {}  # noqa: RUF012

    def table(self, backend: Backend, stacks: Iterator[Array], numbers: Array) -> Array:
        xp, sums = backend.xp, []
        starts = xp.zeros(len(numbers), np.int64) if backend.problem.shares_starts else numbers
        for stack in stacks:
            sums += [state.sums for state in _search_each_sign(backend, stack, starts)]
            del stack  # or it would be held through the next view's draw
        return xp.concatenate(sums, axis=1) if len(sums) > 1 else sums[0]

    def observed(self, backend: Backend) -> BestBySize:
        return scan_observed(backend)


SCAN = Scan()


def _search_each_sign(backend: Backend, stack: Array, numbers: Array) -> Iterator[SearchState]:
    return (backend.best_blocks(stack, sign, numbers) for sign in backend.problem.signs)


def null_sums(
    backend: Backend,
    start: int,
    stop: int,
    statistic: Statistic = SCAN,
    when_drawn: Callable[[Array], Array] = lambda stack: stack,
) -> Array:
    """Give the table of null matrices start..stop-1, left on the backend's device.

    Each view's stack passes through `when_drawn` on its way to the statistic.
    """
    numbers = backend.xp.arange(start, stop, dtype=np.int64)
    stacks = (when_drawn(backend.draw(numbers, view)) for view in range(len(backend.views)))
    return statistic.table(backend, stacks, numbers)


def scan_observed(backend: Backend) -> BestBySize:
    """Search the problem's own matrix, as matrix number 0."""
    signs = [
        (backend.to_host(state.sums), *backend.masks(state))
        for cells, _ in backend.views
        for state in _search_each_sign(backend, cells[None], backend.xp.zeros(1, np.int64))
    ]
    sums, *masks = (np.concatenate(arrays, axis=1)[0] for arrays in zip(*signs, strict=True))
    if orders := backend.problem.line_orders:
        masks = [mask[..., np.argsort(order)] for mask, order in zip(masks, orders, strict=True)]
    return BestBySize(sums, *masks)


def in_batches(
    backend: Backend, start: int, stop: int, batch: int | None, work: Callable[[int, int], T]
) -> Iterator[T]:
    """Run `work` on consecutive ranges, halving their length whenever memory runs out."""
    wanted = batch or backend.batch_size()
    while start < stop:
        count = min(wanted, backend.batch_limit, stop - start)
        try:
            outcome = work(start, start + count)
        except MemoryError as error:
            if count == 1:
                raise MemoryError(
                    f"The {backend.name} backend has no room for even one copy of the matrix "
                    f"(about {backend.bytes_per_matrix() / 1e6:,.0f} MB). Free some memory, "
                    "or use a smaller matrix, fewer sizes or another backend."
                ) from error
            backend.batch_limit = count // 2
        else:
            start += count
            yield outcome
