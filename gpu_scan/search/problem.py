"""All that a backend needs to know: integers, where null matrices come from, and a plan."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from gpu_scan._common import Array, Arrays, Cells, Integers
from gpu_scan.search.philox import Key
from gpu_scan.search.plan import Plan

ArrayCode = Callable[[Any], list[Array]]
"""Takes NumPy or CuPy, and gives some arrays of either."""


class Draws(Protocol):
    """The part of a null that backends see. `nulls/base.py` defines each member."""

    @property
    def kernel(self) -> str | None: ...

    def bytes_to_draw(self, cells: Array) -> int: ...

    def draw(self, xp: Any, cells: Array, tables: Arrays, numbers: Array, key: Key) -> Array: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchProblem:
    cells: Cells
    """The observed M × N matrix. No sum along a line exceeds 2**30 in size."""
    plan: Plan
    key: Key
    signs: tuple[int, ...] = (1,)
    """Each matrix is searched once for each sign, multiplied by it."""
    null: Draws | None = None
    tables: Arrays = field(default_factory=dict)
    """What the null draws from, besides `cells`."""
    further_views: tuple[tuple[Cells, Arrays], ...] = ()
    """Other `cells` and `tables` for the same matrix. Each draw moves them in the same way."""
    for_the_statistic: Arrays = field(default_factory=dict)
    """Any arrays that the statistic needs. They go to each device once."""
    line_orders: tuple[Integers, Integers] | None = None
    """The caller's row and column at each place of `cells`, if they have been moved."""
    in_bytes: bool = False
    """Whether no cell, observed or drawn, is above 127 in size. A backend may then save room."""
    shares_starts: bool = False
    """Whether every null matrix gets the observed one's random starts."""
    array_code: tuple[ArrayCode, ...] = ()
    """Samples of what else the call does with a batch, which a GPU must do just as NumPy does."""
    most_at_once: int = 1
    """The largest batch that the run is expected to ask for, so that room is made only once."""

    @property
    def views(self) -> list[tuple[Cells, Arrays]]:
        return [(self.cells, self.tables), *self.further_views]

    @property
    def tests(self) -> int:
        return len(self.views) * len(self.signs) * len(self.plan.sizes)
