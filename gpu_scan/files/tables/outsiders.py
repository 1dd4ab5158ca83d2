"""Lines of numbers that stand outside the family which the data form, such as m/z beside samples.

Any of them could be data too, so they are only warned of.
"""

import re
from collections import Counter
from itertools import takewhile
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan.files.tables.annotation_signs import near_the_ends
from gpu_scan.files.tables.label_signs import stem, words_of
from gpu_scan.files.tables.line_values import LONG, Values, of_another_kind, spread_otherwise

_MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t(ember)?)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?"
)
_DATE = re.compile(
    rf"(?i)x?(\d{{1,4}}[-/.]\d\d?[-/.]\d{{2,4}}([ t][\d:]+)?|(19|20)\d\d([-/ .]?[qmw]?\d\d?)?"
    rf"|(\d+\W?)?({_MONTHS})(\W?\d+)?)"
)
_NEVER_A_SAMPLE = re.compile(
    r"\b(lat|latitude|lon|lng|long|longitude|easting|northing|m z|mz\w*|rt ?(min|max|med)|retention"
    r"|[pq] ?val(ue)?|padj|fdr|(conf|ci) (lo|hi|low|high|lower|upper))\b"
)
_MEASUREMENT = re.compile(
    r"\b(len|length|score|mass|weight|size|charge|peptides|quality|elevation|altitude|rt|coverage"
    r"|prob|probability|mw|gc|rin)\b"
)
"""In a table of measurements these are data, so they tell only beside a family."""
_REFERENCE_SAMPLE = re.compile(
    r"\b(control|ctr?l|blank|pool(ed)?|qc|wt|wild ?type|ref(erence)?|mock|input|base ?line|vehicle"
    r"|dmso|untreated|naive|parental|normal|healthy|sham|placebo|standard|pre|post|ko)\b"
)
_WELL = re.compile(r"[A-Za-z]0")
_GENE = re.compile(r"(?!.*\d{4})[A-Z]{2}[A-Z\d-]{1,7}")
_FEWEST_BY_NAME, _FEWEST_BY_VALUES = 3, 4
"""Lines in a family: with like names, or only with like values."""
_FEWEST_TO_DOUBT = 5
"""Like names, beside which another name is doubted with no more evidence."""
_MOST_OUTSIDERS = 8
"""More odd names than these are a second kind of data's."""
_NAMES_JUDGED = 100
"""At each end. Those between could only be of the family."""


def outsiders_among(
    lines: Floats, names: list[str], *, beside_annotations: bool, are_columns: bool
) -> list[int]:
    """Find the rows of `lines` that stand outside. Beside annotations, less evidence will do."""
    if not all(names) or lines.shape[1] < 2:
        return []
    family = _family_of_names(names)
    if family.any() and not family.all():
        found = _outside_names(lines, names, family, beside_annotations, are_columns)
        if found:
            return found
    return _outside_values(lines, names)


def _says(pattern: re.Pattern[str], name: str) -> bool:
    # LAT, GC and Rin1 are genes, and B2MZ41 is an accession.
    gene_like = re.fullmatch(r"(?i:lat|gc|rin|mz[a-z])\d+[A-Za-z]?|LAT|GC|[A-Z]+\d[A-Z\d.-]+", name)
    return pattern.search(" ".join(words_of(name))) is not None and not gene_like


def _family_of_names(names: list[str]) -> Mask:
    """Mark the most lines that are dates, are numbered, or share a first or last word."""
    ends = near_the_ends(len(names), _NAMES_JUDGED)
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
            if len(inside) > max(best.sum(), 1) and len(inside) >= 0.7 * (np.ptp(inside) + 1):
                best = members
    family = np.full(len(names), best.any())
    family[ends] = best
    return family


def _outside_names(
    lines: Floats, names: list[str], family: Mask, beside_annotations: bool, are_columns: bool
) -> list[int]:
    """Find the lines with odd names, unless their values are like the family's."""
    members, others = np.flatnonzero(family).tolist(), np.flatnonzero(~family).tolist()
    usual = Values.of(lines, members)
    kin = Counter(stem(names[place]) for place in others)
    # One of X1, X2, X3 is no coordinate.
    measures = {p for p in others if kin[stem(names[p])] < 3 and _says(_MEASUREMENT, names[p])}
    telling = [p for p in others if p in measures or _says(_NEVER_A_SAMPLE, names[p])]
    odd = len(others) - len(telling)
    if odd >= len(members):
        return []
    if len(members) < _FEWEST_BY_NAME:
        return telling if stem(names[members[0]]) == stem(names[members[1]]) else []
    if odd > _MOST_OUTSIDERS or usual.are_a_few_facts:
        return telling
    dates = all(_DATE.fullmatch(names[place]) for place in members[:_NAMES_JUDGED])
    genes = not dates and all(_GENE.fullmatch(names[place]) for place in members[:_NAMES_JUDGED])
    # Rows are mostly genes, which may hold anything. A few series in mixed units are no samples.
    if not (dates or usual.are_alike or (are_columns and len(members) >= _FEWEST_TO_DOUBT)):
        return telling
    found, unproven = list(telling), list[int]()
    for place in set(others) - set(telling):
        # ACTB is as much a gene as IL6 and IL10.
        if genes and _GENE.fullmatch(names[place]):
            continue
        own = Values.of(lines, [place])
        if not own.counts[0] or of_another_kind(own, usual):
            found.append(place)
        elif not _says(_REFERENCE_SAMPLE, names[place]):
            if dates or (usual.is_level and spread_otherwise(own, usual)):
                found.append(place)
            elif not members[0] < place < members[-1]:
                unproven.append(place)
    # Annotations keep together, so what lies beyond one is another.
    if are_columns:
        first, last = members[0], members[-1]
        found += [p for p in unproven if any(p < f < first or last < f < p for f in found)]
        is_plain = usual.is_level and len(members) >= _FEWEST_TO_DOUBT
        doubtful = found or beside_annotations or is_plain
        found += unproven if doubtful and lines.shape[1] < LONG else []
    return sorted(set(found))


def _outside_values(lines: Floats, names: list[str]) -> list[int]:
    """Find the most lines at the ends that are of another kind than all those between."""
    count = len(names)
    kin = Counter(stem(names[place]) for place in near_the_ends(count, _NAMES_JUDGED))
    # One of the main series of names is a sample, however odd.
    main = [name for name, times in kin.most_common(1) if times > 2]
    ends = range(count), range(count - 1, -1, -1)
    left, right = (
        len(list(takewhile(lambda p: stem(names[p]) not in main, end[:_MOST_OUTSIDERS])))
        for end in ends
    )
    own = {p: Values.of(lines, [p]) for p in (*ends[0][:left], *ends[1][:right])}
    named = {place for place in own if _says(_NEVER_A_SAMPLE, names[place])}
    measures = {place for place in own if _says(_MEASUREMENT, names[place])}
    most = min(_MOST_OUTSIDERS, count // 2, count - _FEWEST_BY_VALUES)
    trials = [(a, b) for a in range(left + 1) for b in range(right + 1) if 0 < a + b <= most]
    for first, last in sorted(trials, key=sum, reverse=True):
        usual = Values.of(lines, list(range(first, count - last)))
        if not usual.are_alike:
            continue
        outside = [*range(first), *range(count - last, count)]
        shown = {p for p in outside if p in named or of_another_kind(own[p], usual)}
        shown |= {p for p in measures.intersection(outside) if spread_otherwise(own[p], usual)}
        innermost = {*outside[:first][-1:], *outside[first:][:1]}
        # Annotations keep together, so a few that pass for data go with the rest.
        if innermost <= shown and 2 * len(shown) >= len(outside):
            return outside
    named = {place for place in named if kin[stem(names[place])] == 1}
    return sorted(named) if len(named) < count else []
