"""Lines of text become rows of cells."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from gpu_scan.files.read_options import ReadError, Row
from gpu_scan.files.text.numbers import is_number

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_SAMPLE_ROWS, _SAMPLE_CELLS = 60, 100
"""Enough to outvote a footnote, and quick for each of five separators."""
_SAMPLE_CHARACTERS = 5000
"""Holds that many cells, however long their numbers."""


def rows_of(lines: Iterable[str], sep: str, first_line: int = 1) -> Iterator[Row]:
    """The cells of each line, trimmed. A space as the separator means any run of blanks.

    No line is taken before it is needed, so the caller may go on with the rest.
    """
    if sep == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # A stray quotation mark in a comment must not swallow the lines after it.
    lines = (
        (line.replace('"', "") if line.startswith("#") and line.count('"') % 2 else line) + "\n"
        for line in lines
    )
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    start = first_line
    try:
        for cells in reader:
            spanned = first_line + reader.line_num - start
            inner_lines = (part for cell in cells for part in cell.split("\n")[1:-1])
            if spanned > 1 and any(sep in part for part in inner_lines):
                raise csv.Error
            yield start, [cell.strip() for cell in cells]
            start += spanned
    except csv.Error:
        raise ReadError(
            f"Line {start} opens a quotation mark that it does not close. Close or remove it."
        ) from None


def likeliest_separator(lines: Sequence[str]) -> str:
    """The one that yields the most numbers, judged on the last lines, far from any title."""
    last_lines = [line for line in lines if line.strip()][-_SAMPLE_ROWS:] or [""]

    def numbers_with(sep: str) -> int:
        count = 0
        for line in last_lines:
            with suppress(ReadError):
                ((_, cells),) = rows_of([line[:_SAMPLE_CHARACTERS]], sep)
                count += sum(map(is_number, cells[:_SAMPLE_CELLS])) * (len(cells) > 1)
        return count

    counts = {sep: numbers_with(sep) for sep in SEPARATORS.values()}
    spaces = counts.pop(" ")
    best = max(counts, key=lambda sep: counts[sep])
    if not counts[best]:
        # One column, unless spaces split the lines and nothing else does.
        present = [sep for sep in (*counts, " ") if all(sep in line for line in last_lines[-2:])]
        return present[0] if present else " " if spaces else ","
    if best != "\t" and _is_regular(last_lines, "\t") and not _is_regular(last_lines, best):
        # The others also make lists within a cell, as of exons or of taxa.
        return "\t" if counts["\t"] else best
    # Spaces also occur inside labels, so they can beat only commas, which occur inside numbers.
    return " " if best == "," and spaces > counts[best] else best


def _is_regular(lines: list[str], sep: str) -> bool:
    widths = {line.count(sep) for line in lines if "\t" in line}
    return len(widths) == 1 and sum("\t" in line for line in lines) > len(lines) / 2
