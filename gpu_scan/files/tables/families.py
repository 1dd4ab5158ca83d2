"""Tables that give several quantities for each sample, such as counts beside intensities."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.files.tables.label_signs import stem, words_of
from gpu_scan.files.tables.line_values import Values
from gpu_scan.files.tables.outsiders import DATE

_BREAK = re.compile(r"[\W_]+")
_LIKELY_MATRIX = (
    *("lfq", "maxlfq", "intensity", "abundance", "area", "signal", "quantity", "height", "beta"),
    *("expression", "count", "read", "tpm", "fpkm", "rpkm", "cpm", "ibaq", "ratio", "mean"),
)
"""In the order in which one is suggested."""
_OTHER_QUANTITIES = (
    *("spectral", "spectra", "psm", "peptide", "unique", "razor", "coverage", "score", "pval"),
    *("pvalue", "detection", "probability", "rt", "mz", "sd", "se", "stdev", "stderr", "error"),
)
_QUANTITIES = frozenset(_LIKELY_MATRIX + _OTHER_QUANTITIES)
_MOST_BREAKS, _MOST_TRIALS, _MOST_FAMILIES = 6, 12, 40
_APART = 10
"""Times in level, between every line of one family and every line of another."""
_FEWEST_BY_VALUES = 3


@dataclass(frozen=True)
class ColumnFamily:
    prefix: str
    suffix: str
    places: tuple[int, ...]

    @property
    def glob(self) -> str:
        return "*".join(re.sub(r"[\[*?]", r"[\g<0>]", part) for part in (self.prefix, self.suffix))

    @property
    def quantities(self) -> frozenset[str]:
        words = words_of(f"{self.prefix} {self.suffix}")
        return _QUANTITIES & {*words, *(word.removesuffix("s") for word in words)}


def families_among(lines: Floats, names: list[str]) -> list[ColumnFamily]:
    """Two or more that hold different quantities, or none. Conditions are not quantities."""
    for families in _groupings(names):
        if not 2 <= len(families) <= _MOST_FAMILIES:
            continue
        held = {frozenset(_quantities_of(names[p]) for p in each.places) for each in families}
        if any(len(kinds) > 1 for kinds in held):
            continue
        if len({each.quantities for each in families}) > 1:
            return families
        # Days and doses may differ tenfold too, and a few odd series are not the table.
        members = [names[place] for each in families for place in each.places]
        one_series = len({stem(each.glob) for each in families}) == 1
        if one_series or 2 * len(members) <= len(names) or all(map(DATE.fullmatch, members)):
            continue
        values = [
            Values.of(lines, list(each.places))
            for each in families
            if len(each.places) >= _FEWEST_BY_VALUES
        ]
        if any(_differ(a, b) or _differ(b, a) for a, b in combinations(values, 2)):
            return families
    return []


def likeliest(families: list[ColumnFamily]) -> ColumnFamily:
    """To give as an example. Tools write their finished values last."""

    def merit(family: ColumnFamily) -> tuple[bool, int, int, int]:
        named = [_LIKELY_MATRIX.index(word) for word in family.quantities if word in _LIKELY_MATRIX]
        first = min(named, default=len(_LIKELY_MATRIX))
        lesser = not family.quantities.isdisjoint(_OTHER_QUANTITIES)
        return not lesser, -first, len(family.places), family.places[0]

    return max(families, key=merit)


def _quantities_of(name: str) -> frozenset[str]:
    return ColumnFamily(name, "", ()).quantities


def _differ(a: Values, b: Values) -> bool:
    if np.isnan(a.levels).all() or np.isnan(b.levels).all():
        return False
    whole_beside_fractions = (
        not a.fractions.any() and b.fractions.all() and b.fractional_share > 0.5
    )
    return bool(whole_beside_fractions or _APART * a.span[1] <= b.span[0])


def _groupings(names: list[str]) -> Iterator[list[ColumnFamily]]:
    """First by the prefixes or suffixes that the same samples recur under, then as series."""
    samples: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for place, name in enumerate(names):
        breaks = [
            each.span()
            for each in _BREAK.finditer(name)
            if 0 < each.start() < each.end() < len(name)
        ]
        for start, end in dict.fromkeys(breaks[:_MOST_BREAKS] + breaks[-_MOST_BREAKS:]):
            samples[name[:end], ""][name[end:]] = place
            samples["", name[start:]][name[:start]] = place
    shared = {affixes: found for affixes, found in samples.items() if len(found) > 1}
    recurring = Counter(frozenset(found) for found in shared.values())
    by_reach = sorted(recurring, key=lambda group: -len(group) * min(recurring[group], 2))
    for group in by_reach[:_MOST_TRIALS]:
        yield [
            ColumnFamily(*affixes, tuple(sorted(found[sample] for sample in group)))
            for affixes, found in shared.items()
            if group <= found.keys()
        ]
    series = defaultdict(list)
    for place, name in enumerate(names):
        if re.search(r"\d", name) and re.search(r"[^\W\d]", name):
            series[stem(name)].append(place)
    yield [
        ColumnFamily(shape.partition("0")[0], shape.rpartition("0")[2], tuple(places))
        for shape, places in series.items()
        if len(places) > 1 and not shape[0] == shape[-1] == "0"
    ]
