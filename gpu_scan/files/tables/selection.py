"""Which lines the caller, or a known layout, has named."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import takewhile

from gpu_scan._console import for_console
from gpu_scan.files.read_options import ReadError, Reading, Selector, option
from gpu_scan.files.tables.layouts import Layout, matching
from gpu_scan.files.text.numbers import is_text


def positions(selectors: Sequence[Selector], names: Sequence[str], noun: str) -> list[int]:
    return [place for places in selections(selectors, names, noun) for place in places]


def selections(
    selectors: Sequence[Selector], names: Sequence[str], noun: str
) -> Iterator[list[int]]:
    """A word is tried as a name, a glob, a position, and a list of those with commas."""
    for selector in selectors:
        places = []
        if isinstance(selector, str):
            places = [i for i, name in enumerate(names) if name == selector]
            places = places or [i for i, name in enumerate(names) if fnmatchcase(name, selector)]
        if not places and str(selector).isdecimal() and int(selector) < len(names):
            places = [int(selector)]
        if not places and "," in str(selector):
            yield from selections([part.strip() for part in str(selector).split(",")], names, noun)
        elif places:
            yield places
        else:
            unnamed = f"It has {len(names)}, with no names"
            known = f"Its first are {list(names[:5])}" if any(names) else unnamed
            cure = "a position from 0 will also do" if names[1:] else f"see {option('sep')}"
            raise ReadError(f"It has no {noun} named {selector!r}. {known}; {cure}.")


def selectors(places: Sequence[int], names: Sequence[str]) -> list[Selector]:
    """Name these lines so that `positions` finds them again, once pasted into Python or a shell."""
    bearers, chosen = Counter(names), Counter(names[place] for place in places)

    def selector(place: int) -> Selector:
        name, number = names[place], str(place)
        if pastes_safely(name) and bearers[name] == chosen[name]:
            return name
        # A shell passes a position as text, which could be another line's name.
        while number in bearers:
            number = f"0{number}"
        return place if number == str(place) else number

    return list(dict.fromkeys(map(selector, places)))


def pastes_safely(name: str) -> bool:
    is_plain = name.isprintable() and name == name.strip() == for_console(name)
    return bool(name) and is_plain and not {"'", "\\"} & set(name)


@dataclass(frozen=True)
class NamedColumns:
    label: int | None
    """The column named for the row labels, if any is."""
    remaining: list[int]
    """The columns not set aside, and one before them that may yet hold the labels."""
    chosen: set[int] | None
    """The columns named as data, if any are."""
    leading: list[int]
    """The columns that may be levels of the row labels."""


def named_columns(
    names: list[str], first_row: list[str], layouts: list[Layout], reading: Reading
) -> NamedColumns:
    if not any(names):
        # With no header, a column of text still answers to its first cell.
        names = [cell if is_text(cell) else "" for cell in first_row]
    dropped = set(positions(reading.drop_columns, names, "column"))
    dropped |= {i for i, name in enumerate(names) if i and name in reading.strata}
    chosen = set(positions(reading.columns, names, "column")) if reading.columns else None
    label = None
    if isinstance(reading.row_labels, str):
        label = positions([reading.row_labels], names, "column")[0]
    for layout in layouts:
        if layout.labels and reading.row_labels is None:
            label = next((i for i in matching(names, layout.labels) if i not in dropped), None)
        if reading.columns:
            continue
        annotations = matching(names, *layout.annotation_columns)
        aside = {i for i in annotations if names[i] not in reading.keep}
        if layout.data_columns:
            choices = (set(matching(names, glob)) - aside - dropped for glob in layout.data_columns)
            data = next(filter(None, choices), None)
            # A caller who drops all of these wants some other columns.
            if not data:
                continue
            chosen = data
        dropped |= aside
    left = [i for i in range(len(names)) if i not in dropped and i != label]
    remaining = [
        i for i in left if chosen is None or i in chosen or (i == left[0] and label is None)
    ]
    if not remaining:
        what, name = ("fewer", "drop_columns") if reading.drop_columns else ("the data", "columns")
        raise ReadError(f"No column is left. Name {what} in {option(name)}.")
    leading = list(takewhile(lambda place: place not in (chosen or ()), left[:-1]))
    if chosen is not None and any(layout.data_columns for layout in layouts):
        leading = []
    return NamedColumns(label, remaining, chosen, leading)
