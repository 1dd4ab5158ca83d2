"""Test a block's variables in samples that had no part in choosing them. The rows are samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_scan._common import Floats, Integers, pieces
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.sample_table import over_depth
from gpu_scan.inputs.transforms import centred, normal_scores, ranked, standardized
from gpu_scan.nulls.flips import HEAVY_TIES, chance_of_a_tie
from gpu_scan.search.philox import CELLS, Key, tie_breaks, words
from gpu_scan.stats.dip import dip_pvalue

_BANDS = 5
"""Of variables with a like share of ties. Those with more correlate less."""
_FEWEST_SAMPLES = 20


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
    def _uncentred(self) -> Floats:
        """Normal scores. Ties are broken, since lumps look like modes."""
        values = self.values[:, self.varying]
        if self.counts:
            values = over_depth(values, np.nan_to_num(values).mean(axis=0))
        ranks = ranked(values, self._variables, lambda: tie_breaks(values.shape, self.key))
        return normal_scores(ranks, self._variables)

    @cached_property
    def scores(self) -> Floats:
        scores = centred(self._uncentred, Partition("rows"))
        return np.nan_to_num(standardized(scores, self._variables))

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

    def together(self, variables: Integers, count: int, stream: int) -> float:
        """Give the p-value that their sum varies no more than that of as many random variables."""
        from scipy.sparse import csr_array

        if len(used := self.usable(variables)) < 2:
            return np.nan
        bands, by_variable = self._bands, np.ascontiguousarray(self.scores.T)
        observed, reached = np.square(by_variable[used].sum(axis=0)).sum(), 0
        in_band = np.flatnonzero(np.isin(np.argsort(bands, kind="stable"), used))
        for part in pieces((count, max(by_variable.shape))):
            keys = words(np, len(bands), stream, np.arange(count)[part], CELLS, self.key)
            sets = np.argsort(
                keys + (bands.astype(np.uint64) << np.uint64(32)), axis=1, kind="stable"
            )[:, in_band]
            starts = np.arange(len(sets) + 1) * len(used)
            chosen = csr_array((np.ones(sets.size), sets.ravel(), starts), (len(sets), len(bands)))
            reached += int(
                (np.square(chosen @ by_variable).sum(axis=1) >= observed * (1 - 1e-9)).sum()
            )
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
