"""Tables with a line for each cell: a row's key, a column's key, and a value."""

import re
from itertools import combinations
from typing import Any

import numpy as np

from gpu_scan._common import Integers, warned
from gpu_scan._console import quoted
from gpu_scan.files.read_options import ReadError, Reading, option
from gpu_scan.files.tables.annotation_signs import is_annotation_name, suspects_among
from gpu_scan.files.tables.label_signs import is_id_name
from gpu_scan.files.tables.selection import positions, selectors
from gpu_scan.files.tables.table import Table, annotation
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.labels.spellings import near_twins

_WIDEST = 10
"""Two keys, a value and a few facts. A wider table is taken for a matrix."""
_MOST_VALUE_COLUMNS = 2
"""Such as a mean and its error. With more, the keys are only labels of a matrix."""
KEY_NAME = re.compile(
    r"(?i)(id|[ _.](number|no))$|user|item|customer|product|source|target|^(from|to)$|node"
)
_FEWEST_IN_A_LOG = 10
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d")
_FIRST_LINES = 2000
"""A repeated pair mostly shows among these, which saves looking at the rest."""
_COLLISIONS = 9
"""Where chance would repeat this many pairs of plain numbers, none repeats once in 8,000 times."""


def _codes(cells: list[Any]) -> tuple[Integers, list[Any]]:
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(cell, len(numbers)) for cell in cells]), list(numbers)


def refuse_if_long(table: Table, columns: list[int]) -> None:
    import pandas as pd

    count = len(table.lines)
    # The least long table is a 2 × 2 matrix: three columns, and four lines.
    if not 3 <= len(columns) <= _WIDEST or count < 4 or len(table.header) > 1:
        return
    worded = {place for place in columns if table.words[:, place].mean() > 0.5}
    named = {p for p in columns if is_annotation_name(table.names[p])}
    labelling = worded | {p for p in named if is_id_name(table.names[p])}
    keys = {}
    for place in columns:
        line = np.array(table.texts(place), object) if place in worded else table.numbers[:, place]
        if place in worded or (line == np.floor(line)).all():
            codes, labels = pd.factorize(line)
            # A key repeats, and an ID does not.
            if 2 <= len(labels) <= 0.75 * count:
                keys[place] = codes, len(labels)
    for a, b in combinations(sorted(keys, key=lambda place: place not in worded | named), 2):
        (rows, height), (across, width) = keys[a], keys[b]
        pairs = rows * width + across
        # Measurements may be called dose or time, so those must fill much of their grid too.
        if {a, b} <= labelling or ({a, b} <= worded | named and count > 0.75 * height * width):
            # A few repeated pairs are faults in a long table, which pivoting will name.
            is_long = len(pd.unique(pairs)) >= 0.9 * count
        else:
            # A key of words is evidence already, so odds of 20 to 1 will do.
            is_long = count**2 / (2 * height * width) >= (
                3 if {a, b} & worded else _COLLISIONS
            ) and all(len(pd.unique(part)) == len(part) for part in (pairs[:_FIRST_LINES], pairs))
        others = [p for p in columns if p not in (a, b, *worded)]
        others = [p for p in others if table.names[p] or not table.header]
        if not is_long or not others:
            continue
        lines, names = table.numbers[:, others].T, [table.names[place] for place in others]
        suspects = suspects_among(lines, names, under_header=False, by_values=True)
        aside = {i for i, suspect in suspects.items() if not suspect.by_name_alone}
        values = [place for i, place in enumerate(others) if i not in aside] or others
        values.sort(key=lambda place: place in named)
        # A number that repeats, and stands before the keys, is a third key: this is a log.
        if len(values) <= _MOST_VALUE_COLUMNS and not (values[0] in keys and values[0] < min(a, b)):
            pivot = tuple(selectors([*sorted((a, b)), values[0]], table.names))
            raise ReadError(
                "It looks like a long table, with a line for each cell. Spread it into a "
                f"matrix with {option('pivot', pivot)}: the row, the column and the value. "
                f"If it is a matrix already, name its data with {option('columns')}."
            )


def as_a_log(table: Table, columns: list[int]) -> str:
    """Give the advice for a narrow table in which two keys repeat, as in a log or an edge list."""
    count = len(table.lines)
    if not 2 <= len(columns) <= _WIDEST or count < _FEWEST_IN_A_LOG or len(table.header) > 1:
        return ""
    numeric = [place for place in columns if table.words[:, place].mean() <= 0.5]
    keys = [
        place
        for place in columns
        if not (table.numbers[:, place] % 1 > 0).any()
        and (len(columns) == 2 or 2 <= len(set(table.texts(place))) <= 0.9 * count)
    ]
    # Counts repeat too, so in a wider table a number is a key only if it leads or is named as one.
    leading = columns[: 3 if len(columns) - len(numeric) > 1 else 2 if len(columns) <= 3 else 1]
    keys = [p for p in keys if p in leading or p not in numeric or KEY_NAME.search(table.names[p])]
    # A number after two keys is a value. A date is a key only if there is no better.
    keys = keys[:2] + [p for p in keys[2:] if p not in numeric or KEY_NAME.search(table.names[p])]
    keys = sorted(sorted(keys, key=lambda place: bool(_DATE.match(table.texts(place)[0])))[:2])
    values = [place for place in numeric if place not in keys]
    if len(keys) < 2 or len(values) > _MOST_VALUE_COLUMNS + 1:
        return ""
    values = [place for place in values if not is_annotation_name(table.names[place])][:1]
    counted, summed = (
        option("pivot", tuple(selectors(keys + v, table.names))) for v in ([], values)
    )
    cure = f"take its values with {summed}, or count" if values else "count"
    return f"If it is a log or an edge list, {cure} its lines with {counted}."


def pivoted(table: Table, reading: Reading) -> Matrix:
    """Rows and columns come in the order in which their keys first appear."""
    places = positions(reading.pivot, table.names, "column")
    if len(places) not in (2, 3) or len(set(places)) != len(places):
        raise ReadError(
            f"{option('pivot')} must name three columns: the row, the column and the value; or "
            "only the first two, to count the lines."
        )
    names = [table.names[place] or place for place in places]
    for place, name in zip(places, names, strict=True):
        is_key = place in places[:2]
        wrong = np.array([not c for c in table.texts(place)]) if is_key else table.words[:, place]
        if wrong.any():
            row = int(wrong.argmax())
            fault = (
                "no key" if is_key else f"{quoted(table.cell(row, place))}, which is not a number"
            )
            raise ReadError(
                f"Line {table.lines[row]} has {fault} in column {name!r}. Correct or remove it."
            )
    (rows, row_labels), (columns, column_labels) = (_codes(table.column(p)) for p in places[:2])
    warned(near_twins("pivot", row_labels) + near_twins("pivot", column_labels))
    shape = len(row_labels), len(column_labels)
    checks.fits_in_memory(shape)
    cells = rows * shape[1] + columns
    order = np.argsort(cells, kind="stable")
    repeats, counts = np.flatnonzero(np.diff(cells[order]) == 0), len(places) == 2
    if len(repeats) and not (counts or reading.sum_repeats):
        first, again = order[repeats[0]], order[repeats[0] + 1]
        raise ReadError(
            f"The pair ({quoted(row_labels[rows[first]])}, "
            f"{quoted(column_labels[columns[first]])}) is on "
            f"lines {table.lines[first]} and {table.lines[again]}, and {len(repeats):,} line(s) in "
            "all repeat a pair. Keep one value for each, or add them up with "
            f"{option('sum_repeats', True)}."
        )
    fill = 0 if counts and reading.fill is None else reading.fill
    values, pairs = np.full(shape, np.nan if fill is None else fill, float), np.unique(cells)
    values.flat[pairs] = 0
    np.add.at(values.reshape(-1), cells, 1 if counts else table.numbers[:, places[2]])
    held = "counts of lines" if counts else f"values from {names[2]!r}"
    reading.notes.append(f"rows from {names[0]!r}, columns from {names[1]!r}, {held}")
    if absent := values.size - len(pairs):
        fate = (
            f"are missing; see {option('fill')}" if fill is None else f"were filled with {fill:g}"
        )
        reading.notes.append(f"{absent:,} absent pair(s) {fate}")
    for place in set(range(len(table.names))) - set(places):
        # A column that the row or the column settles is a fact about that line.
        codes, facts = _codes(annotation(table.column(place)))
        for axis, keys in ("rows", rows), ("columns", columns):
            firsts = codes[np.unique(keys, return_index=True)[1]]
            if (firsts[keys] == codes).all():
                name = table.names[place] or str(place)
                reading.report.annotations[axis][name] = [facts[code] for code in firsts]
    return Matrix(values, row_labels, column_labels)
