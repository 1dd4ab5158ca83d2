"""What a test found, as plain data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_scan._common import Array, Shape


@dataclass(frozen=True, eq=False)
class Block:
    """A set of rows crossed with a set of columns."""

    rows: Array
    """Positions, in rising order."""
    columns: Array
    row_labels: list[Any]
    """The matrix's labels for `rows`, or the positions again if it has none."""
    column_labels: list[Any]
    mean: float
    """In the units of the data that was scanned."""
    score: float
    """The LAS score."""
    direction: str
    """"greater" for a block of large values, "less" for one of small values."""
    matrix_shape: Shape

    @property
    def shape(self) -> Shape:
        return len(self.rows), len(self.columns)

    @property
    def row_mask(self) -> Array:
        return np.isin(np.arange(self.matrix_shape[0]), self.rows)

    @property
    def column_mask(self) -> Array:
        return np.isin(np.arange(self.matrix_shape[1]), self.columns)

    def __repr__(self) -> str:
        return (
            f"Block({len(self.rows)} × {len(self.columns)}, mean={self.mean:.4g}, "
            f"score={self.score:.1f})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    pvalue: float
    """For the chosen correction."""
    block: Block
    """The best block. It means something only if the test rejects."""
    sizes: Array
    """S × 2."""
    statistics: Array
    """The best block sum at each size, in the units of the data that was scanned."""
    size_scores: Array
    """Each statistic, in standard deviations of the pilot above the pilot's mean."""
    size_pvalues: Array
    """Uncorrected."""
    adjusted_pvalues: Array
    """Under the chosen correction. The least is `pvalue`."""
    bonferroni_pvalue: float
    pvalue_floor: float
    """The least p-value that this run could have given."""
    null_distribution: Array
    """The top score of each permutation."""
    n_resamples: int
    """The permutations used."""
    stopped_early: bool
    seed: int
    backend: str
    options: dict[str, Any]
    """Keyword arguments that repeat the run, given the same matrix and `rng=seed`."""
    versions: dict[str, Any]
    calibration: dict[str, Any] | None
    """What the null came from, if it was a calibration."""
    _scanned: Any = field(repr=False)

    @property
    def statistic(self) -> float:
        """The top score, which max-T ranks among `null_distribution`."""
        return float(self.size_scores.max())

    @property
    def significant(self) -> bool:
        return bool(self.pvalue <= self.options["alpha"])
