"""A matrix that is read some samples at a time, so that a sparse or backed one stays so."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Integers
from gpu_scan.inputs.arrays.libraries import (
    as_pandas,
    has_labels,
    is_annotated,
    is_instance,
    is_sparse,
)
from gpu_scan.inputs.arrays.matrix import coerced, refuse_if_empty
from gpu_scan.inputs.labels.alignment import AxisLabels
from gpu_scan.inputs.partition import AXES, Axis, other_axis

_CELLS_AT_ONCE = 2**23


@dataclass(frozen=True, eq=False)
class SampleTable:
    cells: Any
    """With a row for each sample, unless it is a DataFrame."""
    samples: AxisLabels
    variables: AxisLabels

    @classmethod
    def of(cls, X: Any, samples: Axis) -> "SampleTable":
        labelled = [has_labels(X, axis) for axis in AXES]
        cells, labels = _cells_and_labels(as_pandas(X))
        lines = {
            axis: AxisLabels(axis, range(length) if names is None else names, flag)
            for axis, length, names, flag in zip(AXES, cells.shape, labels, labelled, strict=True)
        }
        refuse_if_empty(cells.shape)
        if samples == "columns" and not is_instance(cells, "pandas", "DataFrame"):
            cells = (cells if hasattr(cells, "T") else coerced(cells).values).T
        cells = cells.tocsr() if is_sparse(cells) else cells
        return cls(cells, lines[samples], lines[other_axis(samples)])

    def lines(self, axis: Axis, labelled: bool) -> AxisLabels:
        own = self.samples if axis == self.samples.axis else self.variables
        return replace(own, labelled=labelled)

    def pieces(self, variables: Integers, samples: Integers | None = None) -> Iterator[Any]:
        """Yield these samples, given in rising order, as rows of floats. Sparse stays sparse."""
        step = max(1, _CELLS_AT_ONCE // len(self.variables))
        for first in range(0, len(self.samples if samples is None else samples), step):
            part = slice(first, first + step)
            yield self._read(part if samples is None else samples[part], variables)

    def dense(self, variables: Integers, samples: Integers) -> Floats:
        parts = self.pieces(variables, samples)
        return np.concatenate([part.toarray() if is_sparse(part) else part for part in parts])

    def _read(self, samples: Any, variables: Integers) -> Any:
        if is_instance(self.cells, "pandas", "DataFrame"):
            across = self.samples.axis == "columns"
            part = self.cells.iloc[(variables, samples) if across else (samples, variables)]
            values = coerced(part).values.T if across else coerced(part).values
        elif is_sparse(part := self.cells[samples]):
            values = part.tocsr()[:, variables].astype(np.float64)
            values.sum_duplicates()
        else:
            values = coerced(part[:, variables]).values
        if np.isinf(values.data if is_sparse(values) else values).any():
            raise ValueError(
                "X holds an infinite value. Replace infinities with finite values, or with NaN to "
                "mark them as missing."
            )
        return values


def _cells_and_labels(X: Any) -> tuple[Any, list[Any]]:
    if is_instance(X, "pandas", "DataFrame"):
        return X, [axis.tolist() for axis in X.axes]
    if is_annotated(X) and X.X is not None:
        return X.X, [X.obs_names.tolist(), X.var_names.tolist()]
    is_lazy = type(X).__module__.startswith(("dask.array", "h5py", "zarr"))
    if (is_sparse(X) or is_lazy or isinstance(X, np.ndarray)) and len(X.shape) == 2:
        return X, [None, None]
    matrix = coerced(X)
    return matrix.values, [matrix.row_labels, matrix.column_labels]


def over_depth(counts: Any, usual: Floats) -> Any:
    """Scale each sample's counts to the total that its variables usually have."""
    if is_sparse(counts):
        totals, scaled = np.asarray(counts.sum(axis=1)).ravel(), counts.copy()
        factors = usual.sum() / np.where(totals > 0, totals, 1)
        scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
        return scaled
    totals = np.nansum(counts, axis=1)
    gaps = np.isnan(counts)
    expected = np.where(gaps, 0, usual).sum(axis=1) if gaps.any() else usual.sum()
    return counts * (expected / np.where(totals > 0, totals, 1))[:, None]
