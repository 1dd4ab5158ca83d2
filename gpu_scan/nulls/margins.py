"""0/1 matrices with the same row and column totals, by curveball trades (Strona and others, 2014).

A round pairs the rows at random, and each pair deals again the columns in which its two rows
differ. A round is as likely as its reverse. Some rounds lead from the data to a common start, the
*hub*, and as many from there to each null matrix. So all are exchangeable however poorly the chain
mixes (the parallel method of Besag and Clifford, 1989).
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays, Floats, Integers
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.partition import AXES, Partition
from gpu_scan.inputs.values.grid import Grid, largest_cell
from gpu_scan.inputs.values.residuals import rasch_chances
from gpu_scan.nulls.base import CellFit, Null, ScannedValues, Tracing
from gpu_scan.nulls.shuffle import shuffled_slots, slots
from gpu_scan.search.philox import CELLS, Key, words

_MISSING = 2
"""The code of a missing cell. Two cells can be traded only if they add up to 1."""
_RUNS, _LONG_SERIES = 0.2, 20
"""The lag-1 correlation that counts as runs, and the fewest lines that can show it."""
_YEAR = re.compile(r"(1[5-9]|20)\d\d\b")


class Margins(Null):
    kernel = "curveball"
    exact = True
    allows = frozenset({"lines", "tails"})
    refits = True
    drawn_by = ", drawn by curveball trades"
    rounds = 20
    """The rounds of trades in each walk. More would only add power."""

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        for name in ("transform", "standardize"):
            if (value := getattr(options, name)) is not None:
                raise ValueError(
                    f"permute='margins' scans 0/1 cells less their expected values, so "
                    f"{name}={value!r} has no meaning. Leave it out."
                )

    @property
    def description(self) -> str:
        return f"matrices with the same margins{self.in_strata}"

    def prepare(self, matrix: Matrix, key: Key) -> ScannedValues:
        _refuse_unless_binary(matrix)
        chances, step = rasch_chances(matrix.values, self.partition), largest_cell(matrix.shape)
        cells = np.nan_to_num(step * matrix.values - np.rint(step * chances))
        return ScannedValues(matrix.values - chances, Grid(cells.astype(np.int16), 0.0))

    def fit_of_the_cells(self, matrix: Matrix, scanned: ScannedValues) -> CellFit:
        return CellFit(matrix.values - scanned.values)

    def caveats(self, matrix: Matrix, scanned: ScannedValues) -> list[str]:
        return self.few_exchanges(matrix) + _of_runs(matrix, scanned.values)

    def tables(self, matrix: Matrix, scanned: ScannedValues, key: Key) -> Arrays:
        """A state holds 0, 1 or `_MISSING`, with the columns of each stratum side by side."""
        one_column = np.ones((matrix.shape[0], 1), bool)
        rows = slots(Partition("all", self.partition.row_strata), one_column)
        starts, places = rows["group_start"], np.arange(matrix.shape[0])
        second_of_pair = (places - starts) % 2 == 1
        order = np.concatenate(self.column_strata(matrix.shape[1]))
        state = np.nan_to_num(matrix.values, nan=_MISSING).astype(np.int8)
        tables: Arrays = {
            "row_of_slot": rows["cell_of_slot"],
            "group_start": starts,
            "pair_slots": places[second_of_pair] - 1,
            "place_of_column": np.argsort(order),
            "cells_at_0": scanned.grid.cells - np.int16(largest_cell(matrix.shape)) * (state == 1),
        }
        # The observed matrix draws nothing else, so the walk to the hub takes its number.
        hub = self.walk(np, state[:, order], tables, np.zeros(1, np.int64), key)
        return tables | {"hub": hub[0]}

    def column_strata(self, width: int) -> list[Integers]:
        tables = self.partition.classes("columns", (1, width))
        return [columns for table in tables for columns in table]

    def column_bounds(self, width: int) -> Integers:
        return np.cumsum([0, *map(len, self.column_strata(width))])

    def tracing(self, matrix: Matrix, key: Key) -> Tracing:
        """A missing cell is its own source, and any other takes X's first 0 or first 1."""
        scanned, values = self.prepare(matrix, key), matrix.values
        for_draws, places = self.tables(matrix, scanned, key), np.arange(values.size)
        zero, one = (
            np.where(np.isnan(values), places.reshape(values.shape), (values == bit).argmax())
            for bit in (0, 1)
        )
        tables = {"zero": zero, "one": one, "cells_at_0": for_draws["cells_at_0"]}
        return Tracing(tables, [scanned.grid.cells], for_draws)

    def sources(
        self, xp: Any, drawn: list[Array], tables: Arrays, numbers: Array, key: Key
    ) -> Array:
        return xp.where(drawn[0] > tables["cells_at_0"], tables["one"], tables["zero"])

    def draw(self, xp: Any, cells: Array, tables: Arrays, numbers: Array, key: Key) -> Array:
        return cells_of(self.walk(xp, tables["hub"], tables, numbers, key), tables)

    def walk(self, xp: Any, start: Array, tables: Arrays, numbers: Array, key: Key) -> Array:
        """Round r pairs rows with stream 2r + 1, and deals with stream 2r + 2."""
        states, width = xp.tile(start, (len(numbers), 1, 1)), start.shape[1]
        matrix, pairs = xp.arange(len(numbers))[:, None], tables["pair_slots"]
        for turn in range(self.rounds if len(pairs) else 0):
            order = shuffled_slots(xp, numbers, tables["group_start"], key, 2 * turn + 1)
            upper, lower = (tables["row_of_slot"][order[:, pairs + i]] for i in (0, 1))
            for left, right in pairwise(self.column_bounds(width).tolist()):
                a, b = states[matrix, upper, left:right], states[matrix, lower, left:right]
                differs = a + b == 1
                longest = max(1, int(differs.sum(axis=2).max()))
                first = xp.arange(len(pairs)) * width + left
                drawn = words(xp, longest, 2 * turn + 2, numbers[:, None], CELLS, key, first)
                change = (_deal(xp, differs, a, drawn) - a) * differs
                states[matrix, upper, left:right] = a + change
                states[matrix, lower, left:right] = b - change
        return states


def _deal(xp: Any, differs: Array, held: Array, drawn: Array) -> Array:
    """Give as many of the differing places a 1 as have one now, each choice equally likely.

    The t-th such place gets one with chance (ones left) / (places left), from word t.
    """
    longest = drawn.shape[2]
    places_left = (differs.sum(axis=2)[:, :, None] - xp.arange(longest)).clip(0, None)
    picks = (drawn * places_left.astype(np.uint64) >> 32).astype(np.int32).transpose(2, 0, 1)
    ones_left = (held * differs).sum(axis=2, dtype=np.int32)
    dealt = xp.empty(picks.shape, np.int8)
    for t in range(longest):
        dealt[t] = picks[t] < ones_left
        ones_left -= dealt[t]
    pairs = differs.shape[0] * differs.shape[1]
    turn = (differs.cumsum(axis=2, dtype=np.int32) - 1).clip(0, None)
    return dealt.reshape(longest, pairs)[turn, xp.arange(pairs).reshape(len(differs), -1, 1)]


def cells_of(states: Array, tables: Arrays) -> Array:
    ones = (states == 1)[:, :, tables["place_of_column"]]
    return ones.astype(np.int16) * largest_cell(states.shape[1:]) + tables["cells_at_0"]


def _of_runs(matrix: Matrix, residuals: Floats) -> list[str]:
    """Give a caveat if ones come in runs along an axis, as they do in a series of years.

    Lines that were sorted into blocks resemble their neighbours too, but more than a step away.
    """
    filled, least = np.nan_to_num(residuals), _RUNS + 4 / np.sqrt(residuals.size)
    total = np.square(filled).sum() or 1
    both_labels = matrix.row_labels, matrix.column_labels
    for axis, lines, labels in zip(AXES, (filled, filled.T), both_labels, strict=True):
        near, far = (np.einsum("ij,ij->", lines[k:], lines[:-k]) / total for k in (1, 3))
        if len(lines) >= _LONG_SERIES and near > least and (far < near / 2 or _are_times(labels)):
            return [
                f"Neighbouring {axis} resemble each other, as in a series in time or in space. "
                "Fixed margins do not allow for that, which alone can make the p-value tiny. "
                f"Merge neighbouring {axis}, or keep only some that lie far apart. For a stretch "
                "of time in which series rise together, use episodes."
            ]
    return []


def _are_times(labels: Sequence[Any] | None) -> bool:
    """Say whether the labels begin with a year, and are in order."""
    names = list(map(str, labels or ()))
    return bool(names) and all(map(_YEAR.match, names)) and names == sorted(names)


def _refuse_unless_binary(matrix: Matrix) -> None:
    values = matrix.values
    wrong = (values != 0) & (values != 1) & ~np.isnan(values)
    if not wrong.any():
        return
    if len(np.unique(values[~np.isnan(values)])) <= 2:
        cure = "Recode its two values as 0 and 1."
    elif matrix.holds_counts:
        cure = "For counts, use transform='pearson' instead; for presence, pass X > 0."
    else:
        cure = "For measurements, use permute='flip-rows' or 'flip-columns', whichever are samples."
    raise ValueError(
        f"permute='margins' is for 0/1 matrices, but X holds {matrix.first_of(wrong)}. {cure}"
    )
