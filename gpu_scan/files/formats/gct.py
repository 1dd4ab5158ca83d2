"""GCT 1.2 and 1.3."""

import re

from gpu_scan.files.formats.declared_tables import filled_rows, labelled
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import ReadError, Reading
from gpu_scan.files.tables.table import annotation
from gpu_scan.inputs.arrays.matrix import Matrix


def _version(source: Source) -> str | None:
    found = re.match(r'\s*"?#(1\.[23])"?([\t,; ]*)\n', source.first_lines)
    return found[1] if found else None


def recognises(source: Source) -> bool:
    return _version(source) is not None


def read(source: Source, reading: Reading) -> Matrix:
    text, version = source.text, _version(source)
    reading.refuse_all_but(f"GCT {version}", "encoding", "decimal", "sep", "pad_rows")
    rows = filled_rows(text.whole().split("\n"), 1, reading)[1:]
    counts = re.findall(r"\d+", " ".join(rows[0][1])) if len(rows) > 1 else []
    if len(counts) != (2 if version == "1.2" else 4):
        raise ReadError(f"Its second line must give the table's dimensions, as GCT {version} does.")
    height, width, row_notes, column_notes = map(int, [*counts, 1, 0][:4])
    matrix = labelled(rows[1][1], rows[2 + column_notes :], 1 + row_notes, reading)
    if matrix.shape != (height, width):
        raise ReadError(
            f"It declares {height} × {width} values but holds {matrix.shape[0]} × "
            f"{matrix.shape[1]}. It may be cut short; if not, correct its second line."
        )
    for _, row in rows[2 : 2 + column_notes]:
        cells = (row[1 + row_notes :] + [""] * width)[:width]
        reading.report.annotations["columns"][row[0]] = annotation(cells)
    return matrix
