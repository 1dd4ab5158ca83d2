"""Lines of numbers that are not data: IDs, totals, years, times and second headers.

A rule that goes by values alone wants the line to be the only one of its kind, since among
thousands of genes some will look like anything.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan.files.tables.label_signs import DESIGN_NAME, is_id_name

_TOTAL = re.compile(
    r"(?i)((grand|row|col(umn)?)[ _.]?)?(totals?|sums?|all)([ _.]?(counts?|reads))?:?|gesamt|summe"
)
_MEAN = re.compile(r"(?i)((base|row|col(umn)?)[ _.]?)?(means?|average|avg):?")
_PLACE_OR_TIME = re.compile(
    r"(?i)(.*[\W_])?(timestamp|date|datetime)|yr|chr(om(osome)?)?|start|end|stop|pos(ition)?|strand"
    r"|(gene|transcript|effective|eff)[ _.]?length|tax[ _.]?id"
)
_OFTEN_MEASURED = re.compile(r"(?i)time|conc(entration)?")
"""These are outcomes as often as they are settings, so the name alone tells nothing."""
_CAPITALS_BUT_NO_GENES = ("ID", "YEAR", "TIME", "DATE", "CHR", "POS")
_MANY = 200
"""Among more lines than this, a name counts only near an end: run and Ids are genes."""
_VERY_MANY = 1000
_FEW = 20
"""Lines that show whether the data are whole numbers."""
_FAR_ABOVE = 10
"""Times the typical value. Samples of one experiment differ by less."""
_LEAST_POSITION = 1000
"""Places on a genome are larger, and most doses and times smaller."""
_CALENDARS = {
    "years": (1900, 2040),
    "dates": (19000101, 21001231),
    "times": (6e8, 4e9),
    "times in milliseconds": (6e11, 4e12),
}


@dataclass(frozen=True)
class Suspect:
    why: str
    """As it reads after the line's name."""
    certain: bool = False
    """So that it is set aside with a warning."""
    by_name_alone: bool = False
    """So that it is read with a warning. Any other suspect is asked about."""


def is_annotation_name(name: str) -> bool:
    # In capitals these are genes, such as IDS.
    gene_like = name.isupper() and name.isalnum() and name not in _CAPITALS_BUT_NO_GENES
    known = is_id_name(name) or DESIGN_NAME.fullmatch(name) or _PLACE_OR_TIME.fullmatch(name)
    return bool(known) and not gene_like


def calendar_of(line: Floats, unless_near: float = 0) -> str | None:
    """Name the kind of date that these could all be, unless it is near the size of the data."""
    for kind, (first, last) in _CALENDARS.items():
        if first <= line.min() <= line.max() <= last and not first / 2 <= unless_near <= 2 * last:
            return kind
    return None


def near_the_ends(count: int, reach: int) -> list[int]:
    return [*range(min(reach, count)), *range(max(reach, count - reach), count)]


def suspects_among(
    lines: Floats, names: list[str], *, under_header: bool, by_values: bool
) -> dict[int, Suspect]:
    """Each row of `lines` is judged against the others. `names` may be blank."""
    named = [
        place
        for place in near_the_ends(len(names), _MANY // (2 if len(names) <= _MANY else 10))
        if is_annotation_name(names[place])
        and (not is_id_name(names[place]) or _is_whole(lines[place]))
    ]
    # No known layout has over eight annotations.
    if len(named) > max(len(names) / 2, 8):
        # These are the labels themselves, such as sample_1_id.
        named = []
    others = lines[np.delete(np.arange(len(lines)), named)[: _MANY if named else 0]]
    found = {
        place: Suspect(f"is named like an annotation, and {how}")
        for place in named
        if (how := _like_an_annotation(lines[place], names[place], others))
    }
    # With under three lines, or cells, there are no others to be unlike.
    if by_values and len(lines) >= 3 and lines.shape[1] >= 3:
        found = _by_values(lines, names, _others(len(lines), named), under_header) | found
    # A total may or may not take in the lines that only have such a name.
    tried = None
    for left_out in named, list(found):
        if (aside := {*left_out, *found}) != tried:
            found = _totals(lines, names, _others(len(lines), aside), by_values) | found
            tried = aside
    named = [place for place in named if not _OFTEN_MEASURED.fullmatch(names[place])]
    return dict.fromkeys(named, Suspect("is named like an annotation", by_name_alone=True)) | found


def _like_an_annotation(line: Floats, name: str, others: Floats) -> str | None:
    """How the values of a line with a telling name stand apart from the other lines'."""
    line = line[~np.isnan(line)]
    # Two values show no pattern.
    if len(line) < 3:
        return None
    repeats, steps = np.unique(line, return_counts=True)[1], np.diff(line)
    variety = np.median([len(np.unique(other)) for other in others]) if len(others) else len(line)
    size = np.nanmedian(np.append(_typical_sizes(others), 1))
    if len(repeats) == 1 and variety > 1:
        return "has one value"
    # Counts repeat by chance too, so beside them codes must be fewer still.
    fewer = 4 if _is_whole(others[:_FEW]) else 2
    if fewer * len(repeats) <= min(variety, len(line)):
        return "holds a few repeated codes"
    # Three small counts fall in step by chance.
    if len(line) > 3 and steps[0] and np.allclose(steps, steps[0]):
        return "counts in even steps"
    if not _is_whole(line) or _OFTEN_MEASURED.fullmatch(name):
        return None
    if kind := calendar_of(line, unless_near=size):
        return f"looks like {kind}"
    distinct, far = repeats.max() == 1, np.median(line) > _FAR_ABOVE * max(size, 1)
    if is_id_name(name) and (far or (distinct and not _is_whole(others[:_FEW]))):
        return "looks like IDs"
    return "is far above the rest" if far and np.median(line) >= _LEAST_POSITION else None


def _others(count: int, found: Iterable[int]) -> Mask:
    return np.isin(np.arange(count), list(found), invert=True)


def _is_whole(line: Floats) -> bool:
    return not (line > np.floor(line)).any()


def _sample(lines: Floats) -> Floats:
    """A few dozen cells of each line tell as much as all of them."""
    sample = lines[:, :: max(1, lines.shape[1] // 40)]
    # NumPy is slow to reduce along very short rows.
    return np.asfortranarray(sample) if sample.shape[1] < _FEW else sample


def _typical_sizes(lines: Floats) -> Floats:
    """Each line's median size, which an annotation that crosses it cannot move."""
    sizes = np.sort(np.abs(_sample(lines)), axis=1)
    return sizes[np.arange(len(lines)), np.count_nonzero(~np.isnan(sizes), axis=1) // 2]


def _by_values(
    lines: Floats, names: list[str], open_: Mask, under_header: bool
) -> dict[int, Suspect]:
    length, found = lines.shape[1], dict[int, Suspect]()
    # Each tenfold of lines takes one more cell to rule out chance.
    if length >= 4 + math.log10(len(lines)):
        steps = np.diff(np.asfortranarray(lines[:, :4]), axis=1)
        even = np.flatnonzero(open_ & (steps == steps[:, :1]).all(axis=1) & (steps[:, 0] != 0))
        even = even[(np.diff(lines[even], axis=1) == steps[even, :1]).all(axis=1)]
        # Small counts fall in step by chance, unless the line is long.
        if len(even) <= len(lines) // 3 and (
            length >= 6 + math.log10(len(lines)) or not _is_whole(lines[:, 0])
        ):
            found |= {int(p): Suspect("counts in even steps") for p in even if _is_whole(lines[p])}
    if under_header and not names[0] and all(names[1:]):
        found[0] = Suspect("has no label, like a second header")
    return found


def _totals(lines: Floats, names: list[str], open_: Mask, by_values: bool) -> dict[int, Suspect]:
    ends = near_the_ends(len(names), _VERY_MANY // 2)
    named = [p for p in ends if _TOTAL.fullmatch(names[p]) or _MEAN.fullmatch(names[p])]
    parts = open_ & _others(len(lines), named)
    if parts.sum() < 2:
        return {}
    found = {}
    if named:
        total, size = np.nansum(lines[parts], axis=0), np.nansum(np.abs(lines[parts]), axis=0)
    for place in named:
        given = ~np.isnan(lines[place])
        scale = parts.sum() if _MEAN.fullmatch(names[place]) else 1
        excess = (scale * lines[place] - total)[given]
        # A total may be rounded, or be summed before its parts were.
        agrees = np.abs(excess) <= 0.01 * size[given]
        if given.any() and agrees.all():
            found[place] = Suspect(f"is the {'mean' if scale > 1 else 'sum'} of the others", True)
        elif 2 * agrees.sum() > len(agrees) or (
            scale == 1 and (excess >= 0).all() and (total == size).all()
        ):
            found[place] = Suspect("is named like a total")
    if by_values:
        found |= {place: Suspect("is the sum of the others") for place in _sums_among(lines, parts)}
    return found


def _sums_among(lines: Floats, parts: Mask) -> list[int]:
    sample = np.nan_to_num(_sample(lines), posinf=0, neginf=0)
    total, size = (each.sum(axis=0, where=parts[:, None]) for each in (sample, np.abs(sample)))
    varied = np.count_nonzero(sample.any(axis=1) & parts)
    # One line equals another, or the sum of a few, by chance unless several cells agree.
    if varied < 3 or np.count_nonzero(total) < (3 if varied > 4 else 6):
        return []
    # With no name to go by, only rounding is allowed for.
    return np.flatnonzero(parts & (np.abs(total - 2 * sample) <= 1e-4 * size).all(axis=1)).tolist()
