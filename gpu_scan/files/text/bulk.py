"""Read a long text table quickly: rows like those of its start go to NumPy's parser.

A line goes that way only if its numbers are spelt in a way that `numbers.parse` reads alike. Any
other line is split into cells, and is checked as a short table's would be.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.files.read_options import Reading, Row
from gpu_scan.files.text.delimited import rows_of
from gpu_scan.files.text.numbers import is_number, is_text

_CHARACTERS_AT_ONCE = 2**21
"""Enough to hide the cost of a call to NumPy's parser, and small beside the matrix."""
_EXAMPLES = 20
"""Rows that show where the text cells are. A later row that differs takes the slow way."""
_PLAIN = b"0123456789+-.eE \n"
_USUAL_GAPS = ("NA", "NaN", "N/A", "#N/A", "null", "NULL")


@dataclass
class Bulk:
    """Rows whose middle cells are all numbers or missing. The cells at each end stay text."""

    width: int
    left: int
    right: int
    decimal: str
    lines: list[int] = field(default_factory=list)
    ends: list[list[str]] = field(default_factory=list)
    numbers: list[Floats] = field(default_factory=list)
    """In pieces."""

    @property
    def middle(self) -> range:
        return range(self.left, self.width - self.right)

    def ends_in_gaps(self) -> bool:
        if self.right:
            return not any(self.text_of(self.width - 1))
        return all(np.isnan(piece[:, -1]).all() for piece in self.numbers)

    def text_of(self, column: int) -> list[str]:
        place = column if column < self.left else column - len(self.middle)
        return [cells[place] for cells in self.ends]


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
    def __init__(self, bulk: Bulk, sep: str) -> None:
        self._bulk, self._sep = bulk, sep
        self._others: list[Row] = []
        self._waiting: list[tuple[int, str, list[str], str]] = []
        self._seen: Counter[tuple[bool, bool]] = Counter()
        cell = rf'(?:"[^"]*"|[^"{re.escape(sep)}]*){re.escape(sep)}'
        self._left, self._right = (
            re.compile(f"(?:{cell}){{{n}}}") for n in (bulk.left, bulk.right)
        )
        self._allowed = _PLAIN + sep.encode()

    def read(self, lines: Iterator[str], number: int) -> list[Row]:
        """Add to the bulk what it can take, and return the other rows. `number` is the first's."""
        held = 0
        for line in lines:
            if parts := self._parts(line):
                self._waiting.append((number, line, *parts))
                # Python's own cost for a line is about 100 bytes.
                held += len(line) + 100
            elif line:
                _, cells = next(rows_of(chain([line], lines), self._sep, number))
                self._others.append((number, cells))
                number += sum(cell.count("\n") for cell in cells)
            number += 1
            if held > _CHARACTERS_AT_ONCE:
                self._parse(self._waiting)
                self._waiting, held = [], 0
        self._parse(self._waiting)
        return sorted(self._others)

    def _parts(self, line: str) -> tuple[list[str], str] | None:
        """The cells at the ends, and the text of the numbers between."""
        bulk, sep = self._bulk, self._sep
        if sep == " " and (line[:1] == " " or line[-1:] == " " or "  " in line or "\t" in line):
            line = " ".join(line.split()) if '"' not in line else ""
        left = self._left.match(line)
        right = left and self._right.match(line[: left.end() - 1 : -1] if bulk.right else "")
        if not left or not right:
            return None
        stop = len(line) - right.end()
        ends, numbers = line[: left.end() - 1] + line[stop:], line[left.end() : stop]
        cells = (
            next(rows_of([ends], sep))[1] if '"' in ends else [c.strip() for c in ends.split(sep)]
        )
        # Comments, footnotes and empty rows are for `extent` to judge.
        if (
            len(cells) != bulk.left + bulk.right
            or not cells[0]
            or cells[0].startswith(("#", "%", "//"))
        ):
            return None
        # A line that may tell which the decimal mark is must be seen as text.
        marks = numbers.count(".") + (numbers.count(",") if sep != "," else 0)
        kind = marks > 0, marks < len(bulk.middle)
        self._seen[kind] += 1
        if self._seen[kind] <= _EXAMPLES or (bulk.decimal == "," and "." in numbers):
            return None
        if bulk.decimal == "," and sep != ",":
            numbers = numbers.replace(",", ".")
        return cells, numbers

    def _parse(self, waiting: list[tuple[int, str, list[str], str]]) -> None:
        if not waiting:
            return
        numbers = self._numbers([text for *_, text in waiting])
        if numbers is not None:
            self._bulk.lines += [number for number, *_ in waiting]
            self._bulk.ends += [cells for _, _, cells, _ in waiting]
            self._bulk.numbers.append(numbers)
        # Quarters close in on a bad line, until parsing by hand is as quick.
        elif len(waiting) > 16:
            for part in range(4):
                self._parse(waiting[part * len(waiting) // 4 : (part + 1) * len(waiting) // 4])
        else:
            self._others += [
                next(rows_of([line], self._sep, number)) for number, line, *_ in waiting
            ]

    def _numbers(self, texts: list[str]) -> Floats | None:
        sep = self._sep
        strange = "".join(texts).encode().translate(None, self._allowed)
        if not strange and all(texts) and (numbers := self._loaded(texts)) is not None:
            return numbers
        text = sep + f"{sep}\n{sep}".join(texts) + sep
        for word in ("", *(word for word in _USUAL_GAPS if word.encode() in strange)):
            # Twice, since two missing cells side by side share a separator.
            for _ in range(2 * (sep + word + sep in text)):
                text = text.replace(sep + word + sep, f"{sep}nan{sep}")
        if strange and text.replace(f"{sep}nan", sep).encode().translate(None, self._allowed):
            return None
        return self._loaded([line[1:-1] for line in text.split("\n")])

    def _loaded(self, lines: list[str]) -> Floats | None:
        try:
            numbers = np.loadtxt(lines, np.float64, comments=None, delimiter=self._sep, ndmin=2)
        except ValueError:
            return None
        return numbers if numbers.shape == (len(lines), len(self._bulk.middle)) else None
