"""Shuffle the cells within each part. Missing cells stay where they are."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from gpu_scan._common import Array, Arrays, Mask
from gpu_scan.inputs.arrays.device_arrays import sorted_rows
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.partition import Partition, Within
from gpu_scan.inputs.values.grid import to_bytes, to_grid
from gpu_scan.inputs.values.transforms import centred, transformed
from gpu_scan.nulls.base import Null, ScannedValues, Tracing
from gpu_scan.nulls.rotations import Rotations
from gpu_scan.search.philox import LOW_WORD, Key, cell_draws


class Shuffle(Null):
    kernel = "shuffle"

    @property
    def within(self) -> Within:
        return cast(Within, self.options.permute)

    @property
    def description(self) -> str:
        cells = "of all cells" if self.within == "all" else f"within {self.within}"
        return f"permutations {cells}{self.in_strata}"

    @property
    def exact(self) -> bool:
        # Standardising across the parts fixes sums that a shuffle does not keep.
        return self.options.standardize in (None, self.within)

    @property
    def has_a_bound(self) -> bool:
        return self.exact

    def prepare(self, matrix: Matrix, key: Key) -> ScannedValues:
        values = transformed(matrix, self.options, self.partition)
        # Else a batch would be reported as the block. Ranks and standard scores are level already.
        is_level = self.options.standardize or self.options.transform == "rank"
        if self.partition.stratified and not is_level:
            values = centred(values, self.partition)
        return ScannedValues(values, to_grid(values))

    def rounded_to_bytes(self, scanned: ScannedValues) -> ScannedValues:
        return replace(scanned, grid=to_bytes(scanned.grid, self.partition))

    def moving(self, matrix: Matrix, scanned: ScannedValues) -> Mask:
        """Mark the cells that are shuffled."""
        return ~np.isnan(scanned.values)

    def rotations(self, matrix: Matrix, scanned: ScannedValues) -> Rotations | None:
        rotations = Rotations.within(self.partition)
        suit = rotations.suit(self.partition, matrix.shape) and self.moving(matrix, scanned).all()
        return rotations if suit else None

    def tables(self, matrix: Matrix, scanned: ScannedValues, key: Key) -> Arrays:
        return slots(self.partition, self.moving(matrix, scanned))

    def tracing(self, matrix: Matrix, key: Key) -> Tracing:
        """Shuffle the cells' own places, 16 bits at a time, since kernels move int16."""
        places = np.arange(matrix.values.size).reshape(matrix.shape)
        halves = [places, places >> 16][: 1 + (places.size > 2**16)]
        tracers = [half.astype(np.uint16).view(np.int16) for half in halves]
        return Tracing({}, tracers, slots(self.partition, ~np.isnan(matrix.values)))

    def sources(
        self, xp: Any, drawn: list[Array], tables: Arrays, numbers: Array, key: Key
    ) -> Array:
        low, *high = (half.view(np.uint16).astype(np.int64) for half in drawn)
        return low | high[0] << 16 if high else low

    def draw(self, xp: Any, cells: Array, tables: Arrays, numbers: Array, key: Key) -> Array:
        flat, cell_of_slot = cells.ravel(), tables["cell_of_slot"]
        stack = xp.tile(flat, (len(numbers), 1))
        sources = shuffled_slots(xp, numbers, tables["group_start"], key)
        stack[:, cell_of_slot] = flat[cell_of_slot][sources]
        return stack.reshape(len(numbers), *cells.shape)


def slots(partition: Partition, present: Mask) -> Arrays:
    """List the cells that move, part after part. A place in that list is a slot.

    `cell_of_slot` has their positions in the flattened matrix, and `group_start` has the first
    slot of each one's part.
    """
    positions = np.arange(present.size, dtype=np.int32).reshape(present.shape)
    moving = list(partition.tables(present))
    cells = [table[kept] for table, kept in zip(partition.tables(positions), moving, strict=True)]
    lengths = np.concatenate([kept.sum(axis=1) for kept in moving])
    starts = (np.cumsum(lengths) - lengths).astype(np.int32)
    return {"cell_of_slot": np.concatenate(cells), "group_start": np.repeat(starts, lengths)}


def shuffled_slots(xp: Any, numbers: Array, group_start: Array, key: Key, stream: int = 0) -> Array:
    """Give, for each matrix and slot, the slot whose value lands there.

    This is the inside-out Fisher-Yates shuffle with its loop solved. At time i, slot i draws a
    partner, takes what the partner holds, and leaves its own value there. So a slot ends with
    the value of the last slot to draw it. A slot that nobody drew keeps what its partner held:
    the value of the partner's previous drawer, or else what the partner itself took.
    """
    count, length = len(numbers), len(group_start)
    if not length:
        return xp.zeros((count, 0), np.int64)
    offsets = xp.arange(count, dtype=np.int64)[:, None] * length
    partner = xp.empty((count, length), np.int64)
    for part, high, low in cell_draws(xp, numbers, length, key, stream=stream):
        start = group_start[part]
        choices = (xp.arange(part.start + 1, part.stop + 1) - start).astype(np.uint64)
        partner[:, part] = start + ((high * choices + (low * choices >> 32)) >> 32).astype(np.int64)
    by_partner = sorted_rows(xp, partner << 32 | xp.arange(length, dtype=np.int64))
    drawer = ((by_partner & LOW_WORD) + offsets).ravel()
    drawn = ((by_partner >> 32) + offsets).ravel()
    del by_partner
    partner = (partner + offsets).ravel()

    same = drawn[1:] == drawn[:-1]
    previous = xp.full(count * length, -1, np.int64)
    previous[drawer[1:]] = xp.where(same, drawer[:-1], -1)
    last = xp.flatnonzero(xp.concatenate([~same, xp.ones(1, bool)]))
    source = previous.copy()
    source[drawn[last]] = drawer[last]

    waiting = following = xp.flatnonzero(source < 0)
    while len(waiting):
        following = partner[following]
        source[waiting] = found = previous[following]
        waiting, following = waiting[found < 0], following[found < 0]
    return source.reshape(count, length) - offsets
