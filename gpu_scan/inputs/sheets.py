"""Match a sample sheet's lines to a matrix's, and say when two levels look like one."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any
from unicodedata import normalize

from gpu_scan._console import listed, quoted
from gpu_scan.inputs.frames import plain_label
from gpu_scan.inputs.groups import Axis

_ID_NAME = re.compile(r"(?i)#?\W*(sample|cell|barcode|gene|id|name)s?([ _.-]?(id|name))?")


def key_of(label: Any) -> str:
    """The same for 7, 7.0 and "7", and however accents are stored."""
    text = normalize("NFC", str(plain_label(label))).strip()
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text)


def _places(ids: Sequence[Any], labels: Sequence[Any]) -> list[list[int]]:
    """For each label, the sheet's lines with that ID. Failing any, 007 serves for 7."""
    exact, unpadded = defaultdict(list), defaultdict(list)
    for place, key in enumerate(map(key_of, ids)):
        exact[key].append(place)
        if key.isdecimal():
            unpadded[key.lstrip("0")].append(place)
    keys = list(map(key_of, labels))
    return [
        exact.get(k) or unpadded.get(k.lstrip("0") if k.isdecimal() else k + "?", []) for k in keys
    ]


def lines_named(ids: Sequence[Any], labels: Sequence[Any]) -> int:
    return sum(map(bool, _places(ids, labels)))


def aligned(
    option: str,
    sheet: Any,
    axis: Axis,
    labels: Sequence[Any],
    *,
    labelled: bool = True,
    whole: bool = True,
) -> dict[Any, list[Any]]:
    """Each column of a DataFrame but that of the IDs, with a value for every label.

    Unless the sheet must be `whole`, a label that it lacks gets None.
    """
    columns = [(name, column.tolist()) for name, column in sheet.items()]
    candidates = [*columns, (sheet.index.name, sheet.index.tolist())]
    matches = [_places(ids, labels) for _, ids in candidates]

    def merit(which: int) -> tuple[int, bool, bool]:
        """Row numbers may match numbered samples too, but have no name."""
        name = str(candidates[which][0] or "")
        named = bool(name) and not name.startswith("Unnamed")
        return sum(map(bool, matches[which])), bool(_ID_NAME.fullmatch(name)), named

    best = max(range(len(candidates)), key=merit)
    places, id_name = matches[best], candidates[best][0]
    missing = [label for label, found in zip(labels, places, strict=True) if not found]
    if missing and whole:
        raise ValueError(
            f"{option} has no entry for the {axis} {listed(missing, repr)}. "
            + (
                f"None of its columns holds the labels of X's {axis}. "
                "Are the samples on the other axis?"
                if len(missing) == len(labels)
                else "Add them to it, or leave them out of X."
            )
        )
    for which, (name, _) in enumerate(columns):
        if merit(which) == merit(best) and matches[which] != places:
            raise ValueError(
                f"In {option}, both {quoted(id_name)} and {quoted(name)} could hold the IDs. "
                "Call the one that does 'sample'."
            )
    if not labelled and best == len(columns) and places != [[i] for i in range(len(labels))]:
        raise ValueError(
            f"X's {axis} have no labels to match {option}'s index to. If it is in their order, "
            "pass sheet.reset_index(drop=True). If its index holds their positions, pass "
            "sheet.sort_index()."
        )
    annotations = {}
    for name, values in columns[:best] + columns[best + 1 :]:
        for label, found in zip(labels, places, strict=True):
            if len({key_of(values[place]) for place in found}) > 1:
                raise ValueError(
                    f"{option} lists {quoted(label)} more than once, with different values of "
                    f"{quoted(name)}. Keep one line for each."
                )
        annotations[name] = [values[found[0]] if found else None for found in places]
    return annotations


def near_twins(option: str, levels: Sequence[Any]) -> list[str]:
    """A caveat, if some levels differ only in case or blanks."""
    spellings = defaultdict(list)
    for level in dict.fromkeys(level for level in levels if isinstance(level, str)):
        spellings["".join(level.casefold().split())].append(level)
    twins = [" and ".join(map(quoted, alike)) for alike in spellings.values() if len(alike) > 1]
    if not twins:
        return []
    return [
        f"For {option}, the levels {listed(twins)} differ only in case or blanks, and were kept "
        "apart. If they are one, spell them alike."
    ]
