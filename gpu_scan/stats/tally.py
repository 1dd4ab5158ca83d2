"""What a range of permutations leaves behind, how such ranges merge, and how they are stored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_scan._common import Array, Arrays, Floats, Integers, ToHost, pieces
from gpu_scan.stats.stopping import ALL_PERMUTATIONS, StoppingRule

BINS = 2**14
_BINS_PER_SPREAD = 256
_BINS_BELOW_CENTRE = 8 * _BINS_PER_SPREAD
_LEAST_SPREAD = 0.5
_CHANCE_RATIO = 1.45
"""About 2.6 standard errors of the ratio of a short pilot's spread to a full one's."""
_SIZES_TO_POOL = 20
_HIGHEST = 0.9


@dataclass(frozen=True, eq=False)
class Scale:
    """The mean and spread of each size's statistic over the pilot."""

    centre: Floats
    spread: Floats

    @classmethod
    def from_pilot(cls, sums: Integers) -> "Scale":
        # Python's integers are exact, so the scale is the same on every machine.
        count, (shift, squares) = len(sums), np.zeros((2, sums.shape[1]), object)
        for part in pieces(sums.shape):
            gaps = sums[part] - sums[0]
            if len(gaps) * int(np.abs(gaps).max()) ** 2 >= 2**63:
                gaps = gaps.astype(object)
            shift += gaps.sum(axis=0).astype(object)
            squares += (gaps * gaps).sum(axis=0).astype(object)
        total = count * sums[0].astype(object) + shift
        variance = (count * squares - shift * shift) / (count * (count - 1))
        spread = np.sqrt(variance.astype(np.float64))
        # Sums are whole numbers, so a size that never varied in the pilot gets half a step.
        return cls((total / count).astype(np.float64), np.maximum(spread, _LEAST_SPREAD))

    @classmethod
    def from_floats(cls, pilot: Array, rounding: float = 0) -> "Scale":
        """Fit one to any numbers. A statistic that varies only by rounding gets a wide spread."""
        centre, spread = pilot.mean(axis=0, dtype=np.float64), pilot.std(axis=0, dtype=np.float64)
        return cls(centre, np.where(spread > rounding * abs(centre), spread, abs(centre).clip(1)))

    @classmethod
    def centred_on(cls, sums: Integers) -> "Scale":
        """Stand in for the scale of a test that has no pilot. These sums score 0."""
        return cls(sums.astype(np.float64), np.ones(len(sums)))

    def refitted(self, sums: Integers) -> "Scale | None":
        """Take a short pilot's centres and rescale these spreads to it, or give None if unlike.

        Any scale that ignores the permutations keeps the level. A poor one would cost power.
        """
        fresh = Scale.from_pilot(sums)
        ratios = fresh.spread / self.spread
        unit = np.median(ratios)
        unlike = np.maximum(ratios / unit, unit / ratios) > _CHANCE_RATIO
        if len(ratios) < _SIZES_TO_POOL or 20 * unlike.sum() > len(ratios):
            return None
        return Scale(fresh.centre, np.maximum(unit * self.spread, _LEAST_SPREAD))

    def scores(self, sums: Array, xp: Any = np) -> Array:
        return (sums - xp.asarray(self.centre)) / xp.asarray(self.spread)

    def bins(self, sums: Array, xp: Any = np) -> Array:
        """Give each sum's bin in its size's histogram. A larger sum never has a lower bin."""
        bins = xp.floor(self.scores(sums, xp) * _BINS_PER_SPREAD) + _BINS_BELOW_CENTRE
        return bins.clip(0, BINS - 1).astype(np.int16)


@dataclass(frozen=True, eq=False)
class Tally:
    """A value for each permutation of a range, and counts summed over the range.

    The pilot's values are its sums, and it has no counts. `Tally()` adds to a tally of any kind.
    """

    pieces: tuple[NDArray[Any], ...] = ()
    counts: Any = 0

    def __len__(self) -> int:
        return sum(map(len, self.pieces))

    @property
    def values(self) -> NDArray[Any]:
        return np.concatenate(self.pieces) if self.pieces else np.empty(0)

    def __add__(self, following: "Tally") -> "Tally":
        # Joining pieces only when they are of similar length keeps a long run's merges cheap.
        pieces = [*self.pieces, *following.pieces]
        while len(pieces) > 1 and len(pieces[-2]) < 2 * len(pieces[-1]):
            pieces[-2:] = [np.concatenate(pieces[-2:])]
        return type(following)(tuple(pieces), self.counts + following.counts)

    def exceedances(self, scale: Scale, observed: Integers) -> Integers:
        """Count, for each size, the permutations whose sum reached the observed one."""
        return self.counts

    def to_arrays(self) -> Arrays:
        return {"maxima": self.values, "counts": np.asarray(self.counts, np.int64)}

    @classmethod
    def from_arrays(cls, arrays: Arrays, tests: int) -> "Tally":
        maxima = arrays["maxima"]
        if len(maxima) == 0:
            return Tally()
        counts, consistent = cls._counts_from(arrays, tests, len(maxima))
        if not (consistent and maxima.ndim == 1 and np.isfinite(maxima).all()):
            raise ValueError("the counts do not fit the maxima")
        return cls((maxima,), counts)

    @staticmethod
    def _counts_from(arrays: Arrays, tests: int, used: int) -> tuple[Any, bool]:
        counts = arrays["counts"]
        return counts, counts.shape == (tests,) and 0 <= counts.min() <= counts.max() <= used


class HistogramTally(Tally):
    """Its counts are a sparse tests × BINS histogram, and so serve any observed matrix."""

    def exceedances(self, scale: Scale, observed: Integers) -> Integers:
        # The observed sum's own bin counts as a tie, which keeps the p-value valid.
        starts = self.counts.indptr
        lowest = np.repeat(scale.bins(observed), np.diff(starts))
        return np.add.reduceat(self.counts.data * (self.counts.indices >= lowest), starts[:-1])

    def to_arrays(self) -> Arrays:
        return {
            "maxima": self.values,
            "size_starts": self.counts.indptr.astype(np.int64),
            "counts": self.counts.data,
            "bins": self.counts.indices.astype(np.int16),
        }

    @staticmethod
    def _counts_from(arrays: Arrays, tests: int, used: int) -> tuple[Any, bool]:
        from scipy.sparse import csr_array

        parts = arrays["counts"], arrays["bins"], arrays["size_starts"]
        counts = csr_array(parts, shape=(tests, BINS))
        counts.check_format(full_check=True)
        return counts, (counts.sum(axis=1) == used).all()


@dataclass(frozen=True, eq=False)
class NullSample:
    """The permutations of a test, or of a calibration. The tally's values are top scores."""

    scale: Scale
    tally: Tally
    ended_by: StoppingRule = ALL_PERMUTATIONS

    @classmethod
    def empty(cls, sums: Integers) -> "NullSample":
        return cls(Scale.centred_on(sums), Tally((), np.zeros(len(sums), np.int64)))

    @classmethod
    def of_a_list(cls, observed: Integers, others: Integers) -> "NullSample":
        """Tally every null matrix. With the observed one, they are their own pilot."""
        scale = Scale.from_pilot(np.vstack([observed, others]))
        reducer = CountExceedances(observed, scale)
        tallies = (reducer(others[part], np, np.asarray) for part in pieces(others.shape))
        return cls(scale, sum(tallies, Tally()))

    def top_scores_reaching(self, scores: Floats) -> Integers:
        return len(self.tally) - np.searchsorted(np.sort(self.tally.values), scores)

    def bonferroni_score(self, alpha: float, pilot: Integers) -> float:
        """Estimate the score that a null matrix passes at `alpha` sizes, on average."""
        if isinstance(self.tally, HistogramTally):
            below = np.bincount(self.tally.counts.indices, self.tally.counts.data).cumsum()
            place = below.searchsorted(below[-1] - alpha * len(self.tally))
            return float(place - _BINS_BELOW_CENTRE) / _BINS_PER_SPREAD
        # Sizes are correlated, and the pilot's highest matrices show how many exceed at once.
        together = len(self.scale.centre)
        if len(pilot):
            scores = self.scale.scores(pilot)
            passing = (scores >= np.quantile(scores.max(axis=1), _HIGHEST)).sum(axis=1)
            together = passing[passing > 0].mean()
        return float(np.quantile(self.tally.values, 1 - alpha / together, method="higher"))

    def pvalues_of(self, scores: Floats) -> Floats:
        """Give the max-T p-value of each score."""
        return self.ended_by.pvalues(self.top_scores_reaching(scores), len(self.tally))


Reducer = Callable[[Array, Any, ToHost], Tally]
"""Reduces a batch's table where it lies, and brings only the tally to the host."""


def keep_sums(sums: Array, xp: Any, to_host: ToHost) -> Tally:
    """Keep every sum, as the pilot needs."""
    return Tally((to_host(sums),))


@dataclass(frozen=True, eq=False)
class CountExceedances:
    """Keeps each permutation's top score, and counts how often each size reaches its own sum."""

    observed: Integers
    scale: Scale

    def __call__(self, sums: Array, xp: Any, to_host: ToHost) -> Tally:
        counts = to_host((sums >= xp.asarray(self.observed)).sum(axis=0))
        return Tally((to_host(self.scale.scores(sums, xp).max(axis=1)),), counts)


@dataclass(frozen=True, eq=False)
class CountBins:
    """Keeps each permutation's top score, and a histogram of each size's sums."""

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
        return HistogramTally((to_host(maxima),), histogram)
