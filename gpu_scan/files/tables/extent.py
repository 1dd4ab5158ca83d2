"""Find the table among a file's titles, comments and footnotes."""

import re
from collections import Counter

from gpu_scan._common import warn
from gpu_scan._console import quoted
from gpu_scan.files.read_options import ReadError, Reading, Row, option
from gpu_scan.files.tables.layouts import layouts_of
from gpu_scan.files.text.bulk import Bulk
from gpu_scan.files.text.numbers import is_number, is_text
from gpu_scan.inputs import checks

_COMMENT_MARKS = ("#", "%", "//")
_CELL_ERROR = re.compile(r"(?i:#n/?a)|#[A-Z/0]{3,}[!?]")
_END_MARK = re.compile(r"(?i)[^\w(\[]\S*|end|eof")
PAD_ROWS = f"If rows may lack their last cells, use {option('pad_rows', True)}. If not, correct it"


def is_comment(row: list[str]) -> bool:
    return row[0].startswith(_COMMENT_MARKS) and not _CELL_ERROR.fullmatch(row[0])


def is_prose(row: list[str], width: int) -> bool:
    """A title or a footnote: words, in too few cells to be a header or a row."""
    filled = [cell for cell in row if cell]
    too_few = len(row) < width - 1 or (len(filled) == 1 and width > 2)
    return too_few and sum(map(is_text, filled)) >= max(1, sum(map(is_number, filled)))


def padded(rows: list[Row]) -> list[Row]:
    """Rows of numbers filled out to the header's width, or with no header, to the longest's."""
    filled = [i for i, (_, row) in enumerate(rows) if any(row) and not is_comment(row)]
    numeric = [i for i in filled if any(map(is_number, rows[i][1][1:] or rows[i][1]))]
    if not numeric:
        return rows
    lengths = Counter(len(rows[i][1]) for i in numeric)
    above = [len(row) for _, row in rows[: numeric[0]] if any(row[1:])][-1:]
    usual = max(lengths, key=lambda length: (lengths[length], length))
    width = max(usual, *above) if above else max(lengths)
    if above == [max(lengths) - 1] and lengths[max(lengths)] > 1:
        # R's header is one cell short. A single longer row is more likely a slip.
        width = max(lengths)
    checks.fits_in_memory((len(rows), width))
    # A line of numbers that tops a wider one may be R's header too.
    top, bottom = rows[numeric[0]][1], rows[numeric[-1]][1]
    first = numeric[0] + (not above and all(map(str.isdigit, top)) and is_text(bottom[0]))
    short = {
        i
        for i in filled
        if first <= i <= numeric[-1] or (i > first and not _is_footnote(rows[i][1], width))
    }
    return [
        (number, row + [""] * (width - len(row)) if i in short else row)
        for i, (number, row) in enumerate(rows)
    ]


def table_within(rows: list[Row], reading: Reading, bulk: Bulk | None) -> tuple[list[Row], bool]:
    """Rows of one width, and whether the first was R's header, which is one cell short.

    The bulk has further rows, which lie among the later ones.
    """
    # A second program may have padded the empty rows with its own separator.
    rows = [(number, row) for number, row in rows if any(cell.strip(",;") for cell in row)]
    numeric = (row for _, row in rows if not is_comment(row) and any(map(is_number, row)))
    widths = Counter(map(len, numeric))
    if not widths:
        widths = Counter(len(row) for _, row in rows if any(map(is_number, row[1:])))
    if not widths and reading.pivot:
        widths = Counter(len(row) for _, row in rows)
    if not widths:
        raise ReadError(
            f"No numbers were found in it. If it is a log, name two keys in {option('pivot')}, to "
            f"count its lines. If there are numbers, name their separator with {option('sep')}."
            if rows
            else "It is empty."
        )
    width = bulk.width if bulk else max(widths, key=lambda length: (widths[length], length))
    table = _without_comments(rows, width)
    if reading.skip_rows is None:
        while len(table) > 1 and (is_prose(table[0][1], width) or _titles_a_header(table, width)):
            table = table[1:]
    last_in_bulk = bulk.lines[-1] if bulk else 0
    while len(table) > 1 and table[-1][0] > last_in_bulk and _is_footnote(table[-1][1], width):
        number, row = table[-1]
        cure = f" If it is a short row, use {option('pad_rows', True)}."
        warn(
            f"Line {number} ({row[0][:40]!r}) was taken for a footnote and left out."
            + cure * any(map(is_number, row[1:]))
        )
        table = table[:-1]
    if len(table) < len(rows):
        reading.notes.append(f"skipped {len(rows) - len(table)} line(s) of titles or comments")

    number, first = table[0]
    # A separator that ends every row but the header is not a sign of R's header.
    trailing = len(table) > 1 and all(len(row) == width and not row[-1] for _, row in table[1:])
    trailing = trailing and (not bulk or bulk.ends_in_gaps())
    short_header = len(first) == width - 1 and not trailing and reading.header is not False
    if short_header and not reading.header:
        short_header = any(map(is_text, first[1:] or first)) or all(map(str.isdigit, first))
    if short_header or (trailing and len(first) == width - 1 and not first[-1]):
        table[0] = number, ["", *first]
    elif trailing and len(first) == width - 1:
        table[0] = number, [*first, ""]
    for index, (number, row) in enumerate(table):
        if len(row) < width or any(row[width:]):
            would_pad = not reading.pad_rows and (len(row) < width) == (index > 0)
            raise ReadError(
                f"Line {number} has {len(row)} cells, but most lines have {width}. "
                f"{PAD_ROWS if would_pad else 'Correct it'}, "
                f"or see {option('sep')} and {option('skip_rows')}."
            )
        if len(row) > width:
            table[index] = number, row[:width]
    if short_header and not any(map(is_text, first)) and not reading.header:
        _refuse_unless_labelled(table)
    return table, short_header


def _refuse_unless_labelled(table: list[Row]) -> None:
    """A short line of whole numbers is a header only above row labels; else a cell is lost."""
    # A few rows show whether the first column holds labels.
    column = [row[0] for _, row in table[1:20]]
    if not any(map(is_text, column)) and column != [str(i + 1) for i in range(len(column))]:
        raise ReadError(
            f"Line {table[0][0]} is one cell short. Correct it, or, if it holds the column labels, "
            f"use {option('header', True)}."
        )


def _titles_a_header(table: list[Row], width: int) -> bool:
    """Words above a full line of words, as when a title happens to hold separators."""
    first, second = table[0][1], table[1][1]
    are_words = all(any(map(is_text, row[1:] or row)) for row in (first, second))
    has_numbers = any(map(is_number, first[1:] + second[1:]))
    return are_words and not has_numbers and len(first) < len(second) == width


def _is_footnote(row: list[str], width: int) -> bool:
    worded = " " in " ".join(row) or _END_MARK.fullmatch(row[0])
    return is_prose(row, width) and len(row) < width and bool(worded)


def _without_comments(rows: list[Row], width: int) -> list[Row]:
    """Drop comment lines, but not a header or a label that happens to start like one."""
    kept: list[Row] = []
    for index, (number, row) in enumerate(rows):
        if not is_comment(row):
            kept.append((number, row))
            continue
        if len(row) == width + 1 and row[0] in _COMMENT_MARKS:
            row = row[1:]
        if len(row) != width or not any(row[1:]):
            continue
        following = rows[index + 1][1] if index + 1 < len(rows) else row
        above_data = not is_comment(following) and (
            not any(map(is_text, following[1:]))
            or (any(map(is_number, following[1:])) and not any(map(is_number, row[1:])))
        )
        above_data = above_data or (bool(layouts_of(row, [])) and not is_comment(following))
        if all(is_prose(earlier, width) for _, earlier in kept) and above_data and all(row[:-1]):
            kept.append((number, [row[0].removeprefix("# "), *row[1:]]))
        elif not any(map(is_text, row[1:])):
            warn(
                f"Line {number} starts with {quoted(row[0])} but is a full row, "
                "so it was kept as data."
            )
            kept.append((number, row))
    return kept
