"""A table of facts about samples, from a text file or a workbook."""

import io
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress, zip_longest
from pathlib import Path
from typing import IO, Any

from gpu_scan._common import FilePath
from gpu_scan.files import limits
from gpu_scan.files.formats import workbooks
from gpu_scan.files.formats.source import opened
from gpu_scan.files.read_options import ReadError, Reading
from gpu_scan.files.text import delimited
from gpu_scan.files.text.numbers import is_number
from gpu_scan.inputs.labels.alignment import is_default, names_ids
from gpu_scan.inputs.labels.sheets import Sheet
from gpu_scan.inputs.labels.spellings import key_of, places_of, unpadded
from gpu_scan.inputs.labels.vectors import Vector
from gpu_scan.inputs.machine import exceeds_memory, spare_memory

_MISSING = ("", "NA", "N/A", "#N/A", "NAN")
"""Fewer than for numbers: "none" is a fair name for a treatment."""
_LEAST_PER_LINE, _MOST_PER_BYTE = 500, 150
"""Bytes of memory. Python holds each line five times over, and each cell as an object."""

Cells = list[list[str]]


def read_sheet(path: FilePath, labels: Sequence[Any], encoding: str | None = None) -> Sheet:
    """Read a sheet as text. The labels tell the separator, or the workbook's sheet, to use."""
    with Path(path).expanduser().open("rb") as file:
        try:
            tables = _tables_in(file, encoding)
        except Exception as error:
            # Each format's library has its own errors for a damaged file.
            cause = _too_large() if isinstance(error, MemoryError) else error
            raise ValueError(
                f"Cannot read {path}. {cause} It needs a line for each sample, with its ID."
            ) from None
    ids = _ids_in(tables, labels)

    def merit(rows: Cells) -> tuple[int, ...]:
        named = sum(not ids.isdisjoint(row) for row in rows if row[1:])
        return (named, -len(rows)) if named else (0, len(rows[-1]))

    header, body = _header_and_body(max(tables, key=merit), ids)
    facts = [[None if cell.upper() in _MISSING else cell for cell in row] for row in body]
    columns = enumerate(zip_longest(header, *facts))
    named = ((name or f"Unnamed: {place}", cells) for place, (name, *cells) in columns)
    return Sheet([Vector(cells, name=name, from_a_file=True) for name, cells in named])


def _tables_in(file: IO[bytes], encoding: str | None) -> list[Cells]:
    """Give the cells of each sheet of a workbook, or of a text as each separator splits it."""
    if file.seekable() and exceeds_memory(limits.HELD_COPIES * limits.size_of(file)):
        raise MemoryError
    with opened(io.BytesIO(limits.whole(file)), Reading(encoding=encoding)) as source:
        if workbooks.recognises(source):
            tables = workbooks.cells_of_each_sheet(source)
        else:
            text = source.text
            if exceeds_memory(limits.HELD_COPIES * text.length + _LEAST_PER_LINE * text.line_count):
                raise MemoryError
            lines = list(text.lines())
            tables = []
            for sep in delimited.SEPARATORS.values():
                with suppress(ReadError):
                    tables.append([row for _, row in delimited.rows_of(lines, sep)])
    if not (tables := [rows for rows in map(_filled, tables) if rows]):
        raise ReadError("It is empty.")
    return tables


def _too_large() -> str:
    return (
        "It is too large for a sample sheet: the limit on this machine is "
        f"{spare_memory() / _MOST_PER_BYTE / 1e6:,.1f} MB of text. Is it the matrix?"
    )


def _ids_in(tables: list[Cells], labels: Sequence[Any]) -> set[str]:
    """Find the cells that name a line of the matrix."""
    keys = dict.fromkeys(map(unpadded, labels))
    cells = {cell for rows in tables for row in rows if row[1:] for cell in row if cell}
    named = {cell for cell in cells if unpadded(cell) in keys}
    if 2 * len(named) >= len(keys) or is_default(labels):
        return named
    others = sorted(cells - named)
    return named.union(compress(others, places_of(others, list(map(key_of, labels)))))


def _header_and_body(rows: Cells, ids: set[str]) -> tuple[list[str], Cells]:
    """Pass over titles and group headings. A sheet may have no header."""
    usual = Counter(len(row) for row in rows if not ids.isdisjoint(row)).most_common(1)
    width = usual[0][0] if usual else len(rows[-1])
    first = next(i for i, row in enumerate(rows) if len(row) >= width)
    if _heads_groups(rows[first], rows[first + 1 :], ids):
        return rows[first + 1], rows[first + 2 :]
    header, above = rows[first], rows[first - 1] if first else []
    # R's write.table gives the IDs no name. Over one other column, that looks like a title.
    from_r = above and len(above) == width - 1 and (width > 2 or not ids.isdisjoint(header))
    if from_r and not _heads_groups(above, rows[first:], ids):
        return ["", *above], rows[first:]
    if not ids.isdisjoint(header) and header[0]:
        return [], rows[first:]
    return header, rows[first + 1 :]


def _heads_groups(row: list[str], below: Cells, ids: set[str]) -> bool:
    """Say whether a row only groups the columns, whose own names are in the next one."""
    if len(below) < 2 or not ids.isdisjoint([*row, *below[0]]):
        return False
    names, *body = below
    is_header = len(set(names)) == len(names) >= len(row) and not any(
        is_number(name) or [name] in (line[place : place + 1] for line in body)
        for place, name in enumerate(names)
    )
    spans = "" in row[1:] or len(set(row)) < len(row)
    return is_header and (spans or any(name and names_ids(name) for name in names))


def _filled(rows: Cells) -> Cells:
    """The lines that are not blank or comments, less any empty cells at their ends."""
    for row in rows:
        while row and not row[-1]:
            row.pop()
    return [row for row in rows if row and not row[0].startswith("# ")]
