"""Find the lines of a table that may not be data, and ask about them all at once."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_scan._common import warn
from gpu_scan._console import quoted
from gpu_scan.files.read_options import ReadError, Reading, Selector, option
from gpu_scan.files.tables.annotation_signs import Suspect, is_annotation_name, suspects_among
from gpu_scan.files.tables.selection import selectors
from gpu_scan.files.tables.table import Table
from gpu_scan.files.text.numbers import is_number


@dataclass
class Lines:
    """The rows or the columns of a table, as they are sorted out."""

    noun: str
    names: list[str]
    data: list[int]
    doubts: dict[int, Suspect] = field(default_factory=dict)
    worded: set[int] = field(default_factory=set)
    named: set[int] = field(default_factory=set)
    """Read as data, though named like annotations."""

    def doubt(self, found: dict[int, Suspect]) -> None:
        self.doubts |= found
        self.data = [place for place in self.data if place not in found]

    def without_named(self) -> "Lines":
        """Those may yet be annotations, and would then hide one on the other axis."""
        sure = [place for place in self.data if place not in self.named]
        return replace(self, data=sure) if 2 * len(sure) > len(self.data) + 1 else self

    def name(self, place: int) -> str:
        return f"{self.noun} {quoted(self.names[place] or place)}"

    @property
    def asked(self) -> list[int]:
        return sorted(place for place, suspect in self.doubts.items() if not suspect.certain)


def data_of(cells: NDArray[Any], rows: Lines, columns: Lines) -> NDArray[Any]:
    """The data's cells. Lines that are side by side, as they mostly are, need no copy."""
    down, across = (
        slice(places[0], places[-1] + 1)
        if places and places[-1] - places[0] < len(places)
        else places
        for places in (rows.data, columns.data)
    )
    return cells[down][:, across]


def doubt_words(table: Table, rows: Lines, columns: Lines) -> None:
    """A line that is mostly words is an annotation. Columns go first, as they more often are."""
    if not data_of(table.words, rows, columns).any():
        return
    for lines, across, turned in (columns, rows, np.transpose), (rows, columns, np.asarray):
        cells = np.ix_(lines.data, across.data)
        words, numbers = turned(table.words)[cells], ~np.isnan(turned(table.numbers))[cells]
        found = {}
        for index in np.flatnonzero(words.any(axis=1)):
            place, other = lines.data[index], across.data[words[index].argmax()]
            cell = str(table.cell(*((place, other) if lines is rows else (other, place))))
            mostly = words[index].sum() > numbers[index].sum() and not is_number(cell)
            if mostly or is_annotation_name(lines.names[place]):
                found[place] = Suspect(f"holds {cell[:40]!r}, which is not a number")
        if len(found) < len(lines.data):
            lines.doubt(found)
            lines.worded |= set(found)


def doubt_numbers(
    table: Table, rows: Lines, columns: Lines, lines: Lines, reading: Reading, by_values: bool
) -> bool:
    """Judge the rows or the columns. Return whether any more are in doubt."""
    sure = (each if each is lines else each.without_named() for each in (rows, columns))
    values = data_of(table.numbers, *sure)
    if not values.size:
        return False
    found = suspects_among(
        values if lines is rows else values.T,
        [lines.names[place] for place in lines.data],
        under_header=lines is rows and bool(table.header) and rows.data[0] == 0,
        by_values=by_values,
    )
    doubts = {lines.data[index]: suspect for index, suspect in found.items()}
    doubts = {p: s for p, s in doubts.items() if not {lines.names[p], str(p)} & set(reading.keep)}
    if (reading.header if lines is rows else reading.row_labels) is False:
        # The caller has said that the first is data.
        doubts.pop(0, None)
    named = {place for place, suspect in doubts.items() if suspect.by_name_alone}
    more, lines.named = not named <= lines.named, lines.named | named
    doubts = {place: suspect for place, suspect in doubts.items() if place not in named}
    if not 0 < len(doubts) < len(lines.data):
        return more
    lines.doubt(doubts)
    return True


def refuse_doubts(table: Table, rows: Lines, columns: Lines, reading: Reading) -> None:
    """One error for every line in doubt, and for the first stray word among the data."""
    sentences = []
    if rows.asked or columns.asked:
        findings = [
            f"{lines.name(p)} {lines.doubts[p].why}"
            for lines in (columns, rows)
            for p in lines.asked
        ]
        cures, numeric = [], list[Selector]()
        for lines, name in (columns, "drop_columns"), (rows, "drop_rows"):
            if lines.asked:
                cures.append(
                    option(name, [*getattr(reading, name), *selectors(lines.asked, lines.names)])
                )
                numeric += selectors([p for p in lines.asked if p not in lines.worded], lines.names)
        sentences.append(
            f"Not every line looks like data: {'; '.join(findings)}. "
            f"Set {'them' if findings[1:] else 'it'} aside with {' and '.join(cures)}."
        )
        if numeric:
            sentences.append(f"Name any that is data in {option('keep')}.")
        sentences += _other_cures(table, rows, columns)
    words = data_of(table.words, rows, columns)
    if words.any():
        i, j = divmod(int(words.argmax()), words.shape[1])
        row, column = rows.data[i], columns.data[j]
        cell = str(table.cell(row, column))
        cure = f"Correct it, write NA for a missing value, or use {option('drop_columns')}."
        if is_number(cell):
            cure = f"The decimal mark was taken to be {table.decimal!r}; see {option('decimal')}."
        sentences.append(
            f"{cell[:40]!r} on line {table.lines[row]}, in {columns.name(column)}, "
            f"is not a number. {cure}"
        )
    if sentences:
        raise ReadError(" ".join(sentences))


def warn_of_names(rows: Lines, columns: Lines, reading: Reading) -> None:
    for lines, name in (columns, "drop_columns"), (rows, "drop_rows"):
        for place in sorted(lines.named.intersection(lines.data)):
            drop = option(name, [*getattr(reading, name), *selectors([place], lines.names)])
            reading.report.doubted_lines[lines.names[place]] = caveat = (
                f"The {lines.name(place)} is named like an annotation, but was read as data. If "
                f"it is not data, set it aside with {drop}. If it is, say so with "
                f"{option('keep', lines.names[place])}."
            )
            warn(caveat)


def _other_cures(table: Table, rows: Lines, columns: Lines) -> list[str]:
    cures = []
    if rows.asked and rows.asked == list(range(len(rows.asked))):
        count = len(table.header) + len(rows.asked)
        cures.append(
            f"Lines at the top may instead be header, for {option('header_rows', count)}, "
            f"or a title, for {option('skip_rows')}."
        )
    if columns.worded and not any(rows.names):
        cures.append(
            "To take the row labels from a column, name it in row_labels= (--label-column)."
        )
    prefixes = [name.rpartition(" ")[0] for name in (columns.names[p] for p in columns.data)]
    common = max(set(prefixes), key=prefixes.count, default="")
    if common and 2 <= prefixes.count(common) < len(prefixes):
        cures.append(
            f"If only some columns are data, name them, as in {option('columns', common + ' *')}."
        )
    return cures
