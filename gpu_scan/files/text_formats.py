"""Text files: MatrixMarket, GCT, GEO series matrices and plain tables."""

import io
import re

from gpu_scan.files import delimited
from gpu_scan.files.numbers import decimal_mark
from gpu_scan.files.reading import ReadError, Reading, Row
from gpu_scan.files.table import matrix_from, numbers_in
from gpu_scan.inputs import checks
from gpu_scan.inputs.matrix import Matrix, coerced

TABLE_OPTIONS = ("decimal", "header", "row_labels", "skip_rows", "drop_columns")


def read_text(data: bytes, reading: Reading) -> Matrix:
    text = delimited.decode(data, reading)
    if re.match(r"\s*%%MatrixMarket", text, re.IGNORECASE):
        return _matrix_market(text, reading)
    if version := re.match(r'\s*"?#(1\.[23])"?([\t,; ]*)\n', text):
        return _gct(text, version[1], reading)
    if begin := re.search(r'^"?!series_matrix_table_begin.*\n', text, re.IGNORECASE | re.MULTILINE):
        return _geo(text, begin.end(), reading)
    reading.refuse_all_but("text", "sep", "encoding", *TABLE_OPTIONS)
    rows, sep = delimited.split(text, reading)
    return matrix_from(rows, reading, comma_is_usual=sep == ";")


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
    checks.fits_in_memory(mminfo(io.BytesIO(data))[:2])
    reading.notes.append("no labels")
    return coerced(mmread(io.BytesIO(data)))


def _filled_rows(text: str, first_line: int, reading: Reading) -> list[Row]:
    sep = reading.sep or delimited.likeliest_separator(text)
    return [row for row in delimited.rows_of(text, sep, first_line) if any(row[1])]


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
    rows = [(number, row[: len(header)]) for number, row in rows]
    cells = ((number, cell) for number, row in rows for cell in row[skip:])
    values = numbers_in(rows, skip, header[skip:], reading.decimal or decimal_mark(cells, False))
    reading.notes.append("labels from its IDs")
    return Matrix(values, [row[0] for _, row in rows], header[skip:])


def _gct(text: str, version: str, reading: Reading) -> Matrix:
    reading.refuse_all_but(f"GCT {version}", "encoding", "decimal", "sep")
    rows = _filled_rows(text, 1, reading)[1:]
    counts = re.findall(r"\d+", " ".join(rows[0][1])) if len(rows) > 1 else []
    if len(counts) != (2 if version == "1.2" else 4):
        raise ReadError(f"Its second line must give the table's dimensions, as GCT {version} does.")
    height, width, row_notes, column_notes = map(int, [*counts, 1, 0][:4])
    matrix = _labelled(rows[1][1], rows[2 + column_notes :], 1 + row_notes, reading)
    if matrix.shape != (height, width):
        raise ReadError(
            f"It declares {height} × {width} values but holds {matrix.shape[0]} × "
            f"{matrix.shape[1]}. "
            "It may be cut short; if not, correct its second line."
        )
    return matrix


def _geo(text: str, start: int, reading: Reading) -> Matrix:
    reading.refuse_all_but("a GEO series matrix", "encoding", "decimal", "sep")
    end = re.search(r'^"?!series_matrix_table_end', text, re.IGNORECASE | re.MULTILINE)
    if not end:
        raise ReadError(
            "It has no !series_matrix_table_end line, so it was cut short. Fetch it again."
        )
    rows = _filled_rows(text[start : end.start()], text.count("\n", 0, start) + 1, reading)
    return _labelled(rows[0][1] if rows else [], rows[1:], 1, reading)
