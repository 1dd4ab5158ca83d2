"""Anything matrix-like becomes a private float64 array with its labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Mask, Shape
from gpu_scan._console import listed, quoted
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.libraries import (
    as_pandas,
    in_memory,
    is_annotated,
    is_instance,
    is_real,
    is_sparse,
    to_host,
    unscannable,
)
from gpu_scan.inputs.labels.alignment import AxisLabels
from gpu_scan.inputs.labels.annotations import genes_of
from gpu_scan.inputs.partition import Axis


@dataclass(frozen=True, eq=False)
class Matrix:
    values: Floats
    """C-ordered, with NaN for a missing cell."""
    row_labels: list[Any] | None = None
    column_labels: list[Any] | None = None
    genes: Axis | None = None
    """Where its file or its class says that the genes, or other variables, lie."""
    dtype: Any = np.float64
    """One that holds the values as they were given."""

    @property
    def shape(self) -> Shape:
        return self.values.shape

    def labels_on(self, axis: str) -> Sequence[Any]:
        """The labels of the "rows" or "columns", or their positions if there are none."""
        labels = self.row_labels if axis == "rows" else self.column_labels
        return range(self.shape[axis == "columns"]) if labels is None else labels

    def lines(self, axis: Axis, labelled: bool = True) -> AxisLabels:
        return AxisLabels(axis, self.labels_on(axis), labelled)

    @cached_property
    def holds_counts(self) -> bool:
        return not ((self.values < 0).any() or (self.values > np.floor(self.values)).any())

    def locate(self, cells: Mask) -> str:
        """Where the first of these cells is, and how many more there are."""
        row, column = divmod(int(cells.argmax()), self.shape[1])
        name = f"row {row}, column {column}"
        if self.row_labels is not None and self.column_labels is not None:
            row_label, column_label = self.row_labels[row], self.column_labels[column]
            name += f" (labels {quoted(row_label)}, {quoted(column_label)})"
        count = np.count_nonzero(cells)
        return f"{name}, and in {count - 1:,} more" if count > 1 else name

    def first_of(self, cells: Mask) -> str:
        return f"{self.values.flat[int(cells.argmax())]:g} at {self.locate(cells)}"


def as_matrix(X: Any, nan_policy: str = "raise") -> Matrix:
    matrix = coerced(X)
    check_cells(matrix, nan_policy)
    return matrix


def checked_table(X: Any, use: str = "plain") -> Any:
    """Refuse a matrix that is too large, before it is copied or computed; then as `as_pandas`.

    A refusal states the limit for this `use`.
    """
    is_lazy = is_instance(X, "dask.dataframe", "DataFrame")
    if len(shape := (len(X), len(X.columns)) if is_lazy else getattr(X, "shape", ())) > 2:
        _refuse_unless_flat(tuple(shape))
    if len(shape) == 2:
        if np.isnan(shape).any():
            raise ValueError("The size of X is not known yet. Pass X.compute_chunk_sizes().")
        try:
            checks.fits_in_memory(shape)
        except checks.MatrixTooLarge:
            raise ValueError(checks.too_large(shape, use)) from None
    return as_pandas(X)


def coerced(X: Any) -> Matrix:
    if isinstance(X, Matrix):
        return X
    if isinstance(X, str | bytes | PathLike):
        raise TypeError("X is a file name, not a matrix. Use gpu_scan.read_matrix(path) first.")
    X = checked_table(X)
    if is_annotated(X):
        matrix = _from_anndata(X)
    elif is_instance(X, "xarray", "DataArray"):
        matrix = _from_xarray(X)
    elif is_instance(X, "pandas", "DataFrame"):
        matrix = _from_frame(X)
    else:
        matrix = _from_array(X)
    refuse_if_empty(matrix.shape)
    return matrix


def refuse_if_empty(shape: tuple[int, ...]) -> None:
    if 0 in shape:
        raise ValueError(f"X is empty: its shape is {shape}. It needs a row and a column.")


def _from_anndata(data: Any) -> Matrix:
    cells = data.X
    if cells is None:
        raise ValueError(
            f"This AnnData has no X. Pass one of its layers, {list(data.layers)}, "
            "as adata.to_df(layer)."
        )
    names = list(data.obs_names), list(data.var_names)
    return replace(_from_array(cells), row_labels=names[0], column_labels=names[1], genes="columns")


def _from_xarray(array: Any) -> Matrix:
    matrix, indexes = _from_array(array.data), map(array.indexes.get, array.dims)
    rows, columns = (None if index is None else index.tolist() for index in indexes)
    return replace(matrix, row_labels=rows, column_labels=columns)


def _from_frame(frame: Any) -> Matrix:
    genes = genes_of(frame)
    faults = [
        f"{quoted(frame.columns[place])} holds {held}"
        for place, dtype in enumerate(frame.dtypes)
        if dtype.kind not in "biuf" and (held := unscannable(frame.iloc[:, place]))
    ]
    if faults:
        raise ValueError(
            f"Column {listed(faults, width=250)}. Drop what is not data, convert it to "
            "numbers, or make it the index with set_index."
        )
    if any(dtype.kind not in "biuf" for dtype in frame.dtypes):
        frame = frame.astype(object).where(frame.notna(), np.nan)
    values = frame.astype(np.float64).to_numpy()
    labels = frame.index.tolist(), frame.columns.tolist()
    plain = all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in frame.dtypes)
    dtype = np.result_type(*set(frame.dtypes)) if plain and frame.shape[1] else np.float64
    return Matrix(np.array(values, order="C"), *labels, genes, dtype)


def _from_array(X: Any) -> Matrix:
    X = to_host(in_memory(X))
    if is_sparse(X):
        X = X.toarray()
    elif is_instance(X, "sparse", "SparseArray"):
        X = X.todense()
    try:
        array = np.asarray(X)
    except ValueError:
        raise ValueError(
            "The rows of X differ in length. Give each the same number of cells."
        ) from None
    if array.ndim == 0 and array.dtype == object:
        raise TypeError(
            f"X must be a 2-D matrix, not a {type(X).__name__}. If it is lazy or on disk, load it "
            "into an array or a table first."
        )
    _refuse_unless_flat(array.shape)
    if array.dtype.kind == "c":
        raise ValueError("X holds complex values. Pass X.real or abs(X).")
    if array.dtype.kind not in "biuf":
        array = np.asarray(X, dtype=object) if isinstance(X, list | tuple) else array
        for (row, column), value in np.ndenumerate(array):
            if value is not None and (array.dtype.kind != "O" or not is_real(value)):
                raise ValueError(
                    f"X holds {quoted(value)} at row {row}, column {column}, which is not a real "
                    "number. Convert or remove text and other such values."
                )
    values = np.array(array, dtype=np.float64, order="C")
    if is_instance(X, "numpy.ma", "MaskedArray") and np.ma.is_masked(X):
        values[np.ma.getmaskarray(X)] = np.nan
        return Matrix(values)
    return Matrix(values, dtype=array.dtype if array.dtype.kind in "biuf" else np.float64)


def _refuse_unless_flat(shape: tuple[int, ...]) -> None:
    cures = {
        1: " For one row, use X[None, :].",
        3: f" To test each matrix of a stack, use calibrate({shape[1:]}).pvalues(X); to search "
        "each, scan(X). If each is one sample, as in a test against controls, make a row for each "
        "with X.reshape(len(X), -1), or with one triangle if they are symmetric.",
    }
    if len(shape) != 2:
        raise ValueError(
            f"X must be a 2-D matrix, but it is {len(shape)}-D, of shape {shape}."
            + cures.get(len(shape), "")
        )


def check_cells(matrix: Matrix, nan_policy: str) -> None:
    if (infinite := np.isinf(matrix.values)).any():
        raise ValueError(
            f"X is infinite at {matrix.locate(infinite)}. Replace infinities with finite values, "
            "or with NaN to mark them as missing."
        )
    missing = np.isnan(matrix.values)
    if missing.all():
        raise ValueError("Every cell of X is missing (NaN or masked), so there is nothing to test.")
    if nan_policy == "raise" and missing.any():
        raise ValueError(
            f"X is missing a value (NaN or masked) at {matrix.locate(missing)}. Fill the gaps, "
            "or have detect leave them out with nan_policy='omit'."
        )
