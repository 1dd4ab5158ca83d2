"""Score new samples for each block. Here the rows are samples.

A value becomes a normal score by its variable's stored quantiles, and each sample is centred. A
block's variables are weighed by their shift. Its members average 1, and other samples 0.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Integers, Mask
from gpu_scan.inputs.arrays.libraries import is_sparse
from gpu_scan.inputs.arrays.sample_table import over_depth

CUT = 0.5
QUANTILES = 20
_MOST_OF_A_BLOCK, _MOST_TO_CENTRE_BY = 100, 300
"""The most variables kept for a block, and for centring. More mainly enlarge a saved result."""
_FEWEST_TO_CENTRE_BY = 50
_LARGEST_DRIFT = 0.1
"""The largest bias that absent variables may cause in a score. A member scores about 1."""
_DIGITS = 6


@dataclass(frozen=True, eq=False)
class Placer:
    """Arrays run over the variables that are used, which are a part of those that were tested."""

    variables: Integers
    quantiles: Floats
    centres_by: Mask
    mean_counts: Floats | None
    shifts: Floats
    """Blocks × variables: the members' mean score less the others'. It is 0 outside the block."""
    baselines: Floats
    """The others' mean score."""

    @classmethod
    def fitted(
        cls, values: Floats, members: Mask, strongest: list[Integers], *, counts: bool
    ) -> "Placer":
        """Fit to each block's samples (`members`) and its variables, the `strongest` first."""
        varying = np.flatnonzero(np.fmin.reduce(values) < np.fmax.reduce(values))
        spread_out = varying[:: -(-len(varying) // _MOST_TO_CENTRE_BY) or 1]
        blocks = [own[np.isin(own, varying)][:_MOST_OF_A_BLOCK] for own in strongest]
        variables = np.unique(np.concatenate([spread_out, *blocks]))
        values, blank = values[:, variables], np.zeros((len(blocks), len(variables)))
        means = _means(values) if counts else None
        placer = cls(variables, blank, np.isin(variables, spread_out), means, blank, blank)
        placer = placer.ranked_among(values)
        used = np.reshape([np.isin(variables, own) for own in blocks], blank.shape)
        return placer.with_shifts(placer.centred_scores(values), members, used)

    def centred_scores(self, values: Floats) -> Floats:
        scores = self._normal_scores(self._levelled(values))
        return scores - _means(scores[:, self.centres_by].T)[:, None]

    def with_shifts(self, scores: Floats, members: Mask, used: Mask) -> "Placer":
        """Measure each block on these centred scores, in the variables that it uses."""
        inside = np.reshape([_means(scores[own]) for own in members], used.shape)
        outside = np.reshape([_means(scores[own]) for own in ~members], used.shape)
        shifts, baselines = (np.round(part * used, _DIGITS) for part in (inside - outside, outside))
        return replace(self, shifts=shifts, baselines=baselines)

    def cannot_be_centred(self, present: Mask) -> Mask:
        """Mark the samples that have some of a block's variables, but too few of the others.

        A sample's own level is its mean over all the variables. Among few, or among mostly the
        block's own, that mean would be noisy, or would take away the block.
        """
        centring, squares = present * self.centres_by, np.square(self.shifts).sum(axis=1)
        counts, every = centring.sum(axis=1, keepdims=True), self.centres_by.sum()
        usual = self.shifts @ self.centres_by / max(every, 1)
        drift = centring @ self.shifts.T / counts.clip(1) - usual
        errors = drift * self.shifts.sum(axis=1) / np.where(squares, squares, np.inf)
        too_few = counts < min(every / 2, _FEWEST_TO_CENTRE_BY)
        has_some = present @ (self.shifts != 0).T
        return (has_some & (too_few | (errors > _LARGEST_DRIFT))).any(axis=1)

    def ranked_among(self, values: Floats) -> "Placer":
        """Take the quantiles from these samples."""
        placer = self if self.mean_counts is None else replace(self, mean_counts=_means(values))
        ordered = np.sort(placer._levelled(values), axis=0)
        present = np.count_nonzero(~np.isnan(ordered), axis=0)
        places = (2 * np.arange(QUANTILES)[:, None] + 1) * present // (2 * QUANTILES)
        return replace(placer, quantiles=np.nan_to_num(np.take_along_axis(ordered, places, 0).T))

    def only(self, kept: Mask) -> "Placer":
        means = None if self.mean_counts is None else self.mean_counts[kept]
        of_variables = self.variables[kept], self.quantiles[kept], self.centres_by[kept]
        return Placer(*of_variables, means, self.shifts[:, kept], self.baselines[:, kept])

    def scores(self, values: Any) -> Floats:
        """Give samples × blocks. A sample with none of a block's variables has NaN."""
        values, shifts, blocks = self._levelled(values), self.shifts.T, len(self.shifts)
        weights = np.column_stack([shifts, self.centres_by])
        fixed = np.column_stack([weights, shifts * self.baselines.T, shifts**2])
        if is_sparse(values):
            # Only the counts that are there are scored, as steps up from the score of 0.
            columns, of_zero = values.tocsc(), self._normal_scores(np.zeros((1, len(shifts))))[0]
            for place, ends in enumerate(zip(columns.indptr[:-1], columns.indptr[1:], strict=True)):
                own = columns.data[slice(*ends)]
                own[:] = _scores_by(self.quantiles[place], own) - of_zero[place]
            sums, totals = columns @ weights + of_zero @ weights, fixed.sum(axis=0)[None]
        else:
            sums = np.nan_to_num(self._normal_scores(values)) @ weights
            totals = ~np.isnan(values) @ fixed
        cuts = [blocks, blocks + 1, 2 * blocks + 1]
        shift, centring, baseline, square = np.split(totals, cuts, 1)
        level = sums[:, blocks:] / centring.clip(1)
        scores = (sums[:, :blocks] - level * shift - baseline) / np.where(square, square, np.nan)
        return np.round(scores, _DIGITS)

    def _levelled(self, values: Any) -> Any:
        if is_sparse(values) and np.isnan(values.data).any():
            values = values.toarray()
        return values if self.mean_counts is None else over_depth(values, self.mean_counts)

    def _normal_scores(self, values: Floats) -> Floats:
        return np.reshape(list(map(_scores_by, self.quantiles, values.T)), values.T.shape).T


def _scores_by(quantiles: Floats, values: Floats) -> Floats:
    """Give normal scores by rank among the quantiles. Ties take the middle rank."""
    from scipy.special import ndtri

    twice_the_rank = sum(np.searchsorted(quantiles, values, side) for side in ("left", "right"))
    steps = 2 * len(quantiles)
    scores = ndtri((np.arange(steps + 1) + 1) / (steps + 2))
    return np.where(np.isnan(values), np.nan, scores[twice_the_rank])


def _means(table: Floats) -> Floats:
    """Give each column's mean, ignoring NaN, or 0 if it is empty."""
    return np.nansum(table, axis=0) / np.count_nonzero(~np.isnan(table), axis=0).clip(1)
