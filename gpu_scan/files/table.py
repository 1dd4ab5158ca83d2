"""Rows of cells, from text or a spreadsheet, become a labelled matrix."""

import re
from itertools import islice

import numpy as np

from gpu_scan._common import Floats, warn
from gpu_scan.files import labels
from gpu_scan.files.extent import table_within
from gpu_scan.files.numbers import decimal_mark, is_number, is_text, parse, parse_row
from gpu_scan.files.reading import ReadError, Reading, Row, option
from gpu_scan.inputs.matrix import Matrix

_SAMPLE = 50
_TOTAL = re.compile(r"(grand )?(totals?|sum|all):?", re.IGNORECASE)


def matrix_from(rows: list[Row], reading: Reading, *, comma_is_usual: bool = False) -> Matrix:
    rows, short_header = table_within(rows, reading)
    rows = _without_blank_columns(rows)
    has_header, has_labels = reading.header, reading.row_labels
    if short_header or reading.drop_columns or isinstance(has_labels, str):
        has_header = has_header is not False
        rows = _named_columns(rows, reading)
    cells = ((number, cell) for number, row in rows[1:] or rows for cell in row[1:] or row)
    decimal = reading.decimal or decimal_mark(cells, comma_is_usual)
    if decimal == ",":
        reading.notes.append("decimal commas")

    if has_header is None:
        (number, first), rest = rows[0], [row for _, row in rows[1 : 1 + _SAMPLE]]
        line, *body = _leniently([row[1:] for row in (first, *rest)], decimal)
        if is_number(first[0]) and not any(is_text(row[0]) for row in rest):
            line, *body = _leniently([first, *rest], decimal)
        column = [row[0] for row in rest]
        has_header = labels.first_row_is_header(first, number, column, line, np.array(body))
    header = rows[0][1] if has_header else None
    where = f"column labels from line {rows[0][0]}" if header else "no column labels"
    rows = rows[1:] if header else rows
    if not rows:
        raise ReadError("It has a header but no rows of numbers.")
    column = [row[0] for _, row in rows]
    if has_labels is None:
        line, *body = _leniently([row[:_SAMPLE] for _, row in islice(rows, 2000)], decimal).T
        has_labels = labels.first_column_is_labels(column, header, line, np.array(body))
    source = f"column {has_labels!r}" if isinstance(has_labels, str) else "the first column"
    reading.notes.extend([where, f"row labels from {source}" if has_labels else "no row labels"])
    skip = 1 if has_labels else 0
    names = header[skip:] if header else None
    values = numbers_in(rows, skip, names, decimal)
    return _without_totals(Matrix(values, column if has_labels else None, names))


def _without_totals(matrix: Matrix) -> Matrix:
    """A last row or column that is called a total, and is one, would be found as a block."""
    values, names = matrix.values, [matrix.row_labels, matrix.column_labels]
    for axis, noun in enumerate(("row", "column")):
        lines, named = np.swapaxes(values, 0, axis), names[axis]
        if not named or len(named) < 3 or not _TOTAL.fullmatch(named[-1]):
            continue
        rest = lines[:-1]
        if (abs(np.nansum(rest, axis=0) - lines[-1]) <= 0.01 * np.nansum(abs(rest), axis=0)).all():
            warn(f"The last {noun}, {named[-1]!r}, is the sum of the others, so it was left out.")
            values, names[axis] = np.swapaxes(rest, 0, axis), named[:-1]
    return Matrix(np.ascontiguousarray(values), *names)


def numbers_in(rows: list[Row], skip: int, names: list[str] | None, decimal: str) -> Floats:
    """The cells after the first `skip` of each row, which must all be numbers or missing."""
    values = np.empty((len(rows), len(rows[0][1]) - skip))
    for index, (number, row) in enumerate(rows):
        parsed = parse_row(row[skip:], decimal)
        if parsed is None:
            place, cell = next(
                (i, c) for i, c in enumerate(row[skip:]) if parse(c, decimal) is None
            )
            if is_number(cell):
                cure = f"The decimal mark was taken to be {decimal!r}; see {option('decimal')}."
            elif sum(map(is_text, row[skip:])) > len(row) / 2:
                cure = f"If the table starts lower down, use {option('skip_rows')}."
            elif names and all(is_text(other[skip + place]) for _, other in rows):
                cure = (
                    f"Leave the column out with {option('drop_columns')}, or take the row labels "
                    "from it with row_labels= (--label-column)."
                )
            else:
                cure = f"Correct it, write NA for a missing value, or use {option('drop_columns')}."
            name = repr(names[place]) if names else place + skip + 1
            raise ReadError(
                f"{cell[:40]!r} on line {number}, in column {name}, is not a number. {cure}"
            )
        values[index] = parsed
    return values


def _leniently(rows: list[list[str]], decimal: str) -> Floats:
    return np.array([[parse(cell, decimal) for cell in row] for row in rows], np.float64)


def _with_columns(rows: list[Row], places: list[int]) -> list[Row]:
    if places == list(range(len(rows[0][1]))):
        return rows
    return [(number, [row[place] for place in places]) for number, row in rows]


def _without_blank_columns(rows: list[Row]) -> list[Row]:
    width = len(rows[0][1])
    return _with_columns(rows, [i for i in range(width) if any(row[i] for _, row in rows)])


def _named_columns(rows: list[Row], reading: Reading) -> list[Row]:
    return _with_columns(rows, chosen_columns(rows[0][1], reading))


def chosen_columns(names: list[str], reading: Reading) -> list[int]:
    """The columns that are not dropped, with the one named for the labels first."""
    label_name = [reading.row_labels] if isinstance(reading.row_labels, str) else []
    for name in (*reading.drop_columns, *label_name):
        if name not in names:
            raise ReadError(f"It has no column named {name!r}. Its first are {names[:5]}.")
    first = [names.index(name) for name in label_name]
    kept = [
        i for i, name in enumerate(names) if name not in reading.drop_columns and i not in first
    ]
    if not kept:
        raise ReadError(f"No column is left. Name fewer in {option('drop_columns')}.")
    return first + kept
