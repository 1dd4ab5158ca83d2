"""Text files: plain tables, MatrixMarket, GCT, GEO series matrices and BIOM 1."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import IO

from gpu_scan.files import biom, delimited
from gpu_scan.files.bulk import BulkReader, bulk_like
from gpu_scan.files.cells import OtherDecimalMark, likely_mark, table_from
from gpu_scan.files.decoding import Text, as_text
from gpu_scan.files.layouts import layouts_of
from gpu_scan.files.numbers import decimal_mark
from gpu_scan.files.reading import CELL_OPTIONS, ReadError, Reading, Row, option
from gpu_scan.files.split import split
from gpu_scan.files.table import Table, annotation, table_of
from gpu_scan.inputs import checks
from gpu_scan.inputs.matrix import Matrix, coerced

SAMPLE_LINES = 200
"""Of a plain table, with content. Its layout is guessed from these."""
_SAMPLE_CHARACTERS = 2**19
_LEAST_SAMPLE_LINES = 24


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
    if re.match(r'\s*\{\s*"', start):
        return biom.read_json(text.whole(), reading)
    reading.refuse_all_but("text", "sep", "encoding", *CELL_OPTIONS)
    notes = len(reading.notes)
    try:
        return split(_plain_table(text, reading), reading)
    except OtherDecimalMark as found:
        del reading.notes[notes:]
        return split(_plain_table(text, replace(reading, decimal=str(found))), reading)


def _sample(lines: Iterator[str]) -> list[str]:
    """The first lines, to a point that is not within quotation marks."""
    sample, filled, characters, quotes = [], 0, 0, 0
    for line in lines:
        sample.append(line)
        if line.strip() and not line.startswith("#"):
            filled, characters, quotes = (
                filled + 1,
                characters + len(line),
                quotes + line.count('"'),
            )
        enough = filled >= SAMPLE_LINES or (
            characters > _SAMPLE_CHARACTERS and filled >= _LEAST_SAMPLE_LINES
        )
        if (enough and quotes % 2 == 0) or len(sample) > 100 * SAMPLE_LINES:
            break
    return sample


def _separator(sample: list[str]) -> str:
    by_tabs = (line.strip().split("\t") for line in sample[:_LEAST_SAMPLE_LINES] if "\t" in line)
    known = any(layouts_of(names[:20], []) for names in by_tabs)
    return "\t" if known else delimited.likeliest_separator(sample)


def _plain_table(text: Text, reading: Reading) -> Table:
    sep, skipped = reading.sep, reading.skip_rows or 0
    if not skipped and (declared := re.fullmatch(r'"?sep=(.)"?\s*', next(text.lines()))):
        sep, skipped = sep or declared[1], 1
    lines = islice(text.lines(), skipped, None)
    sample = _sample(lines)
    sep = sep or _separator(sample)
    name = next((name for name, known in delimited.SEPARATORS.items() if known == sep), repr(sep))
    reading.notes.append(f"{name}-separated")
    rows = list(delimited.rows_of(sample, sep, skipped + 1))
    following = skipped + len(sample) + 1
    bulk = None
    if following <= text.line_count:
        width = max(2, *(len(row) for _, row in rows[-3:]))
        checks.fits_in_memory((text.line_count, min(width, text.length // text.line_count + 2)))
        bulk = bulk_like(rows, reading, likely_mark(rows, reading))
    if bulk:
        rows += BulkReader(bulk, sep).read(lines, following)
    else:
        rows += (row for row in delimited.rows_of(lines, sep, following) if any(row[1]))
    return table_from(
        rows, reading, bulk if bulk and bulk.lines else None, comma_is_usual=sep == ";"
    )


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
            f"{header[skip + column]!r}, is not a number. Correct it, or see {option('decimal')}."
        )
    for place in range(1, skip):
        reading.report.annotations["rows"][header[place]] = annotation(
            [row[place] for _, row in rows]
        )
    reading.notes.append("labels from its IDs")
    return Matrix(table.numbers, [row[0] for _, row in rows], header[skip:])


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
