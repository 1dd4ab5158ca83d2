"""Nulls that depend on the shape alone, so that one sample of them serves every matrix."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays, Cells, Shape
from gpu_scan.inputs.arrays.device_arrays import stable_order
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.values.grid import Grid, largest_cell, to_grid
from gpu_scan.inputs.values.transforms import has_ties, ranked
from gpu_scan.nulls.base import Null, ScannedValues
from gpu_scan.nulls.shuffle import Shuffle
from gpu_scan.search.philox import Key, cell_draws, tie_breaks

_NORMAL_STEPS_PER_SD = 256
_NORMAL_REACH = 8
_NORMAL_QUARTILES = np.array([-0.6745, 0.0, 0.6745])
_LARGEST_COUNT = 17


@dataclass(frozen=True, eq=False)
class Reusable(Null):
    name: str

    @property
    def description(self) -> str:
        return f"draws of a {self.name} calibration"

    @property
    def identity(self) -> dict[str, Any]:
        return {"null": self.name, "permute": self.options.permute}

    @abstractmethod
    def stand_in(self, shape: Shape) -> Matrix:
        """Make any matrix of this shape that this null accepts."""

    def stack_tables(self, cells: Cells, key: Key) -> Arrays:
        """Make the arrays for `stack_cells`, from the stand-in's cells."""
        return {}

    def impossible_in(self, xp: Any, values: Array) -> Array | None:
        """Mark the matrices of a stack that `prepare` would refuse."""
        return None

    @abstractmethod
    def stack_cells(self, xp: Any, values: Array, tables: Arrays) -> Array:
        """Give each matrix of a stack the cells that it would get alone, in array code."""


class UntiedRanks(Reusable, Shuffle):
    """With ties broken at random, every matrix has the same ranks to shuffle."""

    breaks_ties = True

    def stand_in(self, shape: Shape) -> Matrix:
        return Matrix(np.arange(shape[0] * shape[1], dtype=np.float64).reshape(shape))

    def prepare(self, matrix: Matrix, key: Key) -> ScannedValues:
        ranks = ranked(matrix.values, self.partition, lambda: tie_breaks(matrix.shape, key))
        return ScannedValues(np.ascontiguousarray(ranks), to_grid(ranks))

    def stack_tables(self, cells: Cells, key: Key) -> Arrays:
        """List each part's places in the order that breaks ties, and the cell of each rank."""
        (keys,) = self.partition.tables(tie_breaks(cells.shape, key))
        (places,) = self.partition.tables(np.arange(cells.size).reshape(cells.shape))
        by_key = np.take_along_axis(places, np.argsort(keys, axis=1, kind="stable"), axis=1)
        return {"by_key": by_key, "levels": next(self.partition.tables(cells))[0]}

    def stack_cells(self, xp: Any, values: Array, tables: Arrays) -> Array:
        by_key, count = tables["by_key"], len(values)
        parts = values.reshape(count, -1).take(by_key, axis=1).reshape(-1, by_key.shape[1])
        order = stable_order(xp, parts, has_ties=xp is not np or has_ties(parts))
        order = order.reshape(count, *by_key.shape)
        order += xp.arange(0, by_key.size, by_key.shape[1])[:, None]
        places = by_key.take(order) + xp.arange(0, values.size, by_key.size)[:, None, None]
        cells = xp.empty(values.size, np.int16)
        cells[places] = tables["levels"]
        return cells.reshape(values.shape)

    def caveats(self, matrix: Matrix, scanned: ScannedValues) -> list[str]:
        return []

    def rotations(self, matrix: Matrix, scanned: ScannedValues) -> None:
        """Refuse rotations, which are exact only for the one matrix that they start from."""


class Family(Reusable):
    """Every cell is drawn afresh from one of the paper's families, of mean 0 and variance 1."""

    kernel = "sample"

    def __init__(self, options: Options, name: str) -> None:
        super().__init__(options, name)
        if options.permute != "all":
            raise ValueError(
                f"null={name!r} draws every cell afresh, so permute has no meaning. Leave it out."
            )

    @property
    def exact(self) -> bool:
        return True

    def stand_in(self, shape: Shape) -> Matrix:
        return Matrix(np.full(shape, -1.0))

    def _steps_per_unit(self, shape: Shape) -> int:
        if self.name != "normal":
            return 1
        return max(1, min(_NORMAL_STEPS_PER_SD, largest_cell(shape) // _NORMAL_REACH))

    def prepare(self, matrix: Matrix, key: Key) -> ScannedValues:
        if self.name != "normal":
            self._refuse_impossible_values(matrix)
        return ScannedValues(matrix.values, Grid(self.stack_cells(np, matrix.values, {}), 0.0))

    def stack_cells(self, xp: Any, values: Array, tables: Arrays) -> Array:
        limit, steps = largest_cell(values.shape[-2:]), self._steps_per_unit(values.shape[-2:])
        return xp.rint(values.clip(-limit / steps, limit / steps) * steps).astype(np.int16)

    def _wrong_cells(self, xp: Any, values: Array) -> Array:
        if self.name == "poisson":
            return (values < -1) | (values != xp.rint(values))
        return xp.abs(values) != 1

    def impossible_in(self, xp: Any, values: Array) -> Array | None:
        if self.name == "normal":
            return None
        flat = values.reshape(len(values), -1)
        wrong = self._wrong_cells(xp, flat).max(axis=1)
        if self._must_hold_minus_one(flat.shape[1]):
            return wrong | (flat.min(axis=1) >= 0)
        return wrong

    def _must_hold_minus_one(self, cells: int) -> bool:
        """Under the Poisson null, 50 cells hold no -1 once in 10**10 matrices."""
        return self.name == "poisson" and cells >= 50

    def _refuse_impossible_values(self, matrix: Matrix) -> None:
        values, counts = matrix.values, self.name == "poisson"
        wrong = self._wrong_cells(np, values)
        expected = "Poisson(1) counts less 1" if counts else "values of -1 and 1"
        if wrong.any():
            raise ValueError(
                f"A {self.name} calibration is for {expected}, but X holds "
                f"{matrix.first_of(wrong)}. Recode X, or use a rank calibration."
            )
        if self._must_hold_minus_one(values.size) and values.min() >= 0:
            raise ValueError(
                f"A poisson calibration is for {expected}, but X holds no -1. Subtract 1 from it."
            )

    def caveats(self, matrix: Matrix, scanned: ScannedValues) -> list[str]:
        if self.name != "normal":
            return []
        quartiles = np.quantile(matrix.values, [0.25, 0.5, 0.75])
        if np.abs(quartiles - _NORMAL_QUARTILES).max() <= 0.15 + 7 / math.sqrt(matrix.values.size):
            return []
        return [
            f"A normal calibration is for noise of mean 0 and variance 1, but the quartiles of X "
            f"are {', '.join(f'{q:.3g}' for q in quartiles)}. Scale X by its known null mean and "
            "standard deviation, or use a rank calibration."
        ]

    def tables(self, matrix: Matrix, scanned: ScannedValues, key: Key) -> Arrays:
        """A 64-bit draw takes `levels[i]` if i of the rising `cutoffs` are at or below it."""
        if self.name == "rademacher":
            levels, cumulative = np.array([-1, 1]), np.array([0.5])
        elif self.name == "poisson":
            levels = np.arange(-1, _LARGEST_COUNT)
            chances = [math.exp(-1) / math.factorial(k) for k in range(_LARGEST_COUNT)]
            cumulative = np.cumsum(chances)
        else:
            from scipy.special import ndtr

            steps = self._steps_per_unit(matrix.shape)
            levels = np.arange(-_NORMAL_REACH * steps, _NORMAL_REACH * steps + 1)
            cumulative = ndtr((levels[:-1] + 0.5) / steps)
        cutoffs = np.ldexp(np.minimum(cumulative, np.nextafter(1, 0)), 64).astype(np.uint64)
        return {"levels": levels.astype(np.int16), "cutoffs": cutoffs}

    def draw(self, xp: Any, cells: Array, tables: Arrays, numbers: Array, key: Key) -> Array:
        places = xp.empty((len(numbers), cells.size), np.int32)
        for part, high, low in cell_draws(xp, numbers, cells.size, key):
            places[:, part] = xp.searchsorted(tables["cutoffs"], high << 32 | low, side="right")
        return tables["levels"][places].reshape(len(numbers), *cells.shape)
