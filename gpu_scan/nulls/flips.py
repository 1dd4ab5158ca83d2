"""Independent samples of correlated variables: give each sample a random sign."""

from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays, Floats, Shape
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.partition import AXES, Partition
from gpu_scan.inputs.values.grid import Grid, largest_cell
from gpu_scan.inputs.values.transforms import normal_scores, ranked, standardized, transformed
from gpu_scan.nulls.base import ScannedValues, Tracing
from gpu_scan.nulls.samples import OfSamples
from gpu_scan.search.philox import CELLS, Key, tie_breaks, words

HEAVY_TIES = 0.05
"""The chance that two samples are equal in a variable, above which the level may rise."""
_MANY_STRATA = 0.015
"""The most extra strata per sample. Centring in them takes that share of a null's variance."""
_FEW_SAMPLES = 8
"""Fewer samples have under 256 flips, which puts a floor under the p-value."""
FEWEST_TO_CONFIRM = 5
"""The fewest lines on each axis. Flips can hardly reject a smaller size, and each costs power."""
RESTARTS_TO_CONFIRM = 4
"""With no tiny sizes to start from, one climb often misses a group in the decorrelated view."""


class Flips(OfSamples):
    """Each variable is ranked, which makes it symmetric; the cloud as a whole is taken to be."""

    exact = False
    kernel = "flips"
    scans_ranks = True
    breaks_ties = True
    confidences_hold = False
    preparation = "Each variable was ranked and centred."

    @property
    def description(self) -> str:
        return f"sign flips of {self.samples}{self.in_strata}"

    @property
    def centred_in(self) -> Partition:
        return self.partition

    def prepare(self, matrix: Matrix, key: Key) -> ScannedValues:
        values = transformed(matrix, self.options, self.partition)
        values = ranked(values, self.partition, lambda: tie_breaks(matrix.shape, key))
        values = np.ascontiguousarray(values)
        middle = (self.partition.full_length(matrix.shape) + 1) / 2
        values -= middle
        # Half the range is kept for the centring that follows a flip.
        cells = np.rint(np.nan_to_num(values) * (largest_cell(matrix.shape) // 2 / middle))
        plain = ScannedValues(values, Grid(cells.astype(np.int16), 0.0))
        if not self.options.decorrelate:
            return plain
        scores = standardized(normal_scores(values + middle, self.partition), self.partition)
        return self.with_second_view(plain, np.ascontiguousarray(scores))

    def caveats(self, matrix: Matrix, scanned: ScannedValues) -> list[str]:
        samples, caveats = self.samples, []
        count = matrix.shape[AXES.index(samples)]
        if (further := self.strata_of(count).max()) > _MANY_STRATA * count:
            caveats.append(
                f"With {count:,} {samples} in {further + 1:,} strata, flips can give too small a "
                "p-value, and far too small if the strata are of under ten. Rely on the confirmed "
                f"p-value of confirm={self.options.permute!r}, which allows for that."
            )
        if count < _FEW_SAMPLES:
            caveats.append(
                f"With {count} {samples} there are only {2**count} ways to flip them, so the test "
                f"has little power. If the samples are the {self.within}, "
                f"use permute='flip-{self.within}'."
            )
        if (ties := chance_of_a_tie(matrix.values, self.partition)) > HEAVY_TIES:
            caveats.append(
                f"In a typical one of the {self.within}, {ties:.0%} of pairs of values are equal. "
                f"With such ties, permute={self.options.permute!r} can give too small a p-value, "
                "and no null here fits tied values that are correlated, unless some samples are "
                f"controls (control_{samples}=). Treat the p-value as a guide, or keep only the "
                f"{self.within} that have few ties."
            )
        if self.options.standardize == samples:
            caveats.append(
                f"Standardising the {samples} before flipping them can give too small a p-value "
                f"when the {self.within} differ in mean. Leave standardize={samples!r} out, or "
                "treat a p-value near alpha as a guide."
            )
        return caveats

    def tables(self, matrix: Matrix, scanned: ScannedValues, key: Key) -> Arrays:
        """List, for each size of stratum, its samples and which of their cells are present."""
        present, tables = self.by_sample(~np.isnan(scanned.values)), {}
        for index, samples in enumerate(self.centred_in.classes(self.samples, matrix.shape)):
            tables[f"samples {index}"], tables[f"present {index}"] = samples, present[samples]
        return tables

    def tracing(self, matrix: Matrix, key: Key) -> Tracing:
        places = np.arange(matrix.values.size).reshape(matrix.shape)
        keys = tie_breaks(matrix.shape, key)
        mirrored = self.partition.mapped(_of_opposite_rank, matrix.values, keys, places)
        return Tracing({"own": self.by_sample(places), "mirrored": self.by_sample(mirrored)})

    def sources(
        self, xp: Any, drawn: list[Array], tables: Arrays, numbers: Array, key: Key
    ) -> Array:
        flipped = words(xp, len(tables["own"]), 0, numbers, CELLS, key) >> 31 > 0
        return self.by_sample(xp.where(flipped[:, :, None], tables["mirrored"], tables["own"]))

    def draw(self, xp: Any, cells: Array, tables: Arrays, numbers: Array, key: Key) -> Array:
        lines = self.by_sample(cells)
        bits = (words(xp, len(lines), 0, numbers, CELLS, key) >> 31).astype(np.int16)
        stack = xp.empty((len(numbers), *lines.shape), np.int16)
        for samples, present in strata_in(tables):
            # The axes are matrix, stratum, sample and variable.
            flipped = lines[samples] * (1 - 2 * bits[:, samples][..., None])
            count = present.sum(axis=1, dtype=np.int32).clip(1, None)
            mean = (flipped.sum(axis=2, dtype=np.int32) + count // 2) // count
            flipped -= mean.astype(np.int16)[:, :, None] * present
            stack[:, samples] = flipped
        return self.by_sample(stack)


class ConfirmingFlips(Flips):
    """Ranks are still taken within strata, but a null matrix is centred only as a whole.

    Centring it in each stratum takes variance from it that the data keeps, and so raises the level.
    """

    @property
    def centred_in(self) -> Partition:
        return Partition(self.within)

    def caveats_of_confirming(self, matrix: Matrix) -> list[str]:
        count = matrix.shape[AXES.index(self.samples)]
        if count < 2 * _FEW_SAMPLES:
            return [
                f"With {count} samples, hardly any block can be confirmed as a group. That takes "
                f"about {_FEW_SAMPLES} samples in the block, and more outside it."
            ]
        if (ties := chance_of_a_tie(matrix.values, self.partition)) > HEAVY_TIES:
            return [
                f"In a typical variable, {ties:.0%} of pairs of values are equal. With such ties, "
                "a correlated module can be confirmed though it is no group, and with small counts "
                "most are. Treat the confirmed p-values as a guide, and check the blocks against "
                "annotations."
            ]
        return []


def strata_in(tables: Arrays) -> list[tuple[Array, Array]]:
    return [(tables[f"samples {i}"], tables[f"present {i}"]) for i in range(len(tables) // 2)]


def by_sample_in(tables: Arrays, shape: Shape) -> tuple[Array, Array]:
    """Give kernels the cells that are present, with samples as rows, and each one's stratum."""
    present, stratum_of = np.empty(shape, np.int8), np.empty(shape[0], np.int64)
    strata = 0
    for samples, kept in strata_in(tables):
        present[samples], stratum_of[samples] = kept, strata + np.arange(len(samples))[:, None]
        strata += len(samples)
    return present, stratum_of


def _of_opposite_rank(table: Floats, keys: Array, places: Array) -> Array:
    """Give each cell the place of the one at the opposite rank in its row. A gap keeps its own."""
    order, ranks = np.lexsort((keys, table), axis=1), np.arange(table.shape[1])
    count = np.count_nonzero(~np.isnan(table), axis=1, keepdims=True)
    opposite = np.take_along_axis(order, np.where(ranks < count, count - 1 - ranks, ranks), axis=1)
    mirrored = np.empty(table.shape, places.dtype)
    np.put_along_axis(mirrored, order, np.take_along_axis(places, opposite, axis=1), axis=1)
    return mirrored


def chance_of_a_tie(values: Floats, partition: Partition) -> float:
    """Give the chance that two samples are equal, averaged over the variables that vary."""
    chances = []
    for table in partition.tables(values):
        ordered = np.sort(table, axis=1)
        places = np.arange(table.shape[1], dtype=np.int32)
        new_value = np.ones(table.shape, bool)
        new_value[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
        tied = (places - np.maximum.accumulate(places * new_value, axis=1)).sum(axis=1)
        count = np.count_nonzero(~np.isnan(table), axis=1)
        pairs = count * (count - 1) / 2
        chances += list(tied[tied < pairs] / pairs[tied < pairs])
    return float(np.mean(chances)) if chances else 0.0
