"""The annotations that blocks are compared with. The search never sees them."""

import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_scan.inputs.annotations import annotations_of
from gpu_scan.inputs.frames import is_categorical, is_instance, is_real
from gpu_scan.inputs.groups import Axis
from gpu_scan.inputs.sheets import key_of

Annotation = list[Any]
"""For each line, its level as text, or its number as a float. None is missing."""

WRITTEN_BY_US = "gpu_scan.annotations"
"""Marks an entry of an AnnData's `uns` that lists the columns which `annotate` wrote."""
_MOST_CODES = 12
"""Text has no dtype to tell. This many whole numbers, or fewer, are more likely codes."""


@dataclass(frozen=True)
class Annotations:
    rows: dict[str, Annotation] = field(default_factory=dict)
    columns: dict[str, Annotation] = field(default_factory=dict)
    in_design: tuple[str, ...] = ()
    """The names that gave the strata or the controls."""

    def on(self, axis: Axis) -> dict[str, Annotation]:
        return self.rows if axis == "rows" else self.columns

    def only(self, axis: Axis, known: dict[str, Annotation]) -> "Annotations":
        return Annotations(*((known, {}) if axis == "rows" else ({}, known)), self.in_design)


def is_numeric(annotation: Annotation) -> bool:
    return any(isinstance(value, float) for value in annotation)


def carried_by(X: Any, axis: Axis, labels: Sequence[Any]) -> dict[Any, Any]:
    """What X knows of its lines, but for blocks found in it earlier. Labels may be levels too."""
    ours = {name for entry in written_by_us(X).values() for name in entry["columns"]}
    known = {name: v for name, v in annotations_of(X, axis).items() if name not in ours}
    unnamed = is_instance(X, "pandas", "DataFrame") and not any(X.axes[axis == "columns"].names)
    return known | ({"label": list(map(str, labels))} if unnamed else {})


def written_by_us(X: Any) -> dict[str, Any]:
    entries = X.uns.items() if is_instance(X, "anndata", "AnnData") else ()
    return {
        key: entry
        for key, entry in entries
        if isinstance(entry, Mapping) and str(entry.get("format")) == WRITTEN_BY_US
    }


def categories_in(sheet: Any) -> list[Any]:
    if not is_instance(sheet, "pandas", "DataFrame"):
        return []
    return [name for name, column in sheet.items() if is_categorical(column)]


def comparable(known: Mapping[Any, Any], categories: Collection[Any] = ()) -> dict[str, Annotation]:
    """As plain data, less those that are constant, or that name each line."""
    annotations = {}
    for name, values in known.items():
        coded = name in categories or (hasattr(values, "dtype") and is_categorical(values))
        plain = _plain(list(values), coded)
        distinct = len(set(plain) - {None})
        if distinct > 1 and (is_numeric(plain) or 2 * distinct <= len(plain)):
            annotations[str(name)] = plain
    return annotations


def _plain(values: list[Any], coded: bool) -> Annotation:
    import pandas as pd

    values = [None if pd.isna(value) is True else value for value in values]
    present = [value for value in values if value is not None]
    numbers = None if coded else _numbers(present)
    if numbers is None:
        keys = {text: key_of(text) for text in set(map(str, present))}
        return [None if value is None else keys[str(value)] for value in values]
    # JSON has no infinity, and a rank test needs only the order.
    finite = iter(numbers.clip(-sys.float_info.max, sys.float_info.max).tolist())
    return [None if value is None else next(finite) for value in values]


def _numbers(values: list[Any]) -> Any:
    """None if they are levels."""
    as_text = not all(map(is_real, values))
    try:
        numbers = np.array([float(value) for value in values])
    except (TypeError, ValueError, OverflowError):
        return None
    codes = as_text and (numbers == np.floor(numbers)).all()
    many = len(np.unique(numbers)) > (_MOST_CODES if codes else 2)
    return numbers if many and not np.isnan(numbers).any() else None
