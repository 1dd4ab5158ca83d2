"""A delimited table: its layout is guessed from its start, and the rest is read in bulk."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from gpu_scan.files import limits
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import CELL_OPTIONS, Reading, Row
from gpu_scan.files.tables.extent import is_comment
from gpu_scan.files.tables.from_cells import OtherDecimalMark, as_meant, likely_mark, table_from
from gpu_scan.files.tables.layouts import layouts_of
from gpu_scan.files.tables.split import split
from gpu_scan.files.tables.stacked import chosen_lines
from gpu_scan.files.tables.table import Table
from gpu_scan.files.text import delimited
from gpu_scan.files.text.bulk import Bulk, BulkReader, bulk_like
from gpu_scan.files.text.decoding import Text
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix

SAMPLE_LINES = 200
"""Of a plain table, with content. Its layout is guessed from these."""
_SAMPLE_CHARACTERS = 2**19
"""A wide table is guessed from fewer lines, to bound the time."""
_BYTES_PER_LINE = 30
"""Python's cost for a line's label and number, which is copied a few times."""
_LEAST_SAMPLE_LINES = 24
"""Six of header, and enough below them to tell labels from data."""


def recognises(source: Source) -> bool:
    """It is the last resort."""
    return True


def read(source: Source, reading: Reading) -> Matrix:
    text = source.text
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
            filled, characters = filled + 1, characters + len(line)
            quotes += line.count('"')
        enough = filled >= SAMPLE_LINES or (
            characters > _SAMPLE_CHARACTERS and filled >= _LEAST_SAMPLE_LINES
        )
        # A quotation mark that never closes must not draw in the whole file.
        if (enough and quotes % 2 == 0) or len(sample) > 100 * SAMPLE_LINES:
            break
    return sample


def _separator(sample: list[str]) -> str:
    by_tabs = (line.strip().split("\t") for line in sample[:_LEAST_SAMPLE_LINES] if "\t" in line)
    # A layout's telling names are among its first.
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

    def one_table(sep: str, skipped: int) -> range:
        rows = delimited.rows_of(islice(text.lines(), skipped, None), sep, skipped + 1)
        return chosen_lines(rows, reading)

    if reading.table is not None:
        chosen = one_table(sep, skipped)
        skipped = chosen.start - 1
        lines = islice(text.lines(), skipped, chosen.stop - 1)
        sample = _sample(lines)
    rows = list(delimited.rows_of(sample, sep, skipped + 1))
    following = skipped + len(sample) + 1
    bulk = None
    if following <= text.line_count:
        width = max(2, *(len(row) for _, row in rows[-3:]))
        checks.fits_in_memory((text.line_count, min(width, text.length // text.line_count + 2)))
        limits.check_held(_BYTES_PER_LINE * text.line_count)
        bulk = bulk_like(as_meant(rows, reading), reading, likely_mark(rows, reading))
    if bulk:
        rows += BulkReader(bulk, sep, reading.missing).read(lines, following)
    else:
        rows += (row for row in delimited.rows_of(lines, sep, following) if any(row[1]))
    # To drop a second header is to join two tables.
    if reading.table is None and not reading.drop_rows and _has_a_break(rows, bulk):
        one_table(sep, skipped)
    bulk = bulk if bulk and bulk.lines else None
    return table_from(rows, reading, bulk, comma_is_usual=sep == ";")


def _has_a_break(rows: list[Row], bulk: Bulk | None) -> bool:
    """Whether a blank line or a title stands between full rows. If so, a second pass is due."""
    in_bulk = bulk.lines if bulk else []
    full = [number for number, row in rows if sum(map(bool, row)) > 1 and not is_comment(row)]
    ends = [*full, *in_bulk[:1], *in_bulk[-1:]]
    return bool(ends) and max(ends) - min(ends) >= len(full) + len(in_bulk)
