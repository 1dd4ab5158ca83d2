"""Counts of uneven depth: Pearson residuals, standardised and shuffled within each gene."""

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options, Transform
from gpu_scan.inputs.partition import SCHEMES, Within, other_axis
from gpu_scan.inputs.values.grid import to_grid
from gpu_scan.inputs.values.residuals import fitted_counts
from gpu_scan.inputs.values.transforms import standardized, transformed
from gpu_scan.nulls.base import CellFit, ScannedValues
from gpu_scan.nulls.shuffle import Shuffle
from gpu_scan.search.philox import Key

_RARE = 0.1
"""A gene is rare below this mean count, where a single count is a residual of over 3."""
_MANY_RARE = 0.2
"""Counts are sparse if over this share of the genes are rare. Fewer seldom outweigh a block."""
_SPARSE_FLOOR = 0.04
"""Added to a gene's mean, it holds a single count's residual under 5."""


def mean_counts(matrix: Matrix, genes: Within) -> Floats:
    """Give each gene's mean count, shaped to broadcast over the matrix."""
    samples = int(genes == "rows")
    present = np.count_nonzero(~np.isnan(matrix.values), samples, keepdims=True)
    return np.nansum(matrix.values, samples, keepdims=True) / np.maximum(present, 1)


def sequenced(matrix: Matrix, genes: Within) -> Mask:
    """Mark the cells of samples that have any count. Only those are shuffled."""
    totals = np.nansum(matrix.values, int(genes == "columns"), keepdims=True)
    return ~np.isnan(matrix.values) & (totals > 0)


def rare_gene_weights(matrix: Matrix, genes: Within) -> Floats:
    """Weight rare genes down. No shuffle changes the weights, so the level is kept."""
    means = mean_counts(matrix, genes)
    return np.sqrt(means / (means + _SPARSE_FLOOR))


def pearson_for(matrix: Matrix, genes: Within) -> Transform:
    """Choose the transform that suits these counts."""
    means = mean_counts(matrix, genes)
    sparse = np.count_nonzero((means > 0) & (means < _RARE)) > _MANY_RARE * np.count_nonzero(means)
    return "pearson-sparse" if sparse else "pearson"


class Pearson(Shuffle):
    """`permute` names the lines that are shuffled, so those are the genes."""

    exact = False
    allows = frozenset({"tails"})
    is_a_permute = False

    @classmethod
    def is_asked_for(cls, name: str, options: Options) -> bool:
        return options.on_counts and options.permute in SCHEMES

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if options.permute == "all" or options.standardize not in (None, options.permute):
            raise ValueError(
                f"transform={options.transform!r} standardises and shuffles within each variable. "
                "Use only permute='columns' if the variables are columns, or permute='rows' if "
                "they are rows."
            )

    @property
    def description(self) -> str:
        return f"permutations within {self.within} (the genes){self.in_strata}"

    def prepare(self, matrix: Matrix, key: Key) -> ScannedValues:
        values = transformed(matrix, self.options, self.partition)
        read = sequenced(matrix, self.within)
        values[~read] = np.nan
        values = np.ascontiguousarray(standardized(values, self.partition))
        values[~read & ~np.isnan(matrix.values)] = 0
        if self.options.transform == "pearson-sparse":
            values *= rare_gene_weights(matrix, self.within)
        return ScannedValues(values, to_grid(values))

    def fit_of_the_cells(self, matrix: Matrix, scanned: ScannedValues) -> CellFit:
        return CellFit(*fitted_counts(matrix.values, self.partition, other_axis(self.within)))

    def moving(self, matrix: Matrix, scanned: ScannedValues) -> Mask:
        return sequenced(matrix, self.within)
