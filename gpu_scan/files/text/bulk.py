"""Read a long text table quickly: rows like those of its start go to a compiled parser.

A line goes that way only if its numbers are spelt in a way that `numbers.parse` reads alike. Any
other line is split into cells, and is checked as a short table's would be.
"""

import re
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import chain, compress, islice, pairwise, repeat
from typing import NamedTuple

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan.files.read_options import Reading, Row
from gpu_scan.files.text import plain_numbers
from gpu_scan.files.text.delimited import rows_of
from gpu_scan.files.text.numbers import Marked, is_number, is_text, telling_mark
from gpu_scan.inputs.machine import usable_cores

_CHARACTERS_AT_ONCE = 2**21
"""Enough to hide the cost of a call to the parser, and small beside the matrix."""
_EXAMPLES = 20
"""Rows that show where the text cells are. A later row that differs takes the slow way."""
_PLAIN_CELLS = re.compile(r"(?:(?:-?(?:0|[1-9][0-9]*)(?:\.[0-9]*)?(?:e-?[0-9]+)?|NA)?\t)*")
_MOST_THREADS = 3
"""More would wait for the one that finds the lines."""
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
        if len(row) <= width:
            typed |= {i + width - len(row) for i, cell in enumerate(row) if cell in named}
    for row in later:
        if not _PLAIN_CELLS.fullmatch("\t".join(row[1:]) + "\t"):
            typed |= {i for i, cell in enumerate(row) if is_text(cell) or re.match(r"0\d", cell)}
    edges = sorted(i for i in typed | {width} if i <= width)
    left, end = max(pairwise(edges), key=lambda gap: gap[1] - gap[0])
    return Bulk(width, left + 1, width - end, decimal) if end > left + 1 else None


class _Piece(NamedTuple):
    lines: list[str]
    number: int
    """Of the first."""
    used: int
    """A quoted cell may run on into further lines."""
    ends: list[list[str]]
    texts: list[str]
    plain: Mask


class BulkReader:
    """It works on many lines at once, since Python's cost for each would rule a narrow table."""

    def __init__(self, bulk: Bulk, sep: str, marks: tuple[str, ...]) -> None:
        self._bulk, self._sep, self._marks = bulk, sep, marks
        self._others: list[Row] = []
        self._seen, self._points_are_proven = [0] * 4, False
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
        count, threads = _FEW_LINES, min(usable_cores(), _MOST_THREADS)
        waiting: deque[tuple[_Piece, Future[tuple[Mask, list[Floats]]]]] = deque()
        # pyarrow lets go of the interpreter, so it parses while the next lines are sorted out.
        with ThreadPoolExecutor(threads if plain_numbers.has_pyarrow() else 1) as pool:
            while some := list(islice(lines, count)):
                piece = self._sorted_out(some, lines, number)
                waiting.append((piece, pool.submit(self._parse, piece)))
                while len(waiting) > threads:
                    self._add(*waiting.popleft())
                number += piece.used
                # Python's own cost for a line is about 100 bytes.
                fitting = _CHARACTERS_AT_ONCE // (sum(map(len, some)) // len(some) + 100)
                count = min(1 + fitting, _FEW_LINES * count)
            while waiting:
                self._add(*waiting.popleft())
        return sorted(self._others)

    def _sorted_out(self, lines: list[str], further: Iterator[str], number: int) -> _Piece:
        ends, texts, quoted = self._parts(lines)
        plain = np.fromiter(map(bool, ends[0]), bool, len(lines))
        if quoted:
            plain &= ['"' not in text for text in texts]
        plain &= ~self._may_tell_the_mark(texts, plain)
        used = 0
        for place in np.flatnonzero(~plain).tolist():
            if place >= used and lines[place]:
                rest = chain(map(lines.__getitem__, range(place, len(lines))), further)
                row = next(rows_of(rest, self._sep, number + place))
                self._others.append(row)
                used = place + 1 + sum(cell.count("\n") for cell in row[1])
                plain[place:used] = False
        if self._bulk.decimal == "," and self._sep != ",":
            texts = [text.replace(",", ".") for text in texts]
        return _Piece(lines, number, max(used, len(lines)), ends, texts, plain)

    def _add(self, piece: _Piece, parsing: Future[tuple[Mask, list[Floats]]]) -> None:
        taken, numbers = parsing.result()
        for place in np.flatnonzero(piece.plain & ~taken).tolist():
            self._others += rows_of([piece.lines[place]], self._sep, piece.number + place)
        self._bulk.numbers += numbers
        self._bulk.lines += (piece.number + np.flatnonzero(taken)).tolist()
        marks = frozenset(map(str.lower, self._marks))
        for column, cells in zip(self._end_columns, piece.ends, strict=True):
            kept = Marked.among(list(compress(cells, taken.tolist())), marks)
            self._bulk.ends.setdefault(column, []).extend(kept)

    def _parts(self, piece: list[str]) -> tuple[list[list[str]], list[str], bool]:
        """The columns of cells at the ends, the text between them, and whether any is quoted."""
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
        if quoted := '"' in text:
            parts = [list(map(str.strip, column, repeat('"'))) for column in parts]
        return [list(map(str.strip, column)) for column in parts], texts, quoted

    def _may_tell_the_mark(self, texts: list[str], plain: Mask) -> Mask:
        """The first lines with decimal marks, and without, must be seen as text."""
        if self._points_are_proven:
            return np.zeros(len(texts), bool)
        joined = "".join(texts)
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
            for cells in (texts[place].split(self._sep) for place in examples[:2]):
                proofs = sum(telling_mark(cell) == "." == self._bulk.decimal for cell in cells)
                self._points_are_proven |= proofs > 0.9 * len(cells)
        return telling

    def _parse(self, piece: _Piece) -> tuple[Mask, list[Floats]]:
        """Which lines were parsed, and their numbers."""
        taken, parts = np.zeros(len(piece.lines), bool), []
        left = [np.flatnonzero(piece.plain)]
        while left:
            if not len(places := left.pop()):
                continue
            texts = piece.texts
            if len(places) < len(texts):
                texts = list(map(texts.__getitem__, places.tolist()))
            numbers = plain_numbers.parsed(texts, self._sep, len(self._bulk.middle), self._marks)
            if numbers is not None:
                parts.append(numbers)
                taken[places] = True
            # Quarters close in on a bad line.
            elif len(places) > _FEW_LINES:
                left += np.array_split(places, 4)[::-1]
        return taken, parts
