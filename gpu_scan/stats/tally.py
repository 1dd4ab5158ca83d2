"""What a range of permutations leaves behind, and how such ranges merge."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gpu_scan._common import Array

PILOT = 128
"""Matrix 0 is the observed one, 1 to PILOT are the pilot, and the test's permutations follow."""

MAX_RESAMPLES = 2**32 - PILOT - 1

BINS = 2**14
_BINS_PER_SPREAD = 256
_BINS_BELOW_CENTRE = 8 * _BINS_PER_SPREAD
_LEAST_SPREAD = 0.5

ToHost = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Tally:
    """One value for each permutation of a range, and counts summed over the range."""

    pieces: tuple[Array, ...] = ()
    counts: Any = 0

    def __len__(self) -> int:
        return sum(map(len, self.pieces))

    @property
    def values(self) -> Array:
        return np.concatenate(self.pieces) if self.pieces else np.empty(0)

    def __add__(self, following: "Tally") -> "Tally":
        # Joining pieces only when they are of a size keeps a long run's merges cheap.
        pieces = [*self.pieces, *following.pieces]
        while len(pieces) > 1 and len(pieces[-2]) < 2 * len(pieces[-1]):
            pieces[-2:] = [np.concatenate(pieces[-2:])]
        return Tally(tuple(pieces), self.counts + following.counts)


@dataclass(frozen=True, eq=False)
class Scale:
    """The mean and spread of each size's statistic over the pilot."""

    centre: Array
    spread: Array

    @classmethod
    def from_pilot(cls, sums: Array) -> "Scale":
        # Python's integers are exact, so the scale is the same on every machine.
        exact, count = sums.astype(object), len(sums)
        total, squares = exact.sum(axis=0), (exact * exact).sum(axis=0)
        variance = (count * squares - total * total) / (count * (count - 1))
        spread = np.sqrt(variance.astype(np.float64))
        # Sums are whole numbers, so a size that never varied in the pilot gets half a step.
        return cls((total / count).astype(np.float64), np.maximum(spread, _LEAST_SPREAD))

    def scores(self, sums: Array, xp: Any = np) -> Array:
        return (sums - xp.asarray(self.centre)) / xp.asarray(self.spread)

    def bins(self, sums: Array, xp: Any = np) -> Array:
        """Each sum's place in its size's histogram. A larger sum never has a lower bin."""
        bins = xp.floor(self.scores(sums, xp) * _BINS_PER_SPREAD) + _BINS_BELOW_CENTRE
        return bins.clip(0, BINS - 1).astype(np.int16)


class Reducer(Protocol):
    def __call__(self, sums: Array, xp: Any, to_host: ToHost) -> Tally:
        """Reduce a batch's count × S sums where they lie, and bring back only the tally."""


def keep_sums(sums: Array, xp: Any, to_host: ToHost) -> Tally:
    """The pilot's reducer."""
    return Tally((to_host(sums),))


@dataclass(frozen=True, eq=False)
class CountExceedances:
    """Keeps each permutation's top score, and how often each size reached the observed sum."""

    scale: Scale
    observed: Array

    def __call__(self, sums: Array, xp: Any, to_host: ToHost) -> Tally:
        maxima = self.scale.scores(sums, xp).max(axis=1)
        return Tally((to_host(maxima),), to_host((sums >= xp.asarray(self.observed)).sum(axis=0)))


@dataclass(frozen=True, eq=False)
class CountBins:
    """Keeps each permutation's top score, and a sparse S × BINS histogram of the sums."""

    scale: Scale

    def __call__(self, sums: Array, xp: Any, to_host: ToHost) -> Tally:
        from scipy.sparse import csr_array

        maxima = self.scale.scores(sums, xp).max(axis=1)
        bins = to_host(self.scale.bins(sums, xp))
        count, sizes = bins.shape
        starts = np.arange(sizes + 1) * count
        ones = np.ones(bins.size, np.int64)
        histogram = csr_array((ones, bins.T.ravel(), starts), shape=(sizes, BINS))
        histogram.sum_duplicates()
        return Tally((to_host(maxima),), histogram)


def exceedances_in(histogram: Any, scale: Scale, observed: Array) -> Array:
    """For each size, the sums in the observed sum's bin or above: ties count, so this is valid."""
    lowest = np.repeat(scale.bins(observed), np.diff(histogram.indptr))
    return np.add.reduceat(histogram.data * (histogram.indices >= lowest), histogram.indptr[:-1])
