"""Search null matrices, or the observed one, in batches that fit in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gpu_scan._common import Array, Integers, Mask
from gpu_scan.backends.base import Backend, SearchState

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class BestBySize:
    """The best blocks of one matrix, on the host. Axis 0 runs over views, signs, then sizes."""

    sums: Integers
    rows: Mask
    columns: Mask


def _search_each_sign(backend: Backend, stack: Array, numbers: Array) -> Iterator[SearchState]:
    for sign in backend.problem.signs:
        state = backend.search(stack, sign, numbers)
        backend.raise_if_cancelled()
        yield state


def null_sums(
    backend: Backend, start: int, stop: int, when_drawn: Callable[[], None] = lambda: None
) -> Array:
    """The best sums in null matrices start..stop-1, left on the backend's device.

    `when_drawn` is called between the first view's draw and its search.
    """
    numbers, sums = backend.xp.arange(start, stop, dtype=np.int64), []
    starts = backend.xp.zeros(len(numbers), np.int64) if backend.problem.shares_starts else numbers
    for view in range(len(backend.views)):
        stack = backend.draw(numbers, view)
        if not view:
            when_drawn()
        sums += [state.sums for state in _search_each_sign(backend, stack, starts)]
        del stack  # or it would be held through the next view's draw
    return backend.xp.concatenate(sums, axis=1) if len(sums) > 1 else sums[0]


def null_batch(backend: Backend, numbers: Integers, view: int) -> Array:
    """Draw these null matrices, and bring them to the host with their lines in X's order."""
    stack = np.array(backend.to_host(backend.draw(backend.xp.asarray(numbers), view)), np.int16)
    orders = backend.problem.line_orders
    return stack[:, np.argsort(orders[0])][..., np.argsort(orders[1])] if orders else stack


def scan_observed(backend: Backend, stack: Array = None) -> list[BestBySize]:
    """Search the problem's own matrix, or each of a stack, as matrix number 0."""
    views = [backend.cells[None] if stack is None else backend.to_device(stack)]
    views += [cells[None] for cells, _ in backend.views[1:]]
    signs = [
        (backend.to_host(state.sums), *backend.masks(state))
        for view in views
        for state in _search_each_sign(backend, view, backend.xp.zeros(len(view), np.int64))
    ]
    sums, *masks = (np.concatenate(arrays, axis=1) for arrays in zip(*signs, strict=True))
    if orders := backend.problem.line_orders:
        masks = [mask[..., np.argsort(order)] for mask, order in zip(masks, orders, strict=True)]
    return [BestBySize(*one) for one in zip(sums, *masks, strict=True)]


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
