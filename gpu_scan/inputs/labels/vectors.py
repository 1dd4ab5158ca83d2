"""Turn a vector of any library into a list, with a value for each line of the matrix."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_scan.inputs.arrays.libraries import in_memory, is_categorical, is_instance, to_host
from gpu_scan.inputs.labels.alignment import AxisLabels, Holder, Ids, align, is_default


@dataclass(frozen=True, eq=False)
class Vector:
    values: list[Any]
    """None marks a masked value."""
    index: Ids | None = None
    """The labels of its entries. Without them, it is matched by position."""
    holder: Holder = "Series"
    name: Any = None
    categorical: bool = False
    from_a_file: bool = False
    """Whether its values are text only because a file has no types."""

    def for_lines(
        self, subject: str, lines: AxisLabels, meaning: Callable[[list[Any]], Any] = list
    ) -> tuple[list[Any], list[str]]:
        """Give each line its value, with any caveats. `meaning` is as in `Alignment.take`."""
        if self.is_positional(lines):
            if len(self.values) != len(lines):
                raise ValueError(
                    f"{subject} has {len(self.values):,} labels, but X has {len(lines):,} "
                    f"{lines.axis}. Give one for each."
                )
            return self.values, []
        assert self.index
        alignment = align(subject, self.holder, [self.index], lines, whole=True)
        return alignment.take(self.values, meaning=meaning)

    def is_positional(self, lines: AxisLabels) -> bool:
        return self.index is None or (lines.numbered and is_default(self.index.values))


def as_vector(given: Any) -> Vector | None:
    """Convert a sequence, a mapping, or a 1-D array of any library. Anything else gives None."""
    if isinstance(given, Mapping):
        return Vector(list(map(_scalar, given.values())), Ids(list(given)), "dict")
    if isinstance(given, str | bytes) or len(getattr(given, "shape", (0,))) != 1:
        return None
    given = in_memory(given)
    name, index = getattr(given, "name", None) or None, None
    if is_instance(given, "pandas", "Series"):
        index = given.index
    elif is_instance(given, "xarray", "DataArray"):
        index, given = given.indexes.get(given.dims[0]), in_memory(given.data)
    kind = getattr(given, "dtype", getattr(given, "type", None))
    if hasattr(given, "to_pylist"):
        values = given.to_pylist()
    elif is_instance(given, "polars", "Series"):
        values = given.to_list()
    elif np.iterable(given := to_host(given)):
        values = list(map(_scalar, given))
    else:
        return None
    ids = None if index is None else Ids(index.tolist(), index.name)
    return Vector(values, ids, name=name, categorical=is_categorical(kind))


def _scalar(value: Any) -> Any:
    """The items of a tensor are tensors, and two of them are never the same label."""
    if isinstance(value, np.generic) or getattr(value, "ndim", None) != 0:
        return value
    return None if value is np.ma.masked else np.asarray(to_host(in_memory(value)))[()]
