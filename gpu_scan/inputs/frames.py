"""Other libraries' labelled tables, without importing any that the caller has not."""

import math
import numbers
import sys
from decimal import Decimal
from typing import Any

import numpy as np

from gpu_scan._console import quoted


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
    return is_annotated(X) or is_instance(X, "pandas", "DataFrame")


def is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real | np.bool_ | Decimal) and not isinstance(
        value, np.timedelta64
    )


def plain_label(label: Any) -> Any:
    """The label as JSON can hold it."""
    if isinstance(label, np.number | np.bool_ | np.str_):
        label = label.item()
    keep = isinstance(label, str | int) or (isinstance(label, float) and math.isfinite(label))
    return label if keep else str(label)


def is_categorical(column: Any) -> bool:
    return str(column.dtype).startswith(("category", "dictionary"))


def unscannable(column: Any) -> str | None:
    """What a Series holds, if that is not numbers."""
    kind = str(column.dtype)
    if is_categorical(column):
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


def as_pandas(X: Any) -> Any:
    """A polars or pyarrow table as a DataFrame. Anything else passes through.

    They have no index, so a first column of text holds the row labels.
    """
    if is_instance(X, "polars", "LazyFrame"):
        raise TypeError("X is a LazyFrame. Pass X.collect().")
    if is_instance(X, "xarray", "Dataset"):
        raise TypeError(
            f"X is a Dataset. Pass one of its variables {list(X.data_vars)}, as X[name]."
        )
    if is_instance(X, "pyarrow", "Table") or is_instance(X, "pyarrow", "RecordBatch"):
        frame = X.to_pandas(date_as_object=False)
    elif is_instance(X, "polars", "DataFrame"):
        frame = _from_polars(X)
    else:
        return X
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
    return pd.DataFrame(
        {
            c.name: pd.Categorical(c.to_list()) if isinstance(c.dtype, coded) else c.to_numpy()
            for c in table
        }
    )
