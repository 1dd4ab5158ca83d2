"""All that a backend needs to know: integers, where null matrices come from, and a plan."""

from dataclasses import dataclass

import numpy as np

from gpu_scan._common import Array
from gpu_scan.inputs.groups import as_groups
from gpu_scan.search.philox import Key
from gpu_scan.search.plan import Plan

SIGNS = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}


@dataclass(frozen=True, eq=False)
class Shuffle:
    """Null matrices made by shuffling within groups of cells.

    The cells that move are listed group after group; a place in that list is a slot.
    """

    cell_of_slot: Array
    """int32 positions in the flattened matrix."""
    group_start: Array
    """int32; for each slot, the first slot of its group."""

    @classmethod
    def within(cls, permute: str, present: Array) -> "Shuffle":
        positions = as_groups(
            np.arange(present.size, dtype=np.int32).reshape(present.shape), permute
        )
        present = as_groups(present, permute)
        lengths = present.sum(axis=1)
        starts = (np.cumsum(lengths) - lengths).astype(np.int32)
        return cls(positions[present], np.repeat(starts, lengths))


@dataclass(frozen=True, eq=False)
class Sample:
    """Null matrices whose cells are independent draws from a known distribution."""

    levels: Array
    """int16."""
    cutoffs: Array
    """uint64, rising, one fewer than `levels`. A draw takes level i if i cutoffs are <= it."""


@dataclass(frozen=True, eq=False)
class Problem:
    cells: Array
    """The observed M × N matrix as int16. No sum along a line exceeds 2**30 in size."""
    null: Shuffle | Sample | None
    plan: Plan
    key: Key
    signs: tuple[int, ...] = (1,)
    """Each matrix is searched once for each sign, multiplied by it."""

    @property
    def tests(self) -> int:
        return len(self.signs) * len(self.plan.sizes)
