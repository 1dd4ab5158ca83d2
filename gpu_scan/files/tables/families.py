"""Tables that give several quantities for each sample, such as counts beside intensities."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.files.tables.label_signs import stem, words_of
from gpu_scan.files.tables.line_values import Values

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
        return _quantities_of(f"{self.prefix} {self.suffix}")


def families_among(lines: Floats, names: list[str]) -> list[ColumnFamily]:
    """Two or more that hold different quantities, or none. Conditions are not quantities."""
    for families in _groupings(names):
        if not 2 <= len(families) <= _MOST_FAMILIES:
            continue
        held = {frozenset(_quantities_of(names[p]) for p in each.places) for each in families}
        # Left- and Right- of each organ are data, though one organ may be called an area.
        unnamed_pairs = any(len(each.places) == 2 and not each.quantities for each in families)
        if unnamed_pairs or any(len(kinds) > 1 for kinds in held):
            continue
        if len({each.quantities for each in families}) > 1:
            return families
        # A few odd series are not the table.
        if 2 * sum(len(each.places) for each in families) <= len(names):
            continue
        sizeable = (each for each in families if len(each.places) >= _FEWEST_BY_VALUES)
        values = [Values.of(lines, list(each.places)) for each in sizeable]
        has_whole = any(not v.fractions.any() and not np.isnan(v.levels).all() for v in values)
        if has_whole and any(v.fractions.all() and v.fractional_share > 0.5 for v in values):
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
    return _QUANTITIES & {form for w in words_of(name) for form in (w, w.removesuffix("s"))}


def _groupings(names: list[str]) -> Iterator[list[ColumnFamily]]:
    """First by the prefixes or suffixes that the same samples recur under, then as series."""
    samples: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for place, name in enumerate(names):
        spans = (each.span() for each in _BREAK.finditer(name))
        breaks = [(start, end) for start, end in spans if start > 0 and end < len(name)]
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
