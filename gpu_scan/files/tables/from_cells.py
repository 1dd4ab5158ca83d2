"""Rows of text cells, from a text file or a spreadsheet, become a table."""

from collections.abc import Iterator

from gpu_scan.files.read_options import Reading, Row
from gpu_scan.files.tables import label_signs
from gpu_scan.files.tables.annotation_signs import is_annotation_name
from gpu_scan.files.tables.extent import is_comment, padded, table_within
from gpu_scan.files.tables.header import split_header
from gpu_scan.files.tables.layouts import layouts_of
from gpu_scan.files.tables.missing_marks import with_marks
from gpu_scan.files.tables.selection import named_columns, positions
from gpu_scan.files.tables.table import Table, names_in, table_of
from gpu_scan.files.text.bulk import Bulk
from gpu_scan.files.text.numbers import decimal_mark, is_number, is_text, telling_mark


class OtherDecimalMark(Exception):
    """The bulk was parsed with a mark that the whole file shows to be wrong."""


def likely_mark(rows: list[Row], reading: Reading) -> str:
    """Good enough for finding the header."""
    marked = (row for _, row in rows[1:] or rows if "." in (line := "".join(row)) or "," in line)
    cells = (cell for row in marked for cell in row[1:] or row)
    return reading.decimal or next(filter(None, map(telling_mark, cells)), ".")


def as_meant(rows: list[Row], reading: Reading) -> list[Row]:
    """With the missing cells that the caller has told of."""
    return with_marks(padded(rows) if reading.pad_rows else rows, reading)


def table_from(
    rows: list[Row],
    reading: Reading,
    bulk: Bulk | None = None,
    *,
    comma_is_usual: bool = False,
    typed: bool = False,
) -> Table:
    """With `typed`, numbers came as numbers and were spelt by Python."""
    comments = {number for number, row in rows if row and is_comment(row)}
    rows, short_header = table_within(as_meant(rows, reading), reading, bulk)
    if not bulk:
        rows = _without_blank_columns(rows)
    header, corner, body = split_header(rows, short_header, reading, likely_mark(rows, reading))
    if not header and body[1:] and body[0][0] in comments and is_number(body[0][1][0]):
        # Its mark was taken off in case it was the header. A comment is never data.
        body = body[1:]
    cells = _data_cells(header, body, reading)
    decimal = reading.decimal or decimal_mark(cells, comma_is_usual, typed)
    if bulk and bulk.decimal != decimal:
        raise OtherDecimalMark(decimal)
    if decimal == ",":
        reading.notes.append("decimal commas")
    return table_of(header, corner, body, bulk, decimal)


def _without_blank_columns(rows: list[Row]) -> list[Row]:
    places = [i for i in range(len(rows[0][1])) if any(row[i] for _, row in rows)]
    if len(places) == len(rows[0][1]):
        return rows
    return [(number, [row[place] for place in places]) for number, row in rows]


def _data_cells(
    header: list[list[str]], body: list[Row], reading: Reading
) -> Iterator[tuple[int, str]]:
    """Those that can show the decimal mark. Annotations are spelt in their own ways."""
    names = names_in(header, len(body[0][1]))
    if reading.pivot:
        places = positions(reading.pivot, names, "column")[2:]
    else:
        places = named_columns(names, body[0][1], layouts_of(names, []), reading).remaining
        # A name alone does not make an annotation, but dates are told by their two marks.
        places = [
            i for i in places if not is_annotation_name(names[i]) or is_number(body[0][1][i])
        ] or places
        if places[1:] and places[0] == 0 and _may_be_labels(header, body):
            places = places[1:]
    return ((number, row[place]) for number, row in body for place in places)


def _may_be_labels(header: list[list[str]], body: list[Row]) -> bool:
    # Labels show themselves within a few dozen rows.
    column = [row[0] for _, row in body[:50]]
    named = bool(header) and (not header[0][0] or label_signs.is_id_name(header[0][0]))
    counting = column == [str(i + (column[0] == "1")) for i in range(len(column))]
    return named or counting or any(map(is_text, column))
