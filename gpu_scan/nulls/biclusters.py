"""Groups of samples: centre the samples, and ask whether any variables go together."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Mask, Shape
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options, Transform
from gpu_scan.inputs.partition import Partition, Within
from gpu_scan.inputs.values.grid import Grid, largest_cell
from gpu_scan.inputs.values.residuals import fitted_counts
from gpu_scan.inputs.values.transforms import (
    centred,
    normal_scores,
    ranked,
    standardized,
    transformed,
)
from gpu_scan.nulls.base import ScannedValues
from gpu_scan.nulls.pearson import mean_counts, pearson_for, rare_gene_weights, sequenced
from gpu_scan.nulls.samples import OfSamples
from gpu_scan.nulls.shuffle import Shuffle
from gpu_scan.search.net import Limits
from gpu_scan.search.philox import Key

FEWEST_SAMPLES = 3
"""The smallest group. Fewer samples are reported as outliers."""
FEWEST_VARIABLES = 2
_WIDEST = 0.6
"""A block's largest share of an axis. After centring, a wider one mirrors a narrower one."""
_CLIP = 3
"""Unranked values are clipped at this many standard deviations."""
_COMMON = 5
"""From this mean count up, a gene's residuals are ranked, since a few huge ones would dominate."""
_SHARED = 0.25
"""If centring removes this share of variance beyond chance, it removes a group and not depth."""
_OFFSETS = 0.3
"""Samples' offsets matter once their SD passes this share of a narrow variable's SD."""
_LONGEST_SCALE = 10
"""Whole numbers from 1 to this are more likely answers than counts."""


def limits_of_groups(shape: Shape, least: int = 1) -> Limits:
    return Limits((least, least), (int(_WIDEST * shape[0]), int(_WIDEST * shape[1])))


def transform_for(matrix: Matrix, variables: Within) -> Transform:
    """Choose Pearson residuals for counts, and normal scores for all else."""
    least, most = np.nanmin(matrix.values), np.nanmax(matrix.values)
    if matrix.holds_counts and (most > _LONGEST_SCALE or (least == 0 and most > 1)):
        return pearson_for(matrix, variables)
    return "normal"


class Biclusters(OfSamples, Shuffle):
    """Correlation is what this null is rejected for, so the guard need not look for it."""

    exact = False
    title = "The search for groups"

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if options.standardize not in (None, self.within):
            raise ValueError(
                f"The search for groups already centres the {self.samples} and standardises "
                f"the {self.within}. Leave standardize out."
            )

    def baseline_samples(self, members: Mask) -> Mask:
        return ~members

    def limits(self, shape: Shape) -> Limits:
        return limits_of_groups(shape)

    def prepare(self, matrix: Matrix, key: Key) -> ScannedValues:
        self._refuse_if_too_small(matrix)
        scores = standardized(self._scores(matrix), self.partition)
        values = standardized(self.samples_centred(matrix, scores), self.partition)
        values = np.ascontiguousarray(self._weighted(matrix, values))
        return on_the_grid_of(values, values)

    def rounded_to_bytes(self, scanned: ScannedValues) -> ScannedValues:
        """Do not round, since later searches must share the grid that `prepare` gave."""
        return scanned

    def measured(self, matrix: Matrix) -> Floats:
        """Prepare the values without ranking, since their spacing shows where a group ends."""
        values = matrix.values
        if self.options.on_counts:
            means = fitted_counts(values, self.partition, self.samples)[0]
            scaled = values * mean_counts(matrix, self.within) / np.where(means, means, np.nan)
            values = np.where(self._common(matrix), np.log1p(scaled), self._residuals(matrix))
        elif np.nanmin(values) >= 0 < np.nanmax(values):
            logs = np.log(values / 2 + values[values > 0].min())
            values = min(values, logs, key=self._skew)
        values = self._weighted(matrix, standardized(values, self.partition))
        return self.samples_centred(matrix, centred(values.clip(-_CLIP, _CLIP), self.partition))

    def _skew(self, values: Floats) -> float:
        cubes = self.by_sample(standardized(values, self.partition)) ** 3
        return float(np.abs(np.nansum(cubes, axis=0)).mean())

    def _weighted(self, matrix: Matrix, scores: Floats) -> Floats:
        sparse = self.options.transform == "pearson-sparse"
        return scores * rare_gene_weights(matrix, self.within) if sparse else scores

    def _refuse_if_too_small(self, matrix: Matrix) -> None:
        samples, variables = self.by_sample(matrix.values).shape
        if samples < 2 * FEWEST_SAMPLES or variables < 2 * FEWEST_VARIABLES:
            raise ValueError(
                f"X has {samples:,} samples ({self.samples}) of {variables:,} variables, and a "
                f"search for groups needs at least {2 * FEWEST_SAMPLES} of {2 * FEWEST_VARIABLES}. "
                f"If the samples are the {self.within}, say so. Otherwise add more."
            )

    def _scores(self, matrix: Matrix) -> Floats:
        if not self.options.on_counts:
            return transformed(matrix, self.options, self.partition)
        values = self._residuals(matrix)
        # The residuals of zeros differ only by depth, which must not be ranked.
        tied = np.where((matrix.values == 0) & ~np.isnan(values), -np.inf, values)
        scores = normal_scores(ranked(tied, self.partition), self.partition)
        return np.where(self._common(matrix), scores, values)

    def _residuals(self, matrix: Matrix) -> Floats:
        values = transformed(matrix, self.options, self.partition)
        return np.where(sequenced(matrix, self.within), values, np.nan)

    def _common(self, matrix: Matrix) -> Mask:
        return mean_counts(matrix, self.within) >= _COMMON

    def samples_centred(self, matrix: Matrix, scores: Floats) -> Floats:
        """Subtract each sample's mean.

        Constant variables stay 0, or they would all be alike. Rare genes are left too: their
        residuals allow for depth already, and a few counts would move a sample's mean.
        """

        def varies(table: Floats) -> Floats:
            return np.broadcast_to(np.nan_to_num(table).any(axis=1, keepdims=True), table.shape)

        moved = self.partition.mapped(varies, scores) != 0
        if self.options.on_counts:
            common = self._common(matrix)
            moved &= common & (common.sum() >= 2 * FEWEST_VARIABLES)
        without_means = centred(np.where(moved, scores, np.nan), Partition(self.samples))
        left = np.where(moved, without_means, scores)
        if self.options.on_counts and moved.any() and common.mean() < 1 / 2:
            # Markers can be the only common genes, and to centre on them would remove their group.
            before, after = (np.nansum(values[moved] ** 2) for values in (scores, left))
            if after < (1 - 1 / common.sum() - _SHARED) * before:
                return scores
        return left

    def caveats(self, matrix: Matrix, scanned: ScannedValues) -> list[str]:
        caveats = self.few_exchanges(matrix)
        if matrix.genes == self.samples and not self.options.on_counts:
            caveats.append(self.advice_on(f"the genes look like the {self.samples}"))
        if not self.options.on_counts and self._has_offsets(matrix, scanned):
            caveats.append(
                f"The samples ({self.samples}) differ by offsets, and the variables differ in "
                "spread. That alone makes the narrowest variables a module. Subtract each sample's "
                "median from it first, unless that offset is what you are after."
            )
        return caveats

    def _has_offsets(self, matrix: Matrix, scanned: ScannedValues) -> bool:
        """Say whether the samples' own levels still show, and most in the narrowest variables."""
        scaled = matrix.values / (np.nanmax(np.abs(matrix.values)) or 1)
        values = np.nan_to_num(self.by_sample(centred(scaled, self.partition)))
        levels, spreads = np.median(values, axis=1), values.std(axis=0)
        levels, varies = levels - levels.mean(), spreads > 0
        too_few = varies.sum() < 2 * FEWEST_VARIABLES
        if too_few or levels.std() <= _OFFSETS * np.quantile(spreads[varies], 0.1):
            return False
        follows = levels / levels.std() @ np.nan_to_num(self.by_sample(scanned.values))[:, varies]
        narrowness = standardized(-np.log(spreads[varies])[None])[0]
        # On noise, `strength` is about 1, and `narrowness @ follows` about 0.
        strength = np.mean(follows**2) / len(levels)
        most_in_narrow = narrowness @ follows > 0.5 * len(follows) * follows.std() > 0
        return bool(strength > 1.5 and most_in_narrow and len(follows) >= 20)

    def advice_on(self, finding: str) -> str:
        return (
            f"In this matrix {finding}, but they were taken for the samples. If they are the "
            f"genes, use samples={self.within!r} in biclusters, or permute='group-{self.within}'."
        )

    def split_by(self, members: Mask) -> Partition:
        """Split each stratum into these samples and the others."""
        codes: Any = 2 * self.strata_of(len(members)) + members
        return replace(self.partition, **{f"{self.samples[:-1]}_strata": codes})


def on_the_grid_of(first: Floats, values: Floats) -> ScannedValues:
    """Round values to the first matrix's grid, so that its null serves them too."""
    largest = largest_cell(first.shape)
    cells = np.nan_to_num(values) * (largest / (np.nan_to_num(np.abs(first)).max() or 1))
    return ScannedValues(values, Grid(np.rint(cells).clip(-largest, largest).astype(np.int16), 0.0))
