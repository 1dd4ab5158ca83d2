"""GEO's series matrix."""

import re

from gpu_scan.files.formats.declared_tables import filled_rows, labelled
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import ReadError, Reading
from gpu_scan.inputs.arrays.matrix import Matrix


def recognises(source: Source) -> bool:
    series = re.search(r'^"?!series_', source.first_lines, re.IGNORECASE | re.MULTILINE)
    return bool(series) and any(_is_geo_mark(line, "begin") for line in source.text.lines())


def _is_geo_mark(line: str, which: str) -> bool:
    return line[:40].lstrip('"').lower().startswith(f"!series_matrix_table_{which}")


def read(source: Source, reading: Reading) -> Matrix:
    reading.refuse_all_but("a GEO series matrix", "encoding", "decimal", "sep", "pad_rows")
    lines = source.text.whole().split("\n")
    begin, end = (
        next((i for i, line in enumerate(lines) if _is_geo_mark(line, which)), 0)
        for which in ("begin", "end")
    )
    if not end:
        raise ReadError("It has no !series_matrix_table_end, so it was cut short. Fetch it again.")
    rows = filled_rows(lines[begin + 1 : end], begin + 2, reading)
    return labelled(rows[0][1] if rows else [], rows[1:], 1, reading)
