"""Test a block's variables in samples that had no part in choosing them. The rows are samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_scan._common import Floats, Integers, pieces
from gpu_scan.inputs.arrays.sample_table import over_depth
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values.transforms import centred, normal_scores, ranked, standardized
from gpu_scan.nulls.flips import HEAVY_TIES, chance_of_a_tie
from gpu_scan.search.philox import CELLS, Key, tie_breaks, words
from gpu_scan.stats.dip import dip_pvalue
from gpu_scan.stats.skew import small_group_pvalue, smooth_twin

_BANDS = 5
"""Random sets are matched in this many bands by share of ties, since ties lower correlation."""
_FEWEST_SAMPLES = 20
_SMALL_STRATUM, _FEW = 20, 0.1
"""Ranks ignore the strata if over `_FEW` of the samples are in strata smaller than this."""
_FEWEST_FOR_A_LEVEL = 10
_BEYOND_CHANCE = 2
"""A correlation counts once it is this many standard errors from 0."""


@dataclass(frozen=True, eq=False)
class Cohort:
    values: Floats
    counts: bool
    strata: Integers | None
    key: Key

    @property
    def _variables(self) -> Partition:
        return Partition("columns", self.strata)

    @cached_property
    def varying(self) -> Integers:
        return np.flatnonzero(np.fmin.reduce(self.values) < np.fmax.reduce(self.values))

    @cached_property
    def _ranked_in(self) -> Partition:
        """Where values are ranked. A small stratum has few ranks, which would look like modes."""
        if self.strata is None:
            return self._variables
        in_small = np.bincount(self.strata)[self.strata] < _SMALL_STRATUM
        return Partition("columns") if in_small.mean() > _FEW else self._variables

    @cached_property
    def _levelled(self) -> Floats:
        values = self.values[:, self.varying]
        return over_depth(values, np.nan_to_num(values).mean(axis=0)) if self.counts else values

    def _in_strata(self, scores: Floats) -> Floats:
        """Give each variable a mean of 0 in each stratum, if its ranks have not done so."""
        if self.strata is None or self._ranked_in.stratified:
            return scores
        sizes = np.bincount(self.strata)[self.strata, None]
        # Centring takes a share of the variance, and all of it from a sample that is alone.
        kept = np.where(sizes > 1, 1 - 1 / sizes, np.nan)
        return centred(scores, self._variables) / np.sqrt(kept)

    @cached_property
    def _uncentred(self) -> Floats:
        """Normal scores. Ties are broken, since lumps look like modes."""
        values = self._levelled
        ranks = ranked(values, self._ranked_in, lambda: tie_breaks(values.shape, self.key))
        return self._in_strata(normal_scores(ranks, self._ranked_in))

    @cached_property
    def scores(self) -> Floats:
        scores = centred(self._uncentred, Partition("rows"))
        return np.nan_to_num(standardized(scores, self._ranked_in))

    def usable(self, variables: Integers) -> Integers:
        """Give the places, among the scores, of those of these variables that vary here."""
        return np.flatnonzero(np.isin(self.varying, variables))

    def apart(self, variables: Integers) -> float:
        """Give the p-value that the samples' means over these variables have one mode."""
        if len(used := self.usable(variables)) < 2:
            return np.nan
        present = ~np.isnan(self._uncentred[:, used]).all(axis=1)
        # Centring removes a sample's own level, but brings in the noise of any large module.
        views = (np.nan_to_num(view[:, used][present]) for view in (self._uncentred, self.scores))
        return min(1.0, 2 * min(dip_pvalue(view.mean(axis=1)) for view in views))

    def _gaps_are_low(self, used: Integers) -> bool:
        """Say whether the samples with more gaps in these variables are lower in the rest of them.

        That is so under a limit of detection. Such gaps shorten the low tail, as a floor does.
        """
        gaps = np.isnan(scores := self._uncentred[:, used])
        kept = ~gaps.all(axis=1)
        counts = gaps[kept].sum(axis=1)
        means = np.nansum(scores[kept], axis=1) / (len(used) - counts)
        if len(means) < 4 or not (counts.std() and means.std()):
            return False
        return bool(np.corrcoef(counts, means)[0, 1] * np.sqrt(len(means)) < -_BEYOND_CHANCE)

    def skewed(self, variables: Integers, sign: int) -> float:
        """Give the p-value that their means are no more skewed this way than a smooth module's."""
        if len(used := self.usable(variables)) < 2:
            return np.nan
        values = self._levelled[:, used]
        if self._gaps_are_low(used):
            values = np.where(np.isnan(values), -np.inf, values)
        ranks = ranked(values, self._ranked_in)
        scores = sign * normal_scores(ranks, self._ranked_in)
        twin, own = smooth_twin(scores), self._in_strata(scores)
        present = ~np.isnan(own).all(axis=1)
        views = [np.nan_to_num(own).mean(axis=1)]
        # Samples that are shifted in every variable, as poor arrays are, do not form a group.
        if (others := np.delete(self._uncentred, used, axis=1)).shape[1] >= _FEWEST_FOR_A_LEVEL:
            views.append(views[0] - sign * np.nan_to_num(others).mean(axis=1))
        return max(small_group_pvalue(view[present], twin) for view in views)

    def has_a_group(self, variables: Integers, sign: int) -> float:
        """Give the p-value that they hold no group, large or small."""
        return float(np.minimum(1, 2 * min(self.apart(variables), self.skewed(variables, sign))))

    def together(self, variables: Integers, count: int, stream: int) -> float:
        """Give the p-value that their sum varies no more than that of as many random variables."""
        from scipy.sparse import csr_array

        if len(used := self.usable(variables)) < 2:
            return np.nan
        bands, by_variable = self._bands, np.ascontiguousarray(self.scores.T)
        observed, reached = np.square(by_variable[used].sum(axis=0)).sum(), 0
        in_band = np.flatnonzero(np.isin(np.argsort(bands, kind="stable"), used))
        for part in pieces((count, max(by_variable.shape))):
            keys = words(np, len(bands), stream, np.arange(*part.indices(count)), CELLS, self.key)
            banded_keys = keys + (bands.astype(np.uint64) << np.uint64(32))
            sets = np.argsort(banded_keys, axis=1, kind="stable")[:, in_band]
            starts = np.arange(len(sets) + 1) * len(used)
            chosen = csr_array((np.ones(sets.size), sets.ravel(), starts), (len(sets), len(bands)))
            squares = np.square(chosen @ by_variable).sum(axis=1)
            reached += int((squares >= observed * (1 - 1e-9)).sum())
        return (1 + reached) / (1 + count)

    @cached_property
    def _bands(self) -> Integers:
        values = self.values[:, self.varying]
        at_the_floor = (values == np.fmin.reduce(values)).mean(axis=0)
        return np.minimum(at_the_floor * _BANDS, _BANDS - 1).astype(np.int64)

    def caveats(self, blocks: list[Integers], whose: str) -> list[str]:
        if len(self.values) < _FEWEST_SAMPLES:
            return [
                f"With {len(self.values)} {whose} samples, hardly any block can be shown to stand "
                "apart. That takes about 40."
            ]
        ties = [chance_of_a_tie(self.values[:, own], self._variables) for own in blocks if len(own)]
        if max(ties, default=0) <= HEAVY_TIES:
            return []
        return [
            f"In a block's typical variable, up to {max(ties):.0%} of pairs of the {whose} values "
            "are equal. With such ties, strongly correlated variables can pass for a group. Check "
            "the blocks against annotations."
        ]
