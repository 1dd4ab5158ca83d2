"""Several tables in one file or sheet, one below another."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, field

from gpu_scan._console import quoted
from gpu_scan.files.read_options import ReadError, Reading, Row, option
from gpu_scan.files.tables.extent import is_comment, is_prose
from gpu_scan.files.text.numbers import is_number, is_text

_TABLES_SHOWN, _CELLS_SHOWN = 8, 4


@dataclass
class Stacked:
    first_line: int
    top: list[str]
    title: str
    headed: bool = True
    last_line: int = 0
    example: list[str] = field(default_factory=list)
    """Its latest row of numbers, below the top."""
    height: int = 0


def tables_among(rows: Iterable[Row], ragged: bool) -> list[Stacked]:
    """A table begins after a blank line or a title, with a header or at another width."""
    tables: list[Stacked] = []
    title, previous = "", 0
    for number, row in rows:
        if not any(row):
            continue
        numeric = any(map(is_number, row[1:] or row))
        last = tables[-1] if tables else None
        if not last:
            tables.append(Stacked(number, row, ""))
        elif is_comment(row) or (not numeric and sum(map(bool, row)) == 1):
            title = _words(row)
            continue
        elif not last.height:
            if sum(map(bool, row)) > sum(map(bool, last.top)) + 1:
                last.title, last.top = _words(last.top), row
        elif number > previous + 1:
            headed = _is_header(row, last)
            if headed or (numeric and not ragged and len(row) != len(last.example)):
                tables.append(Stacked(number, row, title, headed))
        last = tables[-1]
        title, previous, last.last_line = "", number, number
        if numeric and row is not last.top:
            last.example, last.height = row, last.height + 1
    return _without_stray_lines(tables)


def _words(row: list[str]) -> str:
    return " ".join(filter(None, row[:_CELLS_SHOWN]))


def _is_header(row: list[str], above: Stacked) -> bool:
    if not any(map(is_number, row[1:])):
        return any(map(is_text, row[1:]))
    # A header of years or doses is known by its corner.
    same_corner = row[0] == above.top[0] != above.example[0]
    return same_corner and (not row[0] or (is_text(row[0]) and row == above.top))


def _without_stray_lines(tables: list[Stacked]) -> list[Stacked]:
    """A line that has no numbers below it, or only ones of the old width, began no table."""
    kept = tables[:1]
    for table in tables[1:]:
        width = len(kept[-1].example)
        if table.height and (table.headed or len(table.example) != width):
            kept.append(table)
        elif not is_prose(table.example or table.top, width):
            kept[-1].last_line = table.last_line
    return kept


def chosen_lines(rows: Iterable[Row], reading: Reading) -> range:
    """The lines of the table that was asked for. With none asked for, there must be only one."""
    tables = tables_among(rows, reading.pad_rows)
    if reading.table is not None and reading.table < len(tables):
        reading.notes.append(f"table {reading.table} of {len(tables)}, from 0")
        return range(tables[reading.table].first_line, tables[reading.table].last_line + 1)
    width = len(max(tables, key=lambda table: table.height).example) if tables else 0
    # Titles and footnotes may hold a number or two.
    whole = [table for table in tables if not is_prose(table.example, width)]
    if reading.table is None and len(whole) < 2:
        return range(sys.maxsize)
    shown = [
        f"{place} is {quoted(table.title or _words(table.top))}, on lines "
        f"{table.first_line} to {table.last_line}"
        for place, table in enumerate(tables[:_TABLES_SHOWN])
    ]
    first = tables.index(whole[0]) if whole else 0
    raise ReadError(
        f"It holds {len(tables)} table{'s' * (len(tables) != 1)}: {'; '.join(shown)}. "
        f"Choose one, as with {option('table', first)}."
    )
