"""Excel's .xlsx and .xls. Only saved values are read; no formula or macro is run."""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import IO, Any

from gpu_scan.files import limits
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import CELL_OPTIONS, ReadError, Reading, Row
from gpu_scan.files.tables.from_cells import table_from
from gpu_scan.files.tables.split import split
from gpu_scan.files.tables.stacked import chosen_lines
from gpu_scan.files.text.numbers import is_number
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix

_MOST_ROWS = 2**20
"""Excel's own limit."""

Sheet = Callable[[], Iterable[Iterable[Any]]]


def recognises(source: Source) -> bool:
    if source.archive:
        return "xl/workbook.xml" in source.archive.namelist()
    return source.starts(rb"\xd0\xcf\x11\xe0")


def read(source: Source, reading: Reading) -> Matrix:
    with _sheets(source) as sheets:
        return _read(sheets, reading)


def cells_of_each_sheet(source: Source) -> list[list[list[str]]]:
    """Give them as text, for tables that are not matrices."""
    with _sheets(source) as sheets:
        return [[row for _, row in _as_text(list(_filled_rows(each)))] for each in sheets.values()]


@contextmanager
def _sheets(source: Source) -> Iterator[dict[str, Any]]:
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it drops; only values matter here.
        warnings.filterwarnings("ignore", module="openpyxl")
        yield (_xlsx if source.archive else _xls)(source.file)


def _xlsx(file: IO[bytes]) -> dict[str, Any]:
    from openpyxl import load_workbook

    sheets = {}
    for sheet in load_workbook(file, read_only=True, data_only=True).worksheets:
        # Its declared extent takes in every cell that has only a style.
        sheet.reset_dimensions()
        sheets[sheet.title] = lambda sheet=sheet: islice(sheet.values, _MOST_ROWS)
    return sheets


def _xls(file: IO[bytes]) -> dict[str, Any]:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=limits.whole(file), logfile=io.StringIO(), ragged_rows=True
        )
    except xlrd.XLRDError as error:
        raise ReadError(
            f"It is not a workbook that can be opened ({error}). "
            "If it has a password, save it without."
        ) from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        is_whole = cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer()
        return int(cell.value) if is_whole else cell.value

    def rows_of(sheet: Any) -> Sheet:
        return lambda: (map(value, row) for row in sheet.get_rows())

    return {sheet.name: rows_of(sheet) for sheet in book.sheets()}


def _filled_rows(sheet: Sheet) -> Iterator[tuple[int, dict[int, Any]]]:
    """Only the cells with content, so that one far away costs nothing."""
    for number, row in enumerate(sheet(), 1):
        if cells := {
            i: value for i, value in enumerate(row) if value is not None and str(value).strip()
        }:
            yield number, cells


def _as_text(rows: list[tuple[int, dict[int, Any]]]) -> Iterator[Row]:
    places = sorted({place for _, cells in rows for place in cells})
    checks.fits_in_memory((len(rows), len(places)))
    for number, cells in rows:
        yield number, [str(cells.get(place, "")).strip() for place in places]


def _has_numbers(sheet: Sheet) -> bool:
    values = (value for _, cells in _filled_rows(sheet) for value in cells.values())
    return any(is_number(str(value).strip()) for value in values)


def _read(sheets: dict[str, Any], reading: Reading) -> Matrix:
    reading.refuse_all_but("an Excel workbook", "sheet", *CELL_OPTIONS)
    filled = [name for name, sheet in sheets.items() if _has_numbers(sheet)]
    rows, used, typed = [], set[int](), True
    for number, cells in _filled_rows(sheets[reading.choose(list(sheets), filled, "sheet")]):
        if number > (reading.skip_rows or 0):
            rows.append((number, cells))
            used.update(cells)
            typed = typed and not any(
                isinstance(v, str) and "." in v and is_number(v.strip()) for v in cells.values()
            )
            # Reading the machine's limits at every row would be slow.
            if len(rows) % 256 == 0:
                checks.fits_in_memory((len(rows), len(used)))
    if reading.table is not None or not reading.drop_rows:
        lines = chosen_lines(_as_text(rows), reading)
        rows = [row for row in rows if row[0] in lines]
    texts = list(_as_text(rows))
    return split(replace(table_from(texts, reading, typed=typed), merged=True), reading)
