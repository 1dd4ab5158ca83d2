"""Match the entries of a Series, a sheet or an AnnData to the lines of a matrix.

Everything that joins facts to lines goes through `align`, so one set of rules holds for all.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property
from typing import Any, Literal, NamedTuple

from gpu_scan._console import listed, quoted
from gpu_scan.inputs.labels.spellings import Places, key_of, places_of, unpadded
from gpu_scan.inputs.partition import Axis

Holder = Literal["Series", "dict", "sheet", "AnnData"]

_ID_NAME = re.compile(r"(?i)#?\W*(sample|cell|barcode|gene|id|name)s?([ _.-]?(id|name))?")
_LIKELY_ID_NAME = re.compile(
    r"(?i:(subject|patient|participant|individual|donor|animal|mouse|specimen)s?"
    r"([ _.-]?(id|no\.?|number))?|.*[ _.-]id)|.*[a-z]I[Dd]"
)
_ORDER_NAME = re.compile(r"(?i)(.*[ _.-]|run|injection)?(order|rank|sequence|injection)")
_BLANK = re.compile(r"|Unnamed: \d+|\.\.\.1")
_ROW_NUMBER_NAME = re.compile(rf"(?i){_BLANK.pattern}|index|row|no\.?|nr\.?|#")
_CURES: dict[Holder, tuple[str, str]] = {
    "Series": ("pass series.to_numpy()", "pass series.loc[X.index] or series.sort_index()"),
    "sheet": (
        "pass sheet.reset_index(drop=True), with X's index reset too",
        "pass sheet.loc[X.index] or sheet.sort_index()",
    ),
    "AnnData": ("copy row_masks and column_masks into it", "name its lines before the test"),
}
"""What to do if the entries are in X's order, and if their numbers are X's."""


@dataclass(frozen=True, eq=False)
class AxisLabels:
    """The labels of a matrix's rows, or of its columns."""

    axis: Axis
    labels: Sequence[Any]
    """The positions, if there are none."""
    labelled: bool = True
    """Whether X is of a kind that labels this axis, if only with 0, 1, 2 and so on."""

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def numbered(self) -> bool:
        """Whether the labels are no more than the positions."""
        return is_default(self.labels)

    @cached_property
    def keys(self) -> frozenset[str]:
        return frozenset(map(unpadded, self.labels))


def is_default(labels: Sequence[Any]) -> bool:
    """Say whether these are 0, 1, 2 and so on, which anything may have, and so prove nothing."""
    return all(str(label) == str(place) for place, label in enumerate(labels))


def names_ids(name: Any) -> bool:
    """Say whether a column of this name holds IDs or row numbers, and so no quantity."""
    patterns = _ID_NAME, _LIKELY_ID_NAME, _ROW_NUMBER_NAME
    later = re.fullmatch(r"Unnamed: [1-9]\d*", str(name))
    return not later and any(pattern.fullmatch(str(name)) for pattern in patterns)


@dataclass(frozen=True, eq=False)
class Ids:
    """An index or a column that may say which line each entry is of."""

    values: Sequence[Any]
    name: Any = None
    is_index: bool = True
    leads: bool = True
    """Whether it is the holder's own index or, failing that, its first column."""

    def named(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.fullmatch("" if self.name is None else str(self.name)))

    @cached_property
    def may_be_row_numbers(self) -> bool:
        are_decimal = (key_of(value).isdecimal() for value in self.values)
        return self.named(_ROW_NUMBER_NAME) and all(are_decimal)

    @cached_property
    def claim(self) -> tuple[bool, ...]:
        """Of two that name as many lines, the one with the greater claim holds the IDs."""
        if self.named(_ID_NAME):
            return (True,)
        numbers = self.may_be_row_numbers
        default = numbers and is_default(self.values)
        flaws = self.named(_ORDER_NAME), numbers, numbers and self.named(_BLANK), default
        return False, *(not flaw for flaw in flaws), self.leads

    def __str__(self) -> str:
        if self.named(_BLANK):
            return "the index" if self.is_index else "the column with no name"
        return quoted(self.name)


class Doubt(NamedTuple):
    message: str
    rival: Places | None = None
    """The other way to match. The doubt is dropped if that gives the same values."""
    refused: bool = False


@dataclass(frozen=True, eq=False)
class Alignment:
    """Which entries belong to each line, and what is uncertain about that."""

    subject: str
    lines: AxisLabels
    places: Places
    id_columns: list[Ids]
    """The one that was used, and any that say the same."""
    doubts: list[Doubt]

    @property
    def share(self) -> float:
        """Of the lines, those that have an entry."""
        return _count(self.places) / len(self.lines)

    def conflict_in(self, values: Sequence[Any]) -> int | None:
        """Find a line whose entries differ in these values."""
        for line, found in enumerate(self.places):
            if found[1:] and len({key_of(values[place]) for place in found}) > 1:
                return line
        return None

    def take(
        self, values: Sequence[Any], name: Any = None, meaning: Callable[[list[Any]], Any] = list
    ) -> tuple[list[Any], list[str]]:
        """Give each line its value, or None; and the caveats that bear on these values.

        Two ways to match do not differ if they give the same `meaning`.
        """
        if (line := self.conflict_in(values)) is not None:
            raise ValueError(
                f"{self.subject} lists {quoted(self.lines.labels[line])} more than once, with "
                f"different values{'' if name is None else f' of {quoted(name)}'}. Keep one."
            )

        def at(places: Places) -> list[Any]:
            return [values[found[0]] if found else None for found in places]

        def read(places: Places) -> Any:
            return meaning(list(map(key_of, at(places))))

        doubts = [d for d in self.doubts if d.rival is None or read(d.rival) != read(self.places)]
        for doubt in doubts:
            if doubt.refused:
                raise ValueError(doubt.message)
        return at(self.places), [doubt.message for doubt in doubts]


def align(
    subject: str, holder: Holder, candidates: Sequence[Ids], lines: AxisLabels, *, whole: bool
) -> Alignment:
    """Match entries to lines, by the candidate that names the most lines, and then by its claim.

    `subject` is what messages call the holder. If it must be `whole`, every line needs an entry.
    """
    matches = {ids: _places(ids, lines, changed=False) for ids in candidates}
    if not any(map(all, matches.values())) and not lines.numbered:
        matches = {ids: _places(ids, lines, changed=True) for ids in candidates}
    best = max(candidates, key=lambda ids: (_count(matches[ids]), ids.claim))
    places = matches[best]
    if whole and not all(places):
        raise ValueError(no_entries(subject, holder, candidates, best, places, lines))
    doubts = [
        doubt
        for ids, rival in matches.items()
        if rival != places and (doubt := _rivalry(subject, best, ids, places, rival, lines))
    ]
    if any(places) and holder != "dict":
        doubts += _mere_numbers(subject, holder, best, places, lines)
    return Alignment(subject, lines, places, [i for i in matches if matches[i] == places], doubts)


def _count(places: Places) -> int:
    return sum(map(bool, places))


def _places(ids: Ids, lines: AxisLabels, *, changed: bool) -> Places:
    """Labels that repeat can be told apart only if the entries are in the same order."""
    pairs = zip(ids.values, lines.labels, strict=False)
    if len(ids.values) == len(lines) and all(repr(a) == repr(b) for a, b in pairs):
        return _in_order(lines)
    if not changed and lines.keys.isdisjoint(map(unpadded, ids.values)):
        return [[] for _ in lines.labels]
    places = places_of(lines.labels, ids.values, changed=changed)
    in_order = len(ids.values) == len(lines) and all(i in found for i, found in enumerate(places))
    return _in_order(lines) if in_order else places


def _in_order(lines: AxisLabels) -> Places:
    return [[line] for line in range(len(lines))]


def _rivalry(
    subject: str, best: Ids, other: Ids, places: Places, rival: Places, lines: AxisLabels
) -> Doubt | None:
    """Weigh another candidate, which matches the lines in another way."""
    both = f"In {subject}, both {best} and {other} could hold the IDs of X's {lines.axis}"
    cure = "Call the one that does 'sample'."
    if _count(rival) < _count(places):
        # One slip in the real IDs must not hand the match to a column that happens to count.
        if other.claim > best.claim and 2 * _count(rival) > len(lines) and not lines.numbered:
            lacked = [label for label, found in zip(lines.labels, rival, strict=True) if not found]
            return Doubt(f"{both}. The first was used, as the second lacks {listed(lacked, repr)}.")
        return None
    if other.claim == best.claim:
        return Doubt(f"{both}. {cure}", rival, refused=True)
    counts = other.may_be_row_numbers or other.named(_ORDER_NAME)
    if best.named(_ID_NAME) or (best.named(_LIKELY_ID_NAME) and counts):
        return None
    return Doubt(
        f"{both}, and they disagree. The first was used; if that is wrong, so is the result. "
        f"{cure}",
        rival,
    )


def _mere_numbers(
    subject: str, holder: Holder, ids: Ids, places: Places, lines: AxisLabels
) -> list[Doubt]:
    """Doubt a match that rests on a default index, on either side, or on an order."""
    axis, count = lines.axis, len(ids.values)
    if ids.named(_ORDER_NAME) and not ids.leads:
        message = (
            f"{subject} was matched to X's {axis} by {ids}, since nothing else in it holds their "
            "labels. If those are not their IDs, add a column 'sample' that has them."
        )
        return [Doubt(message)]
    if not (ids.is_index or ids.may_be_row_numbers):
        return []
    default = is_default(ids.values)
    if count != len(lines):
        if not lines.numbered or not (default or (ids.may_be_row_numbers and count > len(lines))):
            return []
        message = (
            f"{subject} has {count:,} entries and X has {len(lines):,} {axis}, and both are only "
            "numbered 0, 1, 2, ... They were matched by number, which is wrong if they are other "
            "lines. Give both the same names."
        )
        return [Doubt(message)]
    if not (lines.numbered or default) or not all(places) or places == _in_order(lines):
        return []
    by_order, by_number = _CURES[holder]
    cures = f"If it is in the order of X's {axis}, {by_order}. If the numbers are X's, {by_number}."
    if not lines.labelled:
        message = (
            f"{subject} is a{'n' * (holder == 'AnnData')} {holder} whose index is not 0, 1, 2, "
            f"..., and X's {axis} have no labels to match it to. {cures}"
        )
        return [Doubt(message, _in_order(lines), refused=ids.is_index)]
    message = (
        f"{subject} was matched by its index to X's {axis}, but {'its' if default else 'their'} "
        "labels are just 0, 1, 2, ... If those were reset after a reordering, the two are "
        f"misaligned, and the result is wrong. {cures}"
    )
    return [Doubt(message, _in_order(lines))]


def no_entries(
    subject: str,
    holder: Holder,
    candidates: Sequence[Ids],
    best: Ids,
    places: Places,
    lines: AxisLabels,
) -> str:
    """Say which lines have no entry, beside the holder's own spellings."""
    missing = [label for label, found in zip(lines.labels, places, strict=True) if not found]
    start = f"{subject} has no entry for the {lines.axis} {listed(missing, repr)}"
    if not any(places):
        best = max(candidates, key=lambda ids: (_nearness(ids, missing), _varied(ids), ids.claim))
    taken = {place for found in places for place in found}
    unused = [value for place, value in enumerate(best.values) if place not in taken]
    spare = listed(list({repr(value): value for value in unused}.values()), repr)
    if any(places):
        others = f"; and it has entries that match none of the {lines.axis}: {spare}"
        return (
            f"{start}{others * bool(unused)}. Spell them alike, add them, or leave them out of X."
        )
    in_order = f" If it is in the order of X's {lines.axis}, {_CURES['Series'][0]}."
    if holder == "sheet":
        in_order = f" If it is in X's order, {_CURES[holder][0]}." * lines.numbered
    return (
        f"{start}. In {best} it has {spare}. Spell them alike, and check that it is not for the "
        f"other axis.{in_order * (holder != 'dict')}"
    )


def _nearness(ids: Ids, labels: Sequence[Any]) -> int:
    """Give the length of the text that each of a few labels shares with some ID, if it is clear."""
    spellings = [str(value).lower() for value in ids.values[:200]]

    def shared(label: str) -> int:
        return max(SequenceMatcher(None, label, s).find_longest_match().size for s in spellings)

    least = min(shared(str(label).lower()) for label in labels[:5]) if _varied(ids) else 0
    return least if least > 1 else 0


def _varied(ids: Ids) -> bool:
    return not ids.may_be_row_numbers and 3 * len(set(map(repr, ids.values))) > len(ids.values)
