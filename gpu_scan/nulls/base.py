"""What a null provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpu_scan._common import Array, Arrays, Cells, Floats, Integers, Mask, Shape
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.design.strata import codes_of
from gpu_scan.inputs.options import STRATA, Options
from gpu_scan.inputs.partition import AXES, Partition, Within
from gpu_scan.inputs.values.grid import Grid, coarseness, to_grid
from gpu_scan.inputs.values.transforms import transformed
from gpu_scan.nulls.rotations import Rotations
from gpu_scan.search.net import Limits
from gpu_scan.search.philox import Key

BYTES_TO_SHUFFLE = 112
"""The memory that the shuffle in array code needs for each cell."""


@dataclass(frozen=True, eq=False)
class ScannedValues:
    """A matrix as it is searched."""

    values: Floats
    """NaN marks a missing cell. The block is located on these."""
    grid: Grid
    decorrelated: "ScannedValues | None" = None
    """A second view of the same matrix, which is searched too."""
    gain: float = 1.0
    """What this view multiplies a small block's shift by."""

    @property
    def views(self) -> list["ScannedValues"]:
        return [self, self.decorrelated] if self.decorrelated else [self]


class CellFit(NamedTuple):
    means: Floats
    dispersions: Floats | None = None
    """The overdispersion of counts. 0/1 cells have none."""


class Tracing(NamedTuple):
    """What `null_matrices` needs to follow X's own cells through a null's draws."""

    tables: Arrays
    """For `sources`."""
    tracers: Sequence[Cells] = ()
    """Matrices for a backend to draw from, in place of the scanned one."""
    for_draws: Arrays = {}  # noqa: RUF012


@dataclass(frozen=True, eq=False)
class Null(ABC):
    """One meaning of "no block": how to prepare a matrix, and how to draw others like it.

    A null holds no cells, so one serves any number of matrices and is cheap to send to a worker.
    """

    options: Options

    kernel: ClassVar[str | None] = None
    """A backend that has a method `draw_<kernel>` uses it in place of `draw`, and must agree."""
    allows: ClassVar[frozenset[str]] = frozenset()
    """The kinds of `guard.faults.Fault` that do it no harm, so that the guard need not look."""
    refits: ClassVar[bool] = False
    """Whether a block biases the fit whose residuals are scanned, even in lines outside it."""
    breaks_ties: ClassVar[bool] = False
    """Whether `prepare` orders equal values by the seed."""
    is_a_permute: ClassVar[bool] = True
    """False if its name is no value of `permute`, since other options ask for it."""
    marks: ClassVar[tuple[str, ...]] = ()
    """Keys that set its checkpoints apart from those of another null with the same options."""
    shares_starts: ClassVar[bool] = False
    """Whether every null matrix is searched from the observed one's random starts."""
    confidences_hold: ClassVar[bool] = True
    """Whether simulations on real backgrounds bear out a high confidence under this null."""
    preparation: ClassVar[str] = ""
    """A sentence for the methods paragraph, on what `prepare` does besides the transform."""
    drawn_by: ClassVar[str] = ""
    """What follows the description in the methods paragraph."""

    @classmethod
    def is_asked_for(cls, name: str, options: Options) -> bool:
        """Say whether these options choose this null, which has that name in the table."""
        return options.permute == name

    @property
    @abstractmethod
    def description(self) -> str:
        """What the null matrices are, as it reads after "999"."""

    @property
    @abstractmethod
    def exact(self) -> bool:
        """Whether, with no block, the observed matrix is exchangeable with those drawn."""

    @property
    def within(self) -> Within:
        return "all"

    @cached_property
    def partition(self) -> Partition:
        """The cells that are ranked together, and that the guard expects to be alike."""
        strata = self.options.row_strata, self.options.column_strata
        return Partition(self.within, *map(codes_of, strata))

    @property
    def in_strata(self) -> str:
        """The end of a description, such as ", in 3 row strata"."""
        codes = {"row": self.partition.row_strata, "column": self.partition.column_strata}
        counts = [f"{c.max() + 1:,} {axis}" for axis, c in codes.items() if c is not None]
        return f", in {' and '.join(counts)} strata" if counts else ""

    @property
    def identity(self) -> dict[str, Any]:
        """What a checkpoint must share with a run. An absent entry is the same as None."""
        codes = {name: getattr(self.partition, name) for name in STRATA}
        return (
            {name: getattr(self.options, name) for name in ("permute", "transform", "standardize")}
            | {name: value for name, value in self.options.in_use().items() if name not in codes}
            | {name: strata.tolist() for name, strata in codes.items() if strata is not None}
            | dict.fromkeys(self.marks, True)
        )

    @property
    def has_a_bound(self) -> bool:
        """Whether the cells are exchangeable within each part, as `stats/bound.py` needs."""
        return False

    @property
    def scans_ranks(self) -> bool:
        return self.options.transform == "rank"

    def advice_on(self, finding: str) -> str | None:
        """Give this null's own advice on a fault, in place of the guard's."""
        return None

    def limits(self, shape: Shape) -> Limits | None:
        """Give limits on the sizes that are worth scanning, if there are any."""
        return None

    def searched_lines(self, shape: Shape) -> tuple[Integers, Integers]:
        """Give the rows and the columns in which a block may lie."""
        return np.arange(shape[0]), np.arange(shape[1])

    def searched(self, cells: Array) -> Array:
        lines = self.searched_lines(cells.shape)
        return cells if tuple(map(len, lines)) == cells.shape else cells[np.ix_(*lines)]

    def prepare(self, matrix: Matrix, key: Key) -> ScannedValues:
        """Refuse a matrix that this null cannot describe, or make it ready for the search."""
        values = transformed(matrix, self.options, self.partition)
        return ScannedValues(values, to_grid(values))

    def caveats(self, matrix: Matrix, scanned: ScannedValues) -> list[str]:
        """Give the caveats that can be seen before any block is located."""
        return self.few_exchanges(matrix) + coarseness(scanned.values, scanned.grid, self.partition)

    def few_exchanges(self, matrix: Matrix) -> list[str]:
        for axis, name, length in zip(AXES, STRATA, matrix.shape, strict=True):
            codes = getattr(self.partition, name)
            # A line stays put with chance 1 / (its stratum's size), which averages to this.
            if codes is not None and axis != self.within and 3 * (codes.max() + 1) > length:
                return [
                    f"{name} splits {length:,} {axis} into {codes.max() + 1:,} strata, which "
                    "leaves little to shuffle. The test stays valid but has little power. "
                    "Use fewer strata."
                ]
        return []

    def fit_of_the_cells(self, matrix: Matrix, scanned: ScannedValues) -> CellFit | None:
        """Give the fit whose residuals are scanned, if the cells are 0/1 or counts."""
        return None

    def usual_level(self, matrix: Matrix, cells: Any, earlier: Mask | None) -> float | None:
        """Give the mean that these cells would have with no block, if the null can tell."""
        return None

    def rounded_to_bytes(self, scanned: ScannedValues) -> ScannedValues:
        """Round to one byte a cell for the fast search, if that loses next to nothing."""
        return scanned

    def rotations(self, matrix: Matrix, scanned: ScannedValues) -> Rotations | None:
        """Give the fast search a quicker way to draw, if one is as exact."""
        return None

    def tables(self, matrix: Matrix, scanned: ScannedValues, key: Key) -> Arrays:
        """Make the arrays for `draw`, for one view. They go to each device only once."""
        return {}

    def tracing(self, matrix: Matrix, key: Key) -> Tracing:
        raise ValueError(
            f"The null of permute={self.options.permute!r} does not move X's own values, so it "
            "has no such copies. Use another."
        )

    def sources(
        self, xp: Any, drawn: list[Array], tables: Arrays, numbers: Array, key: Key
    ) -> Array:
        """Give, for each cell of each copy, the place in the flattened X of its value.

        `drawn` has a stack for each of the tracers.
        """
        raise NotImplementedError

    def bytes_to_draw(self, cells: Array) -> int:
        """Bound the peak memory of `draw` for each matrix. A GPU sizes its batches by it."""
        return BYTES_TO_SHUFFLE * cells.size

    @abstractmethod
    def draw(self, xp: Any, cells: Array, tables: Arrays, numbers: Array, key: Key) -> Array:
        """Draw the null matrices with these numbers, as a count × M × N stack of int16.

        `xp` is NumPy or CuPy. A matrix may depend only on the arguments and its own number, so
        random bits come from `philox.words`, with the purpose `CELLS`. No cell may be larger in
        size than `largest_cell`.
        """
