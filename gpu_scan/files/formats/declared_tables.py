"""What GCT and GEO share: a table whose labels and annotations are declared."""

from gpu_scan._console import quoted
from gpu_scan.files.read_options import ReadError, Reading, Row, option
from gpu_scan.files.tables.extent import PAD_ROWS
from gpu_scan.files.tables.missing_marks import advice_on, with_marks
from gpu_scan.files.tables.table import annotation, table_of
from gpu_scan.files.text import delimited
from gpu_scan.files.text.numbers import decimal_mark
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix


def filled_rows(lines: list[str], first_line: int, reading: Reading) -> list[Row]:
    sep = reading.sep or delimited.likeliest_separator(lines)
    width = 1 + sum(line.count(sep) for line in lines) // max(1, len(lines))
    checks.fits_in_memory((len(lines), width))
    return [row for row in delimited.rows_of(lines, sep, first_line) if any(row[1])]


def labelled(header: list[str], rows: list[Row], skip: int, reading: Reading) -> Matrix:
    while header and not header[-1]:
        header = header[:-1]
    if not rows or len(header) <= skip:
        raise ReadError(
            "Its table holds no values. For a GEO series, look in the supplementary files."
        )
    if reading.pad_rows:
        rows = [(number, row + [""] * (len(header) - len(row))) for number, row in rows]
    for number, row in rows:
        if len(row) < len(header) or any(row[len(header) :]):
            raise ReadError(
                f"Line {number} has {len(row)} cells, but the header has {len(header)}. "
                f"{PAD_ROWS if len(row) < len(header) else 'Correct it'}."
            )
    values = with_marks([(number, row[skip : len(header)]) for number, row in rows], reading)
    cells = ((number, cell) for number, row in values for cell in row)
    table = table_of([], None, values, None, reading.decimal or decimal_mark(cells, False))
    if table.words.any():
        row, column = divmod(int(table.words.argmax()), table.words.shape[1])
        raise ReadError(
            f"{table.cell(row, column)[:40]!r} on line {table.lines[row]}, in column "
            f"{quoted(header[skip + column])}, is not a number. "
            f"{advice_on(table.words_among(table.words), reading)}, or see {option('decimal')}."
        )
    for i in range(1, skip):
        reading.report.annotations["rows"][header[i]] = annotation([row[i] for _, row in rows])
    reading.notes.append("labels from its IDs")
    return Matrix(table.numbers, [row[0] for _, row in rows], header[skip:], "rows")
