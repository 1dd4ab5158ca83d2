"""Cells of text become numbers."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan.files.read_options import ReadError, option

MISSING = frozenset({"", ".", "na", "n/a", "nan", "-nan", "null", "none", "<na>", "#n/a", "#na"})
_SPACERS = " '’\u00a0\u202f\u2009"  # noqa: RUF001
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(decimal: str) -> re.Pattern[str]:
    mark, grouping = re.escape(decimal), f"[{_OTHER_MARK[decimal]}{_SPACERS}]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+)"
    fraction = r"\d*" if decimal == "." else r"\d+"
    number = rf"(?:{whole}(?:{mark}{fraction})?|{mark}\d+)(?:e[-+−]?\d+)?"
    return re.compile(rf"[-+−]?(?:{number}|inf|infinity)", re.IGNORECASE | re.ASCII)


_PATTERNS = {decimal: _pattern(decimal) for decimal in _OTHER_MARK}
_TO_PYTHON = {
    decimal: str.maketrans({"−": "-", decimal: ".", other: None} | dict.fromkeys(_SPACERS))
    for decimal, other in _OTHER_MARK.items()
}
_MAYBE_NO_TEXT = re.compile(
    rf"\n(?![A-DF-HJ-MO-Za-df-hj-mo-z])(?i:[-+−.,\de{_SPACERS}]*|[-+−]?inf(?:inity)?"
    rf"|{'|'.join(map(re.escape, sorted(MISSING)))})\n"
)
"""A line among others. Most labels fail it at their first letter."""
_MANY_CELLS = 100
_PLAIN = re.compile(r"[-+0-9.eE\t]*")


class Marked(str):
    """A word that the caller says is a missing value. It keeps its text, as it may be a label."""

    __slots__ = ()

    @classmethod
    def among(cls, cells: list[str], marks: frozenset[str]) -> list[str]:
        if not marks:
            return cells
        return [cls(c) if c.lower() in marks and not is_number(c) else c for c in cells]


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or type(cell) is Marked


def is_number(cell: str) -> bool:
    return bool(_PATTERNS["."].fullmatch(cell) or _PATTERNS[","].fullmatch(cell))


def is_text(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))


def parse(cell: str, decimal: str) -> float | None:
    """The number, NaN for a missing cell, or None for anything else."""
    if _PATTERNS[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    return np.nan if is_missing(cell) else None


def _are_all_text(cells: list[str]) -> bool:
    """A quick test for a long column of labels. It may say no when they are."""
    return not (_MAYBE_NO_TEXT.search("\n".join(["", *cells, ""])) or Marked in map(type, cells))


def numbers_and_words(cells: list[str], decimal: str) -> tuple[Floats, Mask]:
    """The cells as floats, and which of them are neither numbers nor missing."""
    if len(cells) > _MANY_CELLS and is_text(cells[-1]) and _are_all_text(cells):
        return np.full(len(cells), np.nan), np.ones(len(cells), bool)
    joined = "\t".join(cells)
    if decimal == "," and "." not in joined:
        joined = joined.replace(",", ".")
    elif decimal == ",":
        joined = "grouped digits"
    if _PLAIN.fullmatch(joined):
        with suppress(ValueError):
            numbers = np.array(joined.split("\t"), np.float64).reshape(len(cells))
            return numbers, np.zeros(len(cells), bool)
    values = [parse(cell, decimal) for cell in cells]
    return np.array(values, np.float64), np.array([value is None for value in values], bool)


def telling_mark(cell: str) -> str | None:
    """The decimal mark, if the cell shows it. In 1,234 it could be either."""
    if "," not in cell and "." not in cell:
        return None
    possible = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
    return possible[0] if len(possible) == 1 else None


def decimal_mark(
    cells: Iterable[tuple[int, str]], comma_is_usual: bool, typed: bool = False
) -> str:
    """The mark that the first telling cell shows. With `typed`, points are Python's own."""
    commas = points = None
    short_whole = False
    for line, cell in cells:
        if "," not in cell and "." not in cell:
            # A number of three digits or fewer would have no thousands separator.
            short_whole = short_whole or (len(digits := cell.lstrip("-")) <= 3 and digits.isdigit())
        elif mark := telling_mark(cell):
            return mark
        elif is_number(cell) and "," in cell:
            commas = commas or (line, cell)
        elif is_number(cell) and not typed:
            points = points or (line, cell)
    # Three decimals would be written after 903 too, so beside it 1.802 may well be 1802.
    if doubtful := commas or ((comma_is_usual or short_whole) and points):
        raise ReadError(
            f"{doubtful[1]!r} on line {doubtful[0]} could have a decimal mark or a thousands "
            f"separator. Name the decimal mark with {option('decimal', '.')} or "
            f"{option('decimal', ',')}."
        )
    return "."
