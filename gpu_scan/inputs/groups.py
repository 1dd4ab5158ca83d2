"""Which cells of a matrix go together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

from numpy.typing import NDArray

from gpu_scan._common import Floats, Shape

Axis = Literal["rows", "columns"]
Within = Literal["all", "rows", "columns"]
AXES: tuple[Axis, ...] = get_args(Axis)
SCHEMES: tuple[Within, ...] = get_args(Within)


@dataclass(frozen=True, eq=False)
class Groups:
    """All the cells, or those of each row, or those of each column."""

    within: Within = "all"

    def along(self, within: Within) -> "Groups":
        return replace(self, within=within)

    def full_length(self, shape: Shape) -> int:
        return {"all": shape[0] * shape[1], "rows": shape[1], "columns": shape[0]}[self.within]

    def tables(self, matrix: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """Tables with one group in each row. Together they hold every cell once."""
        if self.within == "all":
            yield matrix.reshape(1, -1)
        else:
            yield matrix if self.within == "rows" else matrix.T

    def mapped(self, function: Callable[..., Floats], *matrices: NDArray[Any]) -> Floats:
        """Apply a function to the tables of these matrices, and put its cells back in place."""
        table = function(*(next(self.tables(matrix)) for matrix in matrices))
        return table.T if self.within == "columns" else table.reshape(matrices[0].shape)
