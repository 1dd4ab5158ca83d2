"""Say what kind of numbers some lines hold, and whether another line holds that kind."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_scan._common import Floats

_MOST_LINES, _MOST_CELLS = 200, 300
"""These show a family's values as well as all would."""
_IN_STEP = 0.6
"""A mean rank correlation."""
_FAR = 10
"""A ratio of levels. Samples of one experiment differ by less."""
_MOST_DECIMALS = 6
_RARELY = 1e-3
LONG = 30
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
    def is_level(self) -> bool:
        """Whether the lines are of one size, so that they share a distribution to compare with."""
        known = self.levels[~np.isnan(self.levels)]
        return bool(len(known) and known.max() <= _FAR * known.min())

    @cached_property
    def in_step(self) -> bool:
        """Whether the lines rise and fall together, as samples do from gene to gene."""
        ranks = np.array([np.searchsorted(np.sort(line), line) for line in self.lines], float)
        present = ~np.isnan(self.lines)
        means = (ranks * present).sum(axis=1) / np.maximum(self.counts, 1)
        ranks = (ranks - means[:, None]) * present
        ranks /= np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1)
        agreement = (ranks @ ranks.sum(axis=0) - 1) / max(len(self.lines) - 1, 1)
        return bool(self.counts.min() >= 5 and agreement.min() > _IN_STEP)

    @cached_property
    def are_a_few_facts(self) -> bool:
        """Whether they answer a few questions with yes or no, which makes them no matrix."""
        return len(self.lines) < LONG and len(np.unique(self.pooled)) <= 2

    @cached_property
    def are_alike(self) -> bool:
        """Whether they could be samples of one measurement."""
        if self.are_a_few_facts or not self.is_level:
            return False
        return self.in_step or not any(map(self.differs, self.lines))

    @cached_property
    def decimals(self) -> Floats:
        return np.array(list(map(_places, self.lines)))

    @cached_property
    def pooled(self) -> Floats:
        return np.sort(self.lines[~np.isnan(self.lines)])

    def distance(self, line: Floats) -> float:
        """Kolmogorov's, from all of these lines' values."""
        line = np.sort(line[~np.isnan(line)])
        if not len(line) or not len(self.pooled):
            return 0.0
        own, others = (
            np.array([cells.searchsorted(line, side) for side in ("left", "right")]) / len(cells)
            for cells in (line, self.pooled)
        )
        return float(np.abs(own - others).max())

    def differs(self, line: Floats) -> bool:
        """Say whether a line's distance is one that chance gives once in a thousand times."""
        count = max(1, int(np.count_nonzero(~np.isnan(line))))
        return self.distance(line) > 1.95 * (1 / count + 1 / max(len(self.pooled), 1)) ** 0.5

    @cached_property
    def fractional_share(self) -> float:
        """Of the cells that are not zero."""
        return float(self.fractions.sum() / max(1, (np.abs(self.lines) > 0).sum()))


def of_another_kind(own: Values, usual: Values) -> bool:
    """Say whether a line is rounded otherwise, or is alone in being negative.

    Its size plays no part: one protein may be a million times as abundant as the next.
    """
    negative = (own.lines < 0).sum() >= max(3, own.counts[0] / 4) and not (usual.lines < 0).any()
    return not np.isnan(own.levels[0]) and (negative or _is_rounded_otherwise(own, usual))


def _is_rounded_otherwise(own: Values, usual: Values) -> bool:
    """Say whether a line has more decimals than any of the family, or fewer than all."""
    places, sizes = own.decimals[0], np.abs(usual.pooled[usual.pooled != 0])
    if not len(known := usual.decimals[~np.isnan(usual.levels)]):
        return False
    # A file that keeps so many significant digits rounds a line by its size alone.
    by_size = _places(sizes[sizes > 10 * sizes.min()]) < known.max()
    shift = np.floor(np.log10(own.levels[0])) - np.floor(np.log10(sizes))
    if places > known.max():
        explained = by_size and places + shift.max() <= known.max()
        return len(np.unique(own.pooled[own.pooled % 1 > 0])) >= 2 and not explained
    if places >= known.min():
        return False
    digits = sizes * 10 ** (places + shift)
    if by_size and np.allclose(digits, np.rint(digits), rtol=1e-12):
        return False
    # Values end in zeros now and then, but not many different ones.
    chance = np.mean([True, *(sizes.round(int(places)) == sizes)])
    return bool(chance ** len(np.unique(own.pooled)) < _RARELY)


def _places(cells: Floats) -> float:
    """Count the decimals that the cells need. It is infinity if they were not rounded."""
    fits = (n for n in range(_MOST_DECIMALS + 1) if not (np.abs(cells.round(n) - cells) > 0).any())
    return next(fits, np.inf)


def spread_otherwise(own: Values, usual: Values) -> bool:
    """Say whether a line's distribution is further from the family's than any member's is."""
    if not usual.differs(own.lines[0]):
        return False
    widest = max(map(usual.distance, usual.lines))
    return usual.distance(own.lines[0]) > min(2 * widest, (1 + widest) / 2)
