"""Which columns of a table hold its row labels, and what its labels then are."""

from typing import Any

import numpy as np

from gpu_scan._console import quoted
from gpu_scan.files.read_options import Reading
from gpu_scan.files.tables import label_signs
from gpu_scan.files.tables.label_signs import completes, filled_down
from gpu_scan.files.tables.selection import NamedColumns
from gpu_scan.files.tables.table import Table

_SAMPLE_ROWS, _SAMPLE_COLUMNS = 2000, 50
"""Enough for counts to repeat, which labels do not, at a bounded cost."""


def find_label_columns(
    table: Table, named: NamedColumns, remaining: list[int], rows: list[int], reading: Reading
) -> list[int]:
    if named.label is not None:
        return [named.label]
    if reading.row_labels is not None or table.index is not None or len(remaining) < 2:
        return remaining[:1] if reading.row_labels else []
    if table.corner:
        return [place for place in remaining if table.corner[place]]
    first = remaining[0]
    name = table.names[first]
    words = table.words[:, first] if len(rows) == len(table.lines) else table.words[rows, first]
    marked = words.any() or (bool(table.header) and (not name or label_signs.is_id_name(name)))
    if named.chosen is not None and first in named.chosen and not marked:
        return []
    if (len(table.header) < 2 or not marked) and not (table.column_index is None and words.all()):
        sample = table.numbers[np.ix_(rows[:_SAMPLE_ROWS], remaining[:_SAMPLE_COLUMNS])].T
        cells = table.texts(first)
        header = [table.names[place] for place in remaining] if table.header else None
        if not label_signs.first_column_is_labels(
            [cells[i] for i in rows], header, sample[0], sample[1:]
        ):
            return []
    further = [p for p in named.leading if p > first and (named.chosen or p in remaining[:-1])]
    return _with_levels(table, first, further) if table.header else [first]


def _level(table: Table, place: int) -> list[str]:
    return filled_down(table.texts(place)) if table.merged else table.texts(place)


def _with_levels(table: Table, first: int, further: list[int]) -> list[int]:
    """Give the first column and, if its labels repeat, those that tell them apart."""
    levels, upper = [first], list[object](_level(table, first))
    for place in further:
        if len(set(upper)) == len(upper):
            return levels
        if not completes(upper, _level(table, place), table.names[place]):
            break
        levels, upper = [*levels, place], list(zip(upper, _level(table, place), strict=True))
    return levels if len(set(upper)) == len(upper) else [first]


def row_labels(
    table: Table, label_columns: list[int], rows: list[int], reading: Reading
) -> list[Any] | None:
    if not label_columns:
        note = "no row labels" if table.index is None else "row labels from its index"
        reading.notes.append(note)
        if table.index is not None and table.index.nlevels > 1:
            reading.report.level_names["rows"] = list(table.index.names)
        return None if table.index is None else table.index[rows].tolist()
    names = [(table.corner or table.names)[place] for place in label_columns]
    if len(label_columns) == 1:
        is_first = label_columns == [0] and not isinstance(reading.row_labels, str)
        by_name = f"column {quoted(names[0] or label_columns[0])}"
        reading.notes.append(f"row labels from {'the first column' if is_first else by_name}")
        cells = table.column(label_columns[0])
        return list(cells) if len(rows) == len(cells) else [cells[row] for row in rows]
    reading.notes.append(f"row labels from {len(label_columns)} columns")
    reading.report.level_names["rows"] = [name or None for name in names]
    levels = [_level(table, place) for place in label_columns]
    return [tuple(level[row] for level in levels) for row in rows]


def column_labels(
    table: Table, label_columns: list[int], columns: list[int], reading: Reading
) -> list[Any] | None:
    if table.column_index is not None:
        if len(table.header) > 1:
            reading.report.level_names["columns"] = list(table.column_index.names)
        return table.column_index[columns].tolist()
    if len(table.header) < 2:
        return [table.names[place] for place in columns] if table.header else None
    names = ["".join(row[place] for place in label_columns) or None for row in table.header]
    reading.report.level_names["columns"] = names
    levels = [filled_down([row[place] for place in columns]) for row in table.header]
    return list(zip(*levels, strict=True))
