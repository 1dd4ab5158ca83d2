"""Lines of numbers that stand outside the family which the data form, such as m/z beside samples.

Any of them could be data too, so they are only warned of.
"""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Any, Literal

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan.files.tables.annotation_signs import near_the_ends
from gpu_scan.files.tables.label_signs import stem, words_of

_MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t(ember)?)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?"
)
_DATE = re.compile(
    rf"(?i)x?(\d{{1,4}}[-/.]\d\d?[-/.]\d{{2,4}}([ t][\d:]+)?|(19|20)\d\d([-/ .]?[qmw]?\d\d?)?"
    rf"|(\d+\W?)?({_MONTHS})(\W?\d+)?)"
)
_PLACE_OR_QUALITY = re.compile(
    r"\b(lat|latitude|lon|lng|long|longitude|easting|northing|elevation|altitude|m z|mz\w*|rt"
    r"|rt(min|max|med)|retention|coverage|prob|probability|[pq] ?val(ue)?|padj|fdr|mw|gc|rin)\b"
)
_MEASUREMENT = re.compile(r"\b(len|length|score|mass|weight|size|charge|peptides|quality|[xyz])\b")
"""In a table of measurements these are data, so they tell only beside a family of names."""
_REFERENCE_SAMPLE = re.compile(
    r"\b(control|ctr?l|blank|pool(ed)?|qc|wt|wild ?type|ref(erence)?|mock|input|base ?line|vehicle"
    r"|dmso|untreated|naive|parental|normal|healthy|sham|placebo|standard|pre|post|ko)\b"
)
_WELL = re.compile(r"[A-Za-z]0")
_GENE = re.compile(r"[A-Z]{2}[A-Z\d-]{1,7}")
_FEWEST_BY_NAME, _FEWEST_BY_VALUES, _FEWEST_UNEVEN = 3, 4, 8
"""Lines in a family: with like names, at one level, or only all whole or all fractional."""
_FEWEST_TO_DOUBT = 5
"""Like names, beside which another name is doubted with no more evidence."""
_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")
_MOST_AT_AN_END = 8
_MOST_LINES, _MOST_CELLS = 200, 300
"""These show a family's values as well as all would."""
_FAR, _NEAR = 10, 4
"""Ratios of levels. Samples of one experiment differ by less than the first."""
_IN_STEP, _OUT_OF_STEP = 0.6, 0.25
"""Mean rank correlations."""
_RARELY = 1e-3
_LONG = 30
"""Cells. With fewer, lines that look alike may well not be."""


@dataclass(frozen=True)
class Values:
    """What kind of numbers some lines hold. Each property has a value for every line."""

    lines: Floats

    @classmethod
    def of(cls, lines: Floats, places: list[int]) -> "Values":
        """Of many lines, and of long ones, it takes a sample."""
        places = places[:: 1 + len(places) // _MOST_LINES]
        cells = lines[:, :: 1 + lines.shape[1] // _MOST_CELLS][places]
        return cls(np.where(np.isfinite(cells), cells, np.nan))

    @cached_property
    def counts(self) -> Floats:
        return (~np.isnan(self.lines)).sum(axis=1)

    @cached_property
    def fractions(self) -> Floats:
        return (self.lines > np.floor(self.lines)).sum(axis=1)

    @cached_property
    def levels(self) -> Floats:
        """The median size of what is not zero, or NaN if fewer than three are."""
        sizes = np.sort(np.where(self.lines == 0, np.nan, np.abs(self.lines)), axis=1)
        counts = (~np.isnan(sizes)).sum(axis=1)
        return np.where(counts >= 3, sizes[np.arange(len(sizes)), counts // 2], np.nan)

    @cached_property
    def span(self) -> tuple[float, float]:
        known = self.levels[~np.isnan(self.levels)]
        return (known.min(), known.max()) if len(known) else (0, np.inf)

    @property
    def spread(self) -> float:
        return self.span[1] / self.span[0] if self.span[0] else np.inf

    @cached_property
    def ranks(self) -> Floats:
        """Scaled so that their products are correlations."""
        ranks = np.array([np.searchsorted(np.sort(line), line) for line in self.lines], float)
        present = ~np.isnan(self.lines)
        means = (ranks * present).sum(axis=1) / np.maximum(self.counts, 1)
        ranks = (ranks - means[:, None]) * present
        return ranks / np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1)

    @cached_property
    def in_step(self) -> bool:
        """Samples rise and fall together from gene to gene, and a gene's coordinates do not."""
        agreement = (self.ranks @ self.ranks.sum(axis=0) - 1) / max(len(self.lines) - 1, 1)
        return bool(self.counts.min() >= 5 and agreement.min() > _IN_STEP)

    @cached_property
    def pooled(self) -> Floats:
        return np.sort(self.lines[~np.isnan(self.lines)])

    def distance(self, line: Floats) -> float:
        """Kolmogorov's, from all of these lines' values."""
        line = np.sort(line[~np.isnan(line)])
        if not len(line) or not len(self.pooled):
            return 0.0
        gaps = (
            line.searchsorted(line, side) / len(line)
            - self.pooled.searchsorted(line, side) / len(self.pooled)
            for side in _SIDES
        )
        return max(float(np.abs(gap).max()) for gap in gaps)

    @cached_property
    def fractional_share(self) -> float:
        """Of the cells that are not zero."""
        return float(self.fractions.sum() / max(1, (np.abs(self.lines) > 0).sum()))


def outsiders_among(
    lines: Floats, names: list[str], *, beside_annotations: bool, by_size: bool
) -> list[int]:
    """Each row of `lines` is one line. With annotations beside them, less evidence will do.

    Without `by_size`, the size of a line's values counts only if its name is odd too.
    """
    if not all(names) or lines.shape[1] < 2:
        return []
    family = _family_of_names(names)
    if family.any() and not family.all():
        found = _outside_names(lines, names, family, beside_annotations, by_size)
        if found:
            return found
    return _outside_values(lines, names, beside_annotations, by_size)


def _says(pattern: re.Pattern[str], name: str) -> bool:
    # LAT, GC and Rin1 are genes.
    gene_like = re.fullmatch(r"(?i:lat|gc|rin|mz[a-z])\d+[A-Za-z]?|LAT|GC", name)
    return pattern.search(" ".join(words_of(name))) is not None and not gene_like


def _family_of_names(names: list[str]) -> Mask:
    """The most lines that are dates, are numbered, or share a first or last word."""
    # Of very many, those near the ends decide, as the rest could only be a family too.
    ends = near_the_ends(len(names), _MOST_LINES // 2)
    judged = [names[place] for place in ends]
    words, stems = list(map(words_of, judged)), list(map(stem, judged))
    kin = Counter(stems)
    traits: list[list[Any]] = [
        [bool(_DATE.fullmatch(name)) for name in judged],
        [("0" in s and kin[s] > 1) or bool(_WELL.fullmatch(s)) for s in stems],
        *([len(each) > 1 and each[end] for each in words] for end in (0, -1)),
    ]
    best = np.zeros(len(judged), bool)
    for trait in traits:
        for usual, _ in Counter(filter(None, trait)).most_common(1):
            members = np.array([each == usual for each in trait])
            inside = np.flatnonzero(members)
            if len(inside) > max(best.sum(), 1) and len(inside) >= 0.9 * (np.ptp(inside) + 1):
                best = members
    family = np.full(len(names), best.any())
    family[ends] = best
    return family


def _outside_names(
    lines: Floats, names: list[str], family: Mask, beside_annotations: bool, by_size: bool
) -> list[int]:
    members, others = np.flatnonzero(family).tolist(), np.flatnonzero(~family).tolist()
    usual = Values.of(lines, members)
    kin = Counter(stem(names[place]) for place in others)
    # One of X1, X2, X3 is no coordinate.
    measures = {p for p in others if kin[stem(names[p])] < 3 and _says(_MEASUREMENT, names[p])}
    telling = [p for p in others if p in measures or _says(_PLACE_OR_QUALITY, names[p])]
    if len(members) < _FEWEST_BY_NAME:
        return telling if stem(names[members[0]]) == stem(names[members[1]]) else []
    if len(others) > len(members) and not (telling or beside_annotations):
        return []
    dates = all(_DATE.fullmatch(names[place]) for place in members[:_MOST_LINES])
    genes = all(_GENE.fullmatch(names[place]) for place in members[:_MOST_LINES])
    found, unproven = list[int](), list[int]()
    for place in others:
        own, at_an_end = Values.of(lines, [place]), not members[0] < place < members[-1]
        # ACTB is as much a gene as IL6 and IL10.
        if genes and _GENE.fullmatch(names[place]) and place not in telling:
            continue
        if place in telling or _of_another_kind(own, usual):
            found.append(place)
        elif at_an_end and not _says(_REFERENCE_SAMPLE, names[place]):
            (found if dates or _spread_otherwise(own, usual) else unproven).append(place)
    # Annotations keep together, so what lies beyond one is another.
    found += [p for p in unproven if _is_beyond(p, found, members)]
    doubtful = found or beside_annotations or (by_size and len(members) >= _FEWEST_TO_DOUBT)
    return sorted({*found, *(unproven if doubtful and lines.shape[1] < _LONG else ())})


def _is_beyond(place: int, found: list[int], members: list[int]) -> bool:
    return any(place < p < members[0] or members[-1] < p < place for p in found)


def _outside_values(
    lines: Floats, names: list[str], beside_annotations: bool, by_size: bool
) -> list[int]:
    """The most lines at the ends that are each of another kind than all those between."""
    count = len(names)
    kin = Counter(stem(names[place]) for place in near_the_ends(count, _MOST_LINES // 2))
    most = min(_MOST_AT_AN_END, count // 2, count - _FEWEST_BY_VALUES)
    # One of the main series of names is a sample, however odd.
    main = [name for name, times in kin.most_common(1) if times > 2]

    ends = range(count), range(count - 1, -1, -1)
    left, right = (
        len(list(takewhile(lambda p: stem(names[p]) not in main, end[: max(most, 0)])))
        for end in ends
    )
    trials = [(a, b) for a in range(left + 1) for b in range(right + 1) if 0 < a + b <= most]
    own = {p: Values.of(lines, [p]) for p in (*ends[0][:left], *ends[1][:right])}
    named = {place for place in own if _says(_PLACE_OR_QUALITY, names[place])}
    for first, last in sorted(trials, key=sum, reverse=True):
        usual = Values.of(lines, list(range(first, count - last)))
        outside = [*range(first), *range(count - last, count)]
        plain = {p for p in outside if _of_another_kind(own[p], usual, by_size)}
        telling = named.intersection(outside)
        if by_size and (plain or beside_annotations) and usual.spread <= _NEAR:
            plain |= {p for p in outside if _spread_otherwise(own[p], usual)}
        innermost = {*outside[:first][-1:], *outside[first:][:1]}
        # Annotations keep together, so a few that pass for data go with the rest.
        if not innermost <= plain | telling or 2 * len(plain | telling) < len(outside):
            continue
        many = count - first - last >= _FEWEST_UNEVEN
        if many or plain & telling or usual.spread <= _NEAR or usual.in_step:
            return outside
    return []


def _of_another_kind(own: Values, usual: Values, by_size: bool = True) -> bool:
    """Whole among fractions or the reverse, far off in size, negative, or out of step."""
    line, level = own.lines[0], own.levels[0]
    if np.isnan(level):
        return False
    if own.fractions[0] >= 2 and not usual.fractions.any():
        return True
    # Measurements are whole now and then, but not many different ones.
    chance = (1 - usual.fractional_share) ** len(np.unique(line[np.abs(line) > 0]))
    measured = usual.fractions[~np.isnan(usual.levels)].all()
    if not own.fractions[0] and measured and chance < _RARELY:
        return True
    if not by_size:
        return False
    far = max(_FAR, usual.spread)
    if not usual.span[0] / far <= level <= usual.span[1] * far:
        return True
    if (line < 0).sum() >= max(3, own.counts[0] / 4) and not (usual.lines < 0).any():
        return True
    if own.counts[0] < _LONG or not usual.in_step:
        return False
    return bool((usual.ranks @ own.ranks[0]).mean() < _OUT_OF_STEP)


def _spread_otherwise(own: Values, usual: Values) -> bool:
    distance = usual.distance(own.lines[0])
    # Chance alone passes this once in a thousand times.
    if distance <= 1.95 * np.sqrt(1 / max(own.counts[0], 1) + 1 / max(len(usual.pooled), 1)):
        return False
    widest = max(map(usual.distance, usual.lines))
    return distance > min(2 * widest, (1 + widest) / 2)
