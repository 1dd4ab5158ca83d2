"""A part of a large matrix, to bound the guard's cost."""

from dataclasses import dataclass, replace

import numpy as np

from gpu_scan._common import Integers, Mask, Shape
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import STRATA, Options
from gpu_scan.stats.block import BlockPosition


@dataclass(frozen=True, eq=False)
class Excerpt:
    rows: Integers
    columns: Integers

    @classmethod
    def of(cls, shape: Shape, most: Shape) -> "Excerpt":
        """Take evenly spaced lines. `most` is for the longer axis, then the shorter."""
        counts = np.minimum(shape, most if shape[0] >= shape[1] else most[::-1])
        return cls(*(np.arange(k) * n // k for k, n in zip(counts, shape, strict=True)))

    def matrix(self, matrix: Matrix) -> Matrix:
        return Matrix(matrix.values[np.ix_(self.rows, self.columns)], genes=matrix.genes)

    def options(self, options: Options) -> Options:
        row_strata, column_strata = (
            (strata := getattr(options, name)) and tuple(strata[line] for line in lines)
            for name, lines in zip(STRATA, (self.rows, self.columns), strict=True)
        )
        return replace(options, row_strata=row_strata, column_strata=column_strata)

    def masks(self, block: BlockPosition) -> tuple[Mask, Mask]:
        return np.isin(self.rows, block.rows), np.isin(self.columns, block.columns)
