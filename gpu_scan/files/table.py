"""Rows of cells, from text or a spreadsheet, become a labelled matrix."""

import re
from collections import Counter
from itertools import islice

import numpy as np

from gpu_scan._common import Array, warn
from gpu_scan.files import labels
from gpu_scan.files.numbers import decimal_mark, is_number, is_text, parse, parse_row
from gpu_scan.files.reading import ReadError, Reading, Row, option
from gpu_scan.inputs.matrix import Matrix

_COMMENT_MARKS = ("#", "%", "//")
_SAMPLE = 50
_TOTAL = re.compile(r"(grand )?(totals?|sum|all):?", re.IGNORECASE)


def matrix_from(rows: list[Row], reading: Reading, *, comma_is_usual: bool = False) -> Matrix:
    rows, short_header = _table_within(rows, reading)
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


def numbers_in(rows: list[Row], skip: int, names: list[str] | None, decimal: str) -> Array:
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


def _leniently(rows: list[list[str]], decimal: str) -> Array:
    return np.array([[parse(cell, decimal) for cell in row] for row in rows], np.float64)


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(_COMMENT_MARKS) and row[0].lower() not in ("#n/a", "#na")


def _is_prose(row: list[str], width: int) -> bool:
    """A title or a footnote: words, in too few cells to be a header or a row."""
    filled = [cell for cell in row if cell]
    too_few = len(row) < width - 1 or (len(filled) == 1 and width > 2)
    return too_few and sum(map(is_text, filled)) >= max(1, sum(map(is_number, filled)))


def _table_within(rows: list[Row], reading: Reading) -> tuple[list[Row], bool]:
    """Rows of one width, and whether the first was R's header, which is one cell short."""
    rows = [(number, row) for number, row in rows if any(row)]
    numeric = (row for _, row in rows if not _is_comment(row) and any(map(is_number, row)))
    widths = Counter(map(len, numeric))
    if not widths:
        widths = Counter(len(row) for _, row in rows if any(map(is_number, row[1:])))
    if not widths:
        raise ReadError(
            "No numbers were found in it. If there are some, "
            f"name their separator with {option('sep')}."
            if rows
            else "It is empty."
        )
    width = max(widths, key=lambda length: (widths[length], length))
    table = _without_comments(rows, width)
    if reading.skip_rows is None:
        while len(table) > 1 and (_is_prose(table[0][1], width) or _titles_a_header(table, width)):
            table = table[1:]
    while len(table) > 1 and _is_footnote(table[-1][1], width):
        warn(
            f"Line {table[-1][0]} ({table[-1][1][0][:40]!r}) was taken for a footnote and left out."
        )
        table = table[:-1]
    if len(table) < len(rows):
        reading.notes.append(f"skipped {len(rows) - len(table)} line(s) of titles or comments")

    number, first = table[0]
    # A separator that ends every row but the header is not a sign of R's header.
    trailing = len(table) > 1 and all(len(row) == width and not row[-1] for _, row in table[1:])
    short_header = len(first) == width - 1 and not trailing and reading.header is not False
    if short_header and not reading.header:
        short_header = any(map(is_text, first[1:] or first)) or all(map(str.isdigit, first))
    if short_header or (trailing and len(first) == width - 1 and not first[-1]):
        table[0] = number, ["", *first]
    elif trailing and len(first) == width - 1:
        table[0] = number, [*first, ""]
    for index, (number, row) in enumerate(table):
        if len(row) < width or any(row[width:]):
            raise ReadError(
                f"Line {number} has {len(row)} cells, but most lines have {width}. Correct it, "
                f"or see {option('sep')} and {option('skip_rows')}."
            )
        if len(row) > width:
            table[index] = number, row[:width]
    if short_header and not any(map(is_text, first)) and not reading.header:
        _refuse_unless_labelled(table)
    return table, short_header


def _refuse_unless_labelled(table: list[Row]) -> None:
    """A short line of whole numbers is a header only above row labels; else a cell is lost."""
    column = [row[0] for _, row in table[1:]]
    if not any(map(is_text, column)) and column != [str(i + 1) for i in range(len(column))]:
        raise ReadError(
            f"Line {table[0][0]} is one cell short. Correct it, or, if it holds the column labels, "
            f"use {option('header', True)}."
        )


def _titles_a_header(table: list[Row], width: int) -> bool:
    """Words above a full line of words, as when a title happens to hold separators."""
    first, second = table[0][1], table[1][1]
    is_words = [
        not any(map(is_number, row[1:])) and any(map(is_text, row[1:] or row))
        for row in (first, second)
    ]
    return all(is_words) and len(first) < len(second) == width


def _is_footnote(row: list[str], width: int) -> bool:
    return _is_prose(row, width) and len(row) < width and " " in " ".join(row)


def _without_comments(rows: list[Row], width: int) -> list[Row]:
    """Drop comment lines, but not a header or a label that happens to start like one."""
    kept: list[Row] = []
    for index, (number, row) in enumerate(rows):
        if not _is_comment(row):
            kept.append((number, row))
            continue
        if len(row) == width + 1 and row[0] in _COMMENT_MARKS:
            row = row[1:]
        if len(row) != width or not any(row[1:]):
            continue
        following = rows[index + 1][1] if index + 1 < len(rows) else row
        above_data = not _is_comment(following) and not any(map(is_text, following[1:]))
        if all(_is_prose(earlier, width) for _, earlier in kept) and above_data and all(row):
            kept.append((number, [row[0].removeprefix("# "), *row[1:]]))
        elif not any(map(is_text, row[1:])):
            warn(f"Line {number} starts with {row[0]!r} but is a full row, so it was kept as data.")
            kept.append((number, row))
    return kept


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
