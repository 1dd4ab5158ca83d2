"""What a null provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from gpu_scan._common import Array, Arrays, Floats
from gpu_scan.inputs.grid import Grid, coarseness, to_grid
from gpu_scan.inputs.groups import Groups
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.transforms import transformed
from gpu_scan.search.philox import Key


@dataclass(frozen=True, eq=False)
class Scanned:
    """A matrix as it is searched."""

    values: Floats
    """NaN marks a missing cell. The block is located on these."""
    grid: Grid


@dataclass(frozen=True, eq=False)
class Null(ABC):
    """One meaning of "no block": how to prepare a matrix, and how to draw others like it.

    A null holds no cells, so one serves any number of matrices and is cheap to send to a worker.
    """

    options: Options

    kernel: ClassVar[str | None] = None
    """A backend that has a method `draw_<kernel>` uses it in place of `draw`, and must agree."""

    @property
    @abstractmethod
    def description(self) -> str:
        """What the null matrices are, as it reads after "999"."""

    @property
    @abstractmethod
    def exact(self) -> bool:
        """Whether, with no block, the observed matrix is exchangeable with those drawn."""

    @property
    def groups(self) -> Groups:
        """The cells that are ranked together, and that the guard expects to be alike."""
        return Groups()

    @property
    def identity(self) -> dict[str, Any]:
        """What a checkpoint must share with a run. An absent entry is the same as None."""
        return {
            name: getattr(self.options, name) for name in ("permute", "transform", "standardize")
        }

    def prepare(self, matrix: Matrix, key: Key) -> Scanned:
        """Refuse a matrix that this null cannot describe, or make it ready for the search."""
        values = transformed(matrix.values, self.options, self.groups)
        return Scanned(values, to_grid(values))

    def caveats(self, matrix: Matrix, scanned: Scanned) -> list[str]:
        """Doubts that need no block to be seen."""
        return coarseness(scanned.values, scanned.grid, self.groups)

    def tables(self, matrix: Matrix, scanned: Scanned, key: Key) -> Arrays:
        """Arrays for `draw`. They are made once, and go to each device once."""
        return {}

    @abstractmethod
    def draw(self, xp: Any, cells: Array, tables: Arrays, numbers: Array, key: Key) -> Array:
        """The null matrices with these numbers, as a count × M × N stack of int16.

        `xp` is NumPy or CuPy. A matrix may depend only on the arguments and its own number, so
        random bits come from `philox.words`, with the purpose `CELLS`. No cell may be larger in
        size than `largest_cell`.
        """
