"""Other libraries' arrays and tables, without importing any that the caller has not."""

import importlib
import math
import numbers
import sys
from decimal import Decimal
from typing import Any

import numpy as np

from gpu_scan._console import quoted
from gpu_scan.inputs.arrays.devices import as_cupy, on_device, real_cupy

_DLPACK_CUDA_DEVICES = (2, 13)


def is_instance(value: Any, module: str, name: str) -> bool:
    """Test against a class without importing its package: if it is not loaded, it is not that."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name, ()))


def is_annotated(X: Any) -> bool:
    """An AnnData, or its `raw`."""
    return is_instance(X, "anndata", "AnnData") or is_instance(X, "anndata", "Raw")


def has_labels(X: Any, axis: str) -> bool:
    """Whether X is of a kind that labels this axis, if only with 0, 1, 2 and so on."""
    if is_instance(X, "xarray", "DataArray"):
        return X.dims[axis == "columns"] in X.indexes
    frames = "pandas", "dask.dataframe"
    return is_annotated(X) or any(is_instance(X, module, "DataFrame") for module in frames)


def is_real(value: Any) -> bool:
    is_real = isinstance(value, numbers.Real | np.bool_ | Decimal)
    return is_real and not isinstance(value, np.timedelta64)


def plain_label(label: Any) -> Any:
    """The label as JSON can hold it."""
    if isinstance(label, np.number | np.bool_ | np.str_):
        label = label.item()
    keep = isinstance(label, str | int) or (isinstance(label, float) and math.isfinite(label))
    return label if keep else str(label)


def is_categorical(dtype: Any) -> bool:
    return str(dtype).startswith(("category", "dictionary", "Categorical", "Enum"))


def unscannable(column: Any) -> str | None:
    """What a Series holds, if that is not numbers."""
    kind = str(column.dtype)
    if is_categorical(column.dtype):
        return None if all(map(is_real, column.dropna().unique())) else "categories"
    if column.dtype.kind in "mM" or kind.startswith("period"):
        return "dates or times"
    if column.dtype.kind in "biuf":
        return None
    for label, value in column.dropna().items():
        if not is_real(value):
            kind = "complex values" if isinstance(value, complex) else "text or other non-numbers"
            return f"{kind}, such as {quoted(value)} in row {quoted(label)}"
    return None


def in_memory(X: Any) -> Any:
    """Compute a lazy array or table, and load one that is on disk. Anything else passes through."""
    if type(X).__module__.startswith("dask") and hasattr(X, "compute"):
        return X.compute()
    return X.to_memory() if hasattr(X, "to_memory") and not is_annotated(X) else X


def plain_tensor(X: Any) -> Any:
    """Free a torch tensor of its gradients, and widen bfloat16, which NumPy lacks."""
    if is_instance(X, "torch", "Tensor"):
        X = X.detach().to_dense()
        return X.float() if str(X.dtype) == "torch.bfloat16" else X
    return X


def cuda_device_of(X: Any) -> int | None:
    if isinstance(X, np.ndarray) or not hasattr(X, "__dlpack_device__"):
        return None
    try:
        kind, device = X.__dlpack_device__()
    except BufferError:
        return None  # A sharded JAX array lies on no one device. NumPy can still read it.
    return int(device) if kind in _DLPACK_CUDA_DEVICES else None


def is_sparse(cells: Any) -> bool:
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(cells)


def import_cupy() -> Any:
    try:
        return real_cupy()
    except ImportError:
        raise ImportError(
            "X is on a GPU, and reading it needs CuPy. Install the cuda12 or cuda13 extra, "
            "or move X to the CPU first."
        ) from None


def to_host(X: Any) -> Any:
    """Make a CUDA array or a tensor into one that NumPy reads. Anything else passes through."""
    if is_instance(X, "torch", "Tensor"):
        return plain_tensor(X.cpu()).numpy()
    is_sparse = type(X).__module__.startswith("cupyx.scipy.sparse")
    if (device := cuda_device_of(X.data if is_sparse else X)) is not None:
        cupy = import_cupy()
        return on_device(cupy, device, lambda: (X if is_sparse else as_cupy(cupy, device, X)).get())
    return np.asarray(X, np.float32) if str(getattr(X, "dtype", "")) == "bfloat16" else X


def library_of(X: Any) -> str | None:
    """Name X's library, if its arrays are of another kind than NumPy's and CuPy's."""
    kinds = {"torch": "Tensor", "jax": "Array"}
    return next((name for name, kind in kinds.items() if is_instance(X, name, kind)), None)


def in_library(array: Any, library: str | None) -> Any:
    """View a NumPy or CuPy array as one of that library's, on the same device."""
    if library is None:
        return array
    module = importlib.import_module("jax.numpy" if library == "jax" else library)
    return module.asarray(array) if isinstance(array, np.ndarray) else module.from_dlpack(array)


def to_pandas(table: Any) -> Any:
    """Convert a polars, pyarrow or Dask table to a DataFrame. Anything else passes through."""
    if is_instance(table, "pyarrow", "Table") or is_instance(table, "pyarrow", "RecordBatch"):
        return table.to_pandas(date_as_object=False)
    if is_instance(table, "polars", "DataFrame"):
        return _from_polars(table)
    return table.compute() if is_instance(table, "dask.dataframe", "DataFrame") else table


def as_pandas(X: Any) -> Any:
    """Convert a matrix as `to_pandas` does. With no index, a first column of text is the labels."""
    if is_instance(X, "polars", "LazyFrame"):
        raise TypeError("X is a LazyFrame. Pass X.collect().")
    if is_instance(X, "xarray", "Dataset"):
        raise TypeError(
            f"X is a Dataset. Pass one of its variables {list(X.data_vars)}, as X[name]."
        )
    if (frame := to_pandas(X)) is X or has_labels(X, "rows"):
        return frame
    import pandas as pd

    unlabelled = frame.index.equals(pd.RangeIndex(len(frame))) and frame.shape[1] > 1
    if unlabelled and pd.api.types.infer_dtype(frame.iloc[:, 0]) == "string":
        return frame.iloc[:, 1:].set_index(frame.iloc[:, 0])
    return frame


def _from_polars(table: Any) -> Any:
    """Its own `to_pandas` needs pyarrow."""
    import pandas as pd
    import polars as pl

    coded = (pl.Categorical, pl.Enum)
    columns = {
        c.name: pd.Categorical(c.to_list()) if isinstance(c.dtype, coded) else c.to_numpy()
        for c in table
    }
    return pd.DataFrame(columns)
