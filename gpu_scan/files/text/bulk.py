"""Read a long text table quickly: rows like those of its start go to a compiled parser.

A line goes that way only if its numbers are spelt in a way that `numbers.parse` reads alike. Any
other line is split into cells, and is checked as a short table's would be.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, compress, islice, pairwise, repeat

import numpy as np

from gpu_scan._common import Floats, Integers, Mask
from gpu_scan.files.read_options import Reading, Row
from gpu_scan.files.text import plain_numbers
from gpu_scan.files.text.delimited import rows_of
from gpu_scan.files.text.numbers import Marked, is_number, is_text

_CHARACTERS_AT_ONCE = 2**21
"""Enough to hide the cost of a call to the parser, and small beside the matrix."""
_EXAMPLES = 20
"""Rows that show where the text cells are. A later row that differs takes the slow way."""
_FEW_LINES = 16
"""These are parsed as quickly by hand."""


@dataclass
class Bulk:
    """Rows whose middle cells are all numbers or missing. The cells at each end stay text."""

    width: int
    left: int
    right: int
    decimal: str
    lines: list[int] = field(default_factory=list)
    ends: dict[int, list[str]] = field(default_factory=dict)
    """By column."""
    numbers: list[Floats] = field(default_factory=list)
    """In pieces."""

    @property
    def middle(self) -> range:
        return range(self.left, self.width - self.right)

    def ends_in_gaps(self) -> bool:
        if self.right:
            return not any(self.ends[self.width - 1])
        return all(np.isnan(piece[:, -1]).all() for piece in self.numbers)


def bulk_like(sample: list[Row], reading: Reading, decimal: str) -> Bulk | None:
    """An empty bulk for rows like the sample's later ones, if they have a run of numbers."""
    # Only a row's ends are looked at, since a row may have a million cells.
    later = [
        row for _, row in sample[len(sample) // 2 :] if any(map(is_number, row[:50] + row[-50:]))
    ]
    if not later:
        return None
    width = Counter(map(len, later)).most_common(1)[0][0]
    later = [row for row in later if len(row) == width][-_EXAMPLES:]
    # Labels and keys must stay as they were typed: 007 is not 7.
    named = {str(name) for name in (reading.row_labels, *reading.pivot[:2], *reading.strata)}
    typed = {0, *(int(name) for name in named if name.isdecimal() and int(name) < width)}
    for _, row in sample[: len(sample) // 2]:
        typed |= {
            i + width - len(row)
            for i, cell in enumerate(row)
            if cell in named and len(row) <= width
        }
    typed |= {
        i for i in range(width) if any(is_text(row[i]) or re.match(r"0\d", row[i]) for row in later)
    }
    edges = sorted(i for i in typed | {width} if i <= width)
    left, end = max(pairwise(edges), key=lambda gap: gap[1] - gap[0])
    return Bulk(width, left + 1, width - end, decimal) if end > left + 1 else None


class BulkReader:
    """It works on many lines at once, since Python's cost for each would rule a narrow table."""

    def __init__(self, bulk: Bulk, sep: str, marks: tuple[str, ...]) -> None:
        self._bulk, self._sep, self._marks = bulk, sep, marks
        self._others: list[Row] = []
        self._seen = [0] * 4
        between = re.escape(sep)
        cell = rf'("[^"\n]*"|[^"{between}\n]*)'
        # Comments, footnotes and empty rows are for `extent` to judge.
        start = rf'(?![ "]*(?:[#%]|//|{between}|$))'
        parts = between.join([*[cell] * bulk.left, "(.*)", *[cell] * bulk.right])
        # Any other line matches too, with empty parts, so that the lines keep their places.
        self._line = re.compile(f"^(?:{start}{parts}$|.*)", re.MULTILINE)
        self._end_columns = [i for i in range(bulk.width) if i not in bulk.middle]

    def read(self, lines: Iterator[str], number: int) -> list[Row]:
        """Add to the bulk what it can take, and return the other rows. `number` is the first's."""
        count = 1
        while piece := list(islice(lines, count)):
            number += self._read_piece(piece, lines, number)
            # Python's own cost for a line is about 100 bytes.
            fitting = _CHARACTERS_AT_ONCE // (sum(map(len, piece)) // len(piece) + 100)
            count = min(1 + fitting, _FEW_LINES * count)
        return sorted(self._others)

    def _read_piece(self, piece: list[str], further: Iterator[str], number: int) -> int:
        """Return how many lines were used. A quoted cell may run on into further ones."""
        ends, texts = self._parts(piece)
        plain = np.fromiter(map(bool, ends[0]), bool, len(piece))
        if '"' in (joined := "".join(texts)):
            plain &= ['"' not in text for text in texts]
        plain &= ~self._may_tell_the_mark(texts, joined, plain)
        used = 0
        for place in np.flatnonzero(~plain).tolist():
            if place >= used and piece[place]:
                rest = chain(map(piece.__getitem__, range(place, len(piece))), further)
                row = next(rows_of(rest, self._sep, number + place))
                self._others.append(row)
                used = place + 1 + sum(cell.count("\n") for cell in row[1])
                plain[place:used] = False
        if self._bulk.decimal == "," and self._sep != ",":
            texts = [text.replace(",", ".") for text in texts]
        taken = np.zeros(len(piece), bool)
        self._parse(texts, np.flatnonzero(plain), taken)
        for place in np.flatnonzero(plain & ~taken).tolist():
            self._others.append(next(rows_of([piece[place]], self._sep, number + place)))
        self._bulk.lines += (number + np.flatnonzero(taken)).tolist()
        marks = frozenset(map(str.lower, self._marks))
        for column, cells in zip(self._end_columns, ends, strict=True):
            cells = list(compress(cells, taken.tolist()))
            self._bulk.ends.setdefault(column, []).extend(
                Marked.among(cells, marks) if marks else cells
            )
        return max(used, len(piece))

    def _parts(self, piece: list[str]) -> tuple[list[list[str]], list[str]]:
        """The columns of cells at the ends, and each line's text of numbers between them."""
        if self._sep == " ":
            piece = [
                line
                if not (line[:1] == " " or line[-1:] == " " or "  " in line or "\t" in line)
                else " ".join(line.split()) * ('"' not in line)
                for line in piece
            ]
        text, step = "\n".join(piece), self._line.groups + 1
        # Unlike findall, this makes no tuple for each line.
        found = self._line.split(text)
        parts = [found[group::step] for group in range(1, step)]
        if None in parts[0]:
            parts = [[cell or "" for cell in column] for column in parts]
        texts = parts.pop(self._bulk.left)
        if '"' in text:
            parts = [list(map(str.strip, column, repeat('"'))) for column in parts]
        return [list(map(str.strip, column)) for column in parts], texts

    def _may_tell_the_mark(self, texts: list[str], joined: str, plain: Mask) -> Mask:
        """The first lines with decimal marks, and without, must be seen as text."""
        points, commas = (
            np.fromiter(map(str.count, texts, repeat(mark)), int, len(texts))
            if mark != self._sep and mark in joined
            else np.zeros(len(texts), int)
            for mark in ".,"
        )
        telling: Mask = (points > 0) & (self._bulk.decimal == ",")
        kinds = 2 * (points + commas > 0) + (points + commas < len(self._bulk.middle))
        for kind, seen in enumerate(self._seen):
            examples = np.flatnonzero(plain & (kinds == kind))[: _EXAMPLES - seen]
            telling[examples], self._seen[kind] = True, seen + len(examples)
        return telling

    def _parse(self, texts: list[str], places: Integers, taken: Mask) -> None:
        if not len(places):
            return
        chosen = list(map(texts.__getitem__, places.tolist()))
        numbers = plain_numbers.parsed(chosen, self._sep, len(self._bulk.middle), self._marks)
        if numbers is not None:
            self._bulk.numbers.append(numbers)
            taken[places] = True
        # Quarters close in on a bad line.
        elif len(places) > _FEW_LINES:
            for quarter in np.array_split(places, 4):
                self._parse(texts, quarter, taken)
