"""mothur's compressed count table, whose cells pair a group's number, from 1, with its count."""

import re

import numpy as np

from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import ReadError, Reading
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix


def recognises(source: Source) -> bool:
    return source.first_lines.startswith("#Compressed Format")


def read(source: Source, reading: Reading) -> Matrix:
    reading.refuse_all_but("mothur's compressed count table", "encoding")
    rows = (row for row in enumerate(map(str.split, source.text.lines()), 1) if row[1])
    rows = (row for row in rows if not row[1][0].startswith("#"))
    groups = next(rows, (0, []))[1][2:]
    checks.fits_in_memory(shape := (source.text.line_count, len(groups)))
    values, names = np.zeros(shape), list[str]()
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
