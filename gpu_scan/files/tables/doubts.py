"""Find the lines of a table that may not be data."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_scan._common import Mask
from gpu_scan._console import quoted
from gpu_scan.files.read_options import Reading
from gpu_scan.files.tables.annotation_signs import Suspect, is_annotation_name, suspects_among
from gpu_scan.files.tables.families import ColumnFamily, families_among
from gpu_scan.files.tables.missing_marks import is_like_a_mark
from gpu_scan.files.tables.outsiders import outsiders_among
from gpu_scan.files.tables.selection import selections
from gpu_scan.files.tables.table import Table
from gpu_scan.files.text.numbers import is_number


@dataclass
class Lines:
    """The rows or the columns of a table, as they are sorted out."""

    noun: str
    names: list[str]
    data: list[int]
    labelling: int = 0
    """How many hold labels, or nothing."""
    doubts: dict[int, Suspect] = field(default_factory=dict)
    worded: set[int] = field(default_factory=set)
    named: set[int] = field(default_factory=set)
    """Read as data, though named like annotations."""
    outside: set[int] = field(default_factory=set)
    """Read as data, though outside the family that the rest form."""
    families: list[ColumnFamily] = field(default_factory=list)
    """If the data hold several quantities. Their places are the table's."""

    def doubt(self, found: dict[int, Suspect]) -> None:
        self.doubts |= found
        self.data = [place for place in self.data if place not in found]

    def without_named(self) -> "Lines":
        """Those may yet be annotations, and would then hide one on the other axis."""
        unsure = self.named | self.outside
        sure = [place for place in self.data if place not in unsure] if unsure else self.data
        return replace(self, data=sure) if 2 * len(sure) > len(self.data) + 1 else self

    def name(self, place: int) -> str:
        return f"{self.noun} {quoted(self.names[place] or place)}"

    def kept(self, place: int, reading: Reading) -> bool:
        return self.names[place] in reading.keep or str(place) in reading.keep

    @property
    def any_aside(self) -> bool:
        return len(self.data) + self.labelling < len(self.names)

    @property
    def data_names(self) -> list[str]:
        return list(map(self.names.__getitem__, self.data))

    @property
    def asked(self) -> list[int]:
        return sorted(place for place, suspect in self.doubts.items() if not suspect.certain)


def data_of(cells: NDArray[Any], rows: Lines, columns: Lines) -> NDArray[Any]:
    """The data's cells. Lines that are side by side, as they mostly are, need no copy."""
    down, across = (
        slice(own[0], own[-1] + 1) if own and own[-1] - own[0] < len(own) else own
        for own in (rows.data, columns.data)
    )
    return cells[down][:, across]


def doubt_words(table: Table, rows: Lines, columns: Lines) -> None:
    """A line that is mostly words is an annotation. Columns go first, as they more often are."""
    if not data_of(table.words, rows, columns).any():
        return
    worded = table.words & ~_marks_among(table, rows, columns)
    for lines, across, turned in (columns, rows, np.transpose), (rows, columns, np.asarray):
        cells = np.ix_(lines.data, across.data)
        words, numbers = turned(worded)[cells], ~np.isnan(turned(table.numbers))[cells]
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


def _marks_among(table: Table, rows: Lines, columns: Lines) -> Mask:
    """Words that may mark missing values, which make no annotation of a line, however many."""
    cells, marks = np.ix_(rows.data, columns.data), np.zeros(table.words.shape, bool)
    words, numbers = table.words[cells], ~np.isnan(table.numbers[cells])
    numeric_rows, numeric_columns = (numbers.sum(axis=i) > words.sum(axis=i) for i in (1, 0))
    marks[cells] = words & np.outer(numeric_rows, numeric_columns)
    # A slip such as 1.2.3 is no mark.
    known = {word for word in table.words_among(marks) if not any(map(str.isdigit, word))}
    marks[cells] = words & np.outer(numbers.any(axis=1), numbers.any(axis=0))
    known |= set(filter(is_like_a_mark, table.words_among(marks)))
    marks[cells] = words if known else False
    for row, column in np.argwhere(marks).tolist():
        marks[row, column] = str(table.cell(row, column)) in known and not (
            is_annotation_name(rows.names[row]) or is_annotation_name(columns.names[column])
        )
    return marks


def _values_of(lines: Lines, table: Table, rows: Lines, columns: Lines) -> NDArray[Any]:
    if lines is rows:
        return data_of(table.numbers, rows, columns.without_named())
    return data_of(table.numbers, rows.without_named(), columns).T


def doubt_numbers(
    table: Table, rows: Lines, columns: Lines, lines: Lines, reading: Reading, by_values: bool
) -> bool:
    """Judge the rows or the columns. Return whether any more are in doubt."""
    values = _values_of(lines, table, rows, columns)
    if not values.size:
        return False
    under_header = lines is rows and bool(table.header) and rows.data[0] == 0
    found = suspects_among(values, lines.data_names, under_header=under_header, by_values=by_values)
    in_families = {place for family in lines.families for place in family.places}
    doubts = {lines.data[index]: suspect for index, suspect in found.items()}
    doubts = {p: s for p, s in doubts.items() if not (lines.kept(p, reading) or p in in_families)}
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


def find_families(table: Table, rows: Lines, columns: Lines, reading: Reading) -> None:
    if len(table.header) != 1:
        return
    values = data_of(table.numbers, rows, columns).T
    found = [
        replace(family, places=tuple(columns.data[i] for i in family.places))
        for family in families_among(values, columns.data_names)
    ]
    if found and not _were_asked_for(found, columns.names, reading):
        columns.families = found


def find_outsiders(
    table: Table, rows: Lines, columns: Lines, lines: Lines, reading: Reading
) -> None:
    values = _values_of(lines, table, rows, columns)
    across, aside = lines is columns, lines is columns and columns.any_aside
    places = outsiders_among(values, lines.data_names, beside_annotations=aside, are_columns=across)
    lines.outside = {lines.data[i] for i in places if not lines.kept(lines.data[i], reading)}


def _were_asked_for(families: list[ColumnFamily], names: list[str], reading: Reading) -> bool:
    """By name, or by a glob each. One glob may catch a second family unawares."""
    if not reading.columns or "*" in reading.columns:
        return bool(reading.columns)
    return all(
        sum(not set(places).isdisjoint(family.places) for family in families) < 2
        for places in selections(reading.columns, names, "column")
    )
