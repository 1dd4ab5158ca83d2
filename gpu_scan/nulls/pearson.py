"""Counts of uneven depth: Pearson residuals, standardised and shuffled within each gene."""

import numpy as np

from gpu_scan._common import Arrays, Mask
from gpu_scan.inputs.grid import to_grid
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.transforms import standardized, transformed
from gpu_scan.nulls.base import Scanned
from gpu_scan.nulls.shuffle import Shuffle, slots
from gpu_scan.search.philox import Key


class Pearson(Shuffle):
    """`permute` names the lines that are shuffled, so those are the genes."""

    exact = False
    allows = frozenset({"tails"})

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if options.permute == "all" or options.standardize not in (None, options.permute):
            raise ValueError(
                "transform='pearson' standardises and shuffles within each gene. Use only "
                "permute='columns' if the genes are columns, or permute='rows' if they are rows."
            )

    @property
    def description(self) -> str:
        return f"permutations within {self.within} (the genes){self.in_strata}"

    def _sequenced(self, matrix: Matrix) -> Mask:
        """The cells of samples that have any count. The others say nothing, and stay in place."""
        genes = int(self.within == "columns")
        return ~np.isnan(matrix.values) & (np.nansum(matrix.values, genes, keepdims=True) > 0)

    def prepare(self, matrix: Matrix, key: Key) -> Scanned:
        values, sequenced = transformed(matrix, self.options, self.groups), self._sequenced(matrix)
        values[~sequenced] = np.nan
        values = np.ascontiguousarray(standardized(values, self.groups))
        values[~sequenced & ~np.isnan(matrix.values)] = 0
        return Scanned(values, to_grid(values))

    def tables(self, matrix: Matrix, scanned: Scanned, key: Key) -> Arrays:
        return slots(self.groups, self._sequenced(matrix))
