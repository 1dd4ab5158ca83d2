"""Text files that declare their format: MatrixMarket, GCT, GEO and mothur's compressed counts."""

import io
import re
from itertools import islice
from typing import IO

import numpy as np

from gpu_scan._console import quoted
from gpu_scan.files import biom, delimited
from gpu_scan.files.decoding import Text, as_text
from gpu_scan.files.numbers import decimal_mark
from gpu_scan.files.plain_text import read_plain
from gpu_scan.files.reading import ReadError, Reading, Row, option
from gpu_scan.files.table import annotation, table_of
from gpu_scan.inputs import checks
from gpu_scan.inputs.matrix import Matrix, coerced


def read_text(file: IO[bytes], reading: Reading) -> Matrix:
    text = as_text(file, reading)
    start = "\n".join(line[:200] for line in islice(text.lines(), 1000))
    if re.match(r"\s*%%MatrixMarket", start, re.IGNORECASE):
        return _matrix_market(text.whole(), reading)
    if version := re.match(r'\s*"?#(1\.[23])"?([\t,; ]*)\n', start):
        return _gct(text, version[1], reading)
    if re.search(r'^"?!series_', start, re.IGNORECASE | re.MULTILINE) and any(
        _is_geo_mark(line, "begin") for line in text.lines()
    ):
        return _geo(text, reading)
    if start.startswith("#Compressed Format"):
        return _mothur_compressed(text, reading)
    if re.match(r'\s*\{\s*"', start):
        return biom.read_json(text.whole(), reading)
    return read_plain(text, reading)


def _matrix_market(text: str, reading: Reading) -> Matrix:
    from scipy.io import mminfo, mmread

    reading.refuse_all_but("MatrixMarket", "encoding")
    banner, _, body = text.strip().partition("\n")
    body = re.sub(r"^\s*%.*\n?", "", body, flags=re.MULTILINE)
    # SciPy reads 1,5 as 1 and 2.5 as the integer 2, and says nothing.
    whole = "integer" in banner.lower()
    wrong = re.search(r"[^\s\d+-]" if whole else r"(?i)[^\s\d.e+\-naif]", body)
    if wrong:
        line = body[body.rfind("\n", 0, wrong.start()) + 1 :].partition("\n")[0]
        raise ReadError(
            f"The entry {line[:40]!r} does not fit its banner, {banner!r}. Correct one of them."
        )
    data = f"{banner}\n{body}\n".encode()
    rows, columns, entries, form, *_ = mminfo(io.BytesIO(data))
    checks.fits_in_memory((rows, columns))
    # SciPy allocates for the declared entries before it reads any.
    if form == "coordinate" and entries > (held := body.count("\n")):
        raise ReadError(
            f"It declares {entries:,} entries but holds {held:,}. "
            "It may be cut short; if not, correct its line of sizes."
        )
    reading.notes.append("no labels")
    return coerced(mmread(io.BytesIO(data)))


def _filled_rows(lines: list[str], first_line: int, reading: Reading) -> list[Row]:
    sep = reading.sep or delimited.likeliest_separator(lines)
    checks.fits_in_memory(
        (len(lines), 1 + sum(line.count(sep) for line in lines) // max(1, len(lines)))
    )
    return [row for row in delimited.rows_of(lines, sep, first_line) if any(row[1])]


def _labelled(header: list[str], rows: list[Row], skip: int, reading: Reading) -> Matrix:
    while header and not header[-1]:
        header = header[:-1]
    if not rows or len(header) <= skip:
        raise ReadError(
            "Its table holds no values. For a GEO series, look in the supplementary files."
        )
    for number, row in rows:
        if len(row) < len(header) or any(row[len(header) :]):
            raise ReadError(
                f"Line {number} has {len(row)} cells, but the header has {len(header)}. Correct it."
            )
    values = [(number, row[skip : len(header)]) for number, row in rows]
    cells = ((number, cell) for number, row in values for cell in row)
    table = table_of([], None, values, None, reading.decimal or decimal_mark(cells, False))
    if table.words.any():
        row, column = divmod(int(table.words.argmax()), table.words.shape[1])
        raise ReadError(
            f"{table.cell(row, column)[:40]!r} on line {table.lines[row]}, in column "
            f"{quoted(header[skip + column])}, is not a number. "
            f"Correct it, or see {option('decimal')}."
        )
    for place in range(1, skip):
        reading.report.annotations["rows"][header[place]] = annotation(
            [row[place] for _, row in rows]
        )
    reading.notes.append("labels from its IDs")
    return Matrix(table.numbers, [row[0] for _, row in rows], header[skip:], "rows")


def _gct(text: Text, version: str, reading: Reading) -> Matrix:
    reading.refuse_all_but(f"GCT {version}", "encoding", "decimal", "sep")
    rows = _filled_rows(text.whole().split("\n"), 1, reading)[1:]
    counts = re.findall(r"\d+", " ".join(rows[0][1])) if len(rows) > 1 else []
    if len(counts) != (2 if version == "1.2" else 4):
        raise ReadError(f"Its second line must give the table's dimensions, as GCT {version} does.")
    height, width, row_notes, column_notes = map(int, [*counts, 1, 0][:4])
    matrix = _labelled(rows[1][1], rows[2 + column_notes :], 1 + row_notes, reading)
    if matrix.shape != (height, width):
        raise ReadError(
            f"It declares {height} × {width} values but holds {matrix.shape[0]} × "
            f"{matrix.shape[1]}. It may be cut short; if not, correct its second line."
        )
    for _, row in rows[2 : 2 + column_notes]:
        cells = (row[1 + row_notes :] + [""] * width)[:width]
        reading.report.annotations["columns"][row[0]] = annotation(cells)
    return matrix


def _mothur_compressed(text: Text, reading: Reading) -> Matrix:
    """A count table whose cells are pairs: a group's number, from 1, and its count."""
    reading.refuse_all_but("mothur's compressed count table", "encoding")
    rows = (row for row in enumerate(map(str.split, text.lines()), 1) if row[1])
    rows = (row for row in rows if not row[1][0].startswith("#"))
    groups = next(rows, (0, []))[1][2:]
    checks.fits_in_memory((text.line_count, len(groups)))
    values, names = np.zeros((text.line_count, len(groups))), list[str]()
    for number, (name, *cells) in rows:
        for cell in cells[1:]:
            pair = re.fullmatch(r"(\d+),(\d+)", cell)
            if not pair or not 1 <= int(pair[1]) <= len(groups):
                raise ReadError(
                    f"{cell[:40]!r} on line {number} is not a group and a count. Correct it."
                )
            values[len(names), int(pair[1]) - 1] = int(pair[2])
        names.append(name)
    reading.notes.append("set aside the column 'total'")
    return Matrix(values[: len(names)], names, groups, "rows")


def _is_geo_mark(line: str, which: str) -> bool:
    return line[:40].lstrip('"').lower().startswith(f"!series_matrix_table_{which}")


def _geo(text: Text, reading: Reading) -> Matrix:
    reading.refuse_all_but("a GEO series matrix", "encoding", "decimal", "sep")
    lines = text.whole().split("\n")
    begin, end = (
        next((i for i, line in enumerate(lines) if _is_geo_mark(line, which)), 0)
        for which in ("begin", "end")
    )
    if not end:
        raise ReadError(
            "It has no !series_matrix_table_end line, so it was cut short. Fetch it again."
        )
    rows = _filled_rows(lines[begin + 1 : end], begin + 2, reading)
    return _labelled(rows[0][1] if rows else [], rows[1:], 1, reading)
