"""Every cell below a table's header, before any is taken for data or for an annotation."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Integers, Mask
from gpu_scan.files.read_options import Row
from gpu_scan.files.text.bulk import Bulk
from gpu_scan.files.text.numbers import is_missing, numbers_and_words
from gpu_scan.inputs.arrays.libraries import is_categorical, unscannable

_MOST_WORDS = 5000


@dataclass(frozen=True, kw_only=True)
class Table:
    header: list[list[str]]
    """No row, one, or several, each as wide as the table."""
    corner: list[str] | None = None
    """The line that pandas writes under several header rows, to name the label columns."""
    numbers: Floats
    """NaN where a cell is missing or is not a number."""
    words: Mask
    """The cells that are neither numbers nor missing."""
    lines: Integers
    """Each row's line in the file."""
    typed_columns: dict[int, list[Any]] = field(default_factory=dict)
    typed_rows: dict[int, list[str]] = field(default_factory=dict)
    """These two hold cells as they were given. They cover every word."""
    index: Any = None
    column_index: Any = None
    """A pandas Index each, where the format keeps its labels apart from the cells."""
    merged: bool = False
    """Whether a blank row label may repeat the one above, as in a spreadsheet."""
    decimal: str = "."
    _texts: dict[int, list[str]] = field(default_factory=dict, init=False)

    @cached_property
    def names(self) -> list[str]:
        return names_in(self.header, self.numbers.shape[1])

    def cell(self, row: int, column: int) -> Any:
        if column in self.typed_columns:
            return self.typed_columns[column][row]
        if row in self.typed_rows:
            return self.typed_rows[row][column]
        number = float(self.numbers[row, column])
        return "" if number != number else repr(number).removesuffix(".0")

    def column(self, column: int) -> list[Any]:
        return self.typed_columns.get(column) or [
            self.cell(row, column) for row in range(len(self.lines))
        ]

    def words_among(self, cells: Mask) -> list[str]:
        """The first few thousand of these cells, as text."""
        places = np.argwhere(cells)[:_MOST_WORDS].tolist()
        return [str(self.cell(row, column)) for row, column in places]

    def texts(self, column: int) -> list[str]:
        if column not in self._texts:
            cells = self.column(column)
            if set(map(type, cells)) != {str}:
                cells = ["" if cell is None else str(cell) for cell in cells]
            self._texts[column] = cells
        return self._texts[column]


def names_in(header: list[list[str]], width: int) -> list[str]:
    """The header row that best tells the columns apart."""
    return max(header, key=lambda row: len(set(row) - {""}), default=[""] * width)


def annotation(cells: list[Any]) -> list[Any]:
    """Only blanks and NA are missing: "none" is a fair name for a treatment."""
    return [
        None if isinstance(c, str) and is_missing(c) and c.lower() != "none" else c for c in cells
    ]


def table_of(
    header: list[list[str]],
    corner: list[str] | None,
    rows: list[Row],
    bulk: Bulk | None,
    decimal: str,
) -> Table:
    """The rows and the bulk, merged in the order of their lines."""
    lines = np.array([number for number, _ in rows] + (bulk.lines if bulk else []), np.int64)
    order, place_of = np.argsort(lines, kind="stable"), np.empty(len(lines), np.int64)
    place_of[order] = np.arange(len(lines))
    shape = len(lines), len(rows[0][1])
    numbers, words = np.empty(shape), np.zeros(shape, bool)
    typed_rows = {int(place): row for place, (_, row) in zip(place_of, rows, strict=False)}
    # Along the longer axis, so that few lines meet a word and must be parsed cell by cell.
    if len(rows) > shape[1]:
        for column in range(shape[1]):
            cells, texts = (place_of[: len(rows)], column), [row[column] for _, row in rows]
            numbers[cells], words[cells] = numbers_and_words(texts, decimal)
    else:
        for place, row in typed_rows.items():
            for part in np.s_[:1], np.s_[1:]:
                numbers[place, part], words[place, part] = numbers_and_words(row[part], decimal)
    typed_columns = {}
    if bulk:
        places, done = place_of[len(rows) :], 0
        while bulk.numbers:
            piece = bulk.numbers.pop(0)
            numbers[places[done : done + len(piece)], bulk.middle.start : bulk.middle.stop] = piece
            done += len(piece)
        for column in set(range(shape[1])) - set(bulk.middle):
            texts = bulk.ends[column]
            numbers[places, column], words[places, column] = numbers_and_words(texts, decimal)
            texts = [row[column] for _, row in rows] + texts
            typed_columns[column] = list(map(texts.__getitem__, order.tolist()))
    return Table(
        header=header,
        corner=corner,
        numbers=numbers,
        words=words,
        lines=lines[order],
        typed_columns=typed_columns,
        typed_rows=typed_rows,
        decimal=decimal,
    )


def table_of_frame(frame: Any) -> Table:
    """For formats whose columns have types. Dates and categories are words."""
    import pandas as pd

    numbers, words, typed = np.full(frame.shape, np.nan), np.zeros(frame.shape, bool), {}
    for place, (_, column) in enumerate(frame.items()):
        numeric = not (unscannable(column) or is_categorical(column))
        if numeric and column.dtype.kind == "O":
            numbers[:, place] = column.astype(object).where(column.notna())
        elif numeric:
            numbers[:, place] = column.to_numpy(np.float64, na_value=np.nan)
        else:
            words[:, place] = column.notna()
        # Labels stand in the first columns, and keys anywhere in a narrow table.
        if not numeric or place < 3 or frame.shape[1] <= 10:
            typed[place] = column.astype(object).where(column.notna(), None).tolist()
    levels = range(frame.columns.nlevels)
    return Table(
        header=[list(map(str, frame.columns.get_level_values(level))) for level in levels],
        numbers=numbers,
        words=words,
        lines=np.arange(1, len(frame) + 1),
        typed_columns=typed,
        column_index=frame.columns,
        index=None if frame.index.equals(pd.RangeIndex(len(frame))) else frame.index,
    )
