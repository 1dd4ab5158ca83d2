"""The axes of a matrix, and its partition into the parts whose cells are shuffled together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from gpu_scan._common import Floats, Integers, Shape, in_pieces, pieces

Axis = Literal["rows", "columns"]
Within = Literal["all", "rows", "columns"]
AXES: tuple[Axis, ...] = get_args(Axis)
SCHEMES: tuple[Within, ...] = get_args(Within)


def other_axis(axis: str) -> Axis:
    return "columns" if axis == "rows" else "rows"


@dataclass(frozen=True, eq=False)
class Partition:
    """Cells are in one part if they share a row stratum, a column stratum and any line named."""

    within: Within = "all"
    row_strata: Integers | None = None
    """A code for each row. None is one stratum."""
    column_strata: Integers | None = None

    @property
    def stratified(self) -> bool:
        return self.row_strata is not None or self.column_strata is not None

    def along(self, within: Within) -> "Partition":
        return replace(self, within=within)

    def at(self, rows: Integers, columns: Integers) -> "Partition":
        """Give the partition of a submatrix."""
        row_strata = None if self.row_strata is None else self.row_strata[rows]
        column_strata = None if self.column_strata is None else self.column_strata[columns]
        return Partition(self.within, row_strata, column_strata)

    def full_length(self, shape: Shape) -> int:
        """Count the cells that a part would have with no strata."""
        return {"all": shape[0] * shape[1], "rows": shape[1], "columns": shape[0]}[self.within]

    def classes(self, axis: Axis, shape: Shape) -> list[Integers]:
        """Give tables of positions on the axis. Each row lists lines that go together.

        There is a table for each size of class, so loops over tables are short.
        """
        length = shape[AXES.index(axis)]
        codes = self.row_strata if axis == "rows" else self.column_strata
        if axis == self.within:
            return [np.arange(length)[:, None]]
        if codes is None:
            return [np.arange(length)[None, :]]
        order = np.argsort(codes, kind="stable")
        sizes = np.bincount(codes)[codes[order]]
        return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]

    def rectangles(self, shape: Shape) -> Iterator[tuple[Any, ...]]:
        """Yield an index into the matrix for each row stratum crossed with each column stratum."""
        whole = self.along("all")
        strata = ([lines for table in whole.classes(a, shape) for lines in table] for a in AXES)
        return (np.ix_(rows, columns) for rows, columns in product(*strata))

    def _indices(self, shape: Shape) -> Iterator[tuple[Integers, Integers]]:
        for rows, columns in product(*(self.classes(axis, shape) for axis in AXES)):
            yield rows[:, None, :, None], columns[None, :, None, :]

    def tables(self, matrix: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """Yield tables with one part in each row. Together they hold every cell once."""
        if self.stratified:
            for rows, columns in self._indices(matrix.shape):
                yield matrix[rows, columns].reshape(len(rows) * columns.shape[1], -1)
        elif self.within == "all":
            yield matrix.reshape(1, -1)
        else:
            yield matrix if self.within == "rows" else matrix.T

    def mapped(self, function: Callable[..., Floats], *matrices: NDArray[Any]) -> Floats:
        """Apply a function to the tables of these matrices, and put its cells back in place.

        It must treat each row of a table alone.
        """
        shape = matrices[0].shape
        tables = map(partial(_in_pieces, function), *map(self.tables, matrices))
        if not self.stratified:
            return next(tables).T if self.within == "columns" else next(tables).reshape(shape)
        outcome = None
        for (rows, columns), table in zip(self._indices(shape), tables, strict=True):
            outcome = np.empty(shape, table.dtype) if outcome is None else outcome
            outcome[rows, columns] = table.reshape(np.broadcast_shapes(rows.shape, columns.shape))
        assert outcome is not None
        return outcome


def _in_pieces(function: Callable[..., Floats], *tables: NDArray[Any]) -> Floats:
    """Apply the function to a few parts at a time, so that its own copies stay small."""
    if len(tables[0]) <= next(pieces(tables[0].shape), slice(0)).stop:
        return function(*tables)
    outcome = np.empty_like(tables[0], function(*(table[:2].copy() for table in tables)).dtype)

    def fill(rows: slice) -> None:
        outcome[rows] = function(*(table[rows] for table in tables))

    in_pieces(fill, tables[0].shape)
    return outcome
