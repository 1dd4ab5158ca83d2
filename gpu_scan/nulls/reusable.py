"""Nulls that depend on the shape alone, so that one sample of them serves every matrix."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays, Shape
from gpu_scan.inputs.grid import Grid, largest_cell, to_grid
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.transforms import ranked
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
        """Any matrix that this null accepts."""


class UntiedRanks(Reusable, Shuffle):
    """With ties broken at random, every matrix has the same ranks to shuffle."""

    def stand_in(self, shape: Shape) -> Matrix:
        return Matrix(np.arange(shape[0] * shape[1], dtype=np.float64).reshape(shape))

    def prepare(self, matrix: Matrix, key: Key) -> ScannedValues:
        ranks = ranked(matrix.values, self.partition, lambda: tie_breaks(matrix.shape, key))
        return ScannedValues(np.ascontiguousarray(ranks), to_grid(ranks))

    def caveats(self, matrix: Matrix, scanned: ScannedValues) -> list[str]:
        return []

    def rotations(self, matrix: Matrix, scanned: ScannedValues) -> None:
        """They are exact only for the matrix that made their hub."""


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
        limit, steps = largest_cell(matrix.shape), self._steps_per_unit(matrix.shape)
        cells = np.rint(matrix.values.clip(-limit / steps, limit / steps) * steps)
        return ScannedValues(matrix.values, Grid(cells.astype(np.int16), 0.0))

    def _refuse_impossible_values(self, matrix: Matrix) -> None:
        values, counts = matrix.values, self.name == "poisson"
        wrong = (values < -1) | (values != np.rint(values)) if counts else np.abs(values) != 1
        expected = "Poisson(1) counts less 1" if counts else "values of -1 and 1"
        if wrong.any():
            raise ValueError(
                f"A {self.name} calibration is for {expected}, but X holds "
                f"{matrix.first_of(wrong)}. Recode X, or use a rank calibration."
            )
        # Under the null, 50 cells hold no -1 once in 10**10 matrices.
        if counts and values.size >= 50 and values.min() >= 0:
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
