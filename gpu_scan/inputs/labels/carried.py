"""The annotations that blocks are compared with. The search never sees them."""

import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_scan._common import Floats, warn
from gpu_scan._console import listed, quoted
from gpu_scan.inputs.arrays.libraries import is_instance, is_real
from gpu_scan.inputs.labels.alignment import AxisLabels, names_ids
from gpu_scan.inputs.labels.spellings import key_of
from gpu_scan.inputs.labels.vectors import Vector, as_vector
from gpu_scan.inputs.partition import Axis

Annotation = list[Any]
"""For each line, its level as text, or its number as a float. None is missing."""

WRITTEN_BY_US = "gpu_scan.annotations"
"""Marks an entry of an AnnData's `uns` that lists the columns which `annotate` wrote."""
BLOCK_COLUMNS = "block_annotations"
"""The key of a frame's `attrs` that lists those columns, when it was read from such a file."""
MOST_CODES = 12
"""Text has no dtype to tell. This many whole numbers, or fewer, are more likely codes."""
_TYPED_NUMBER = re.compile(r"[-+]?(\d+|\d{1,3}(\s\d{3})+)(,\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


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


def carried_by(X: Any, known: Mapping[Any, Any], lines: AxisLabels) -> dict[Any, Vector]:
    """Keep what X knows of its lines, but for row numbers and for blocks found in it earlier.

    Labels that repeat are levels too.
    """
    frame = is_instance(X, "pandas", "DataFrame")
    if frame:
        ours = X.attrs.get(BLOCK_COLUMNS, ())
    else:
        ours = block_columns(X.uns) if is_instance(X, "anndata", "AnnData") else ()
    keys = list(map(key_of, lines.labels))
    counted = any(set(keys) == set(map(str, range(n, n + len(keys)))) for n in (0, 1))
    carried = {}
    for name, values in known.items():
        vector = as_vector(values)
        if vector and name not in ours and not (counted and [*map(key_of, vector.values)] == keys):
            carried[name] = vector
    if frame and not any(X.axes[lines.axis == "columns"].names) and len(set(keys)) < len(keys):
        carried["label"] = Vector(list(map(str, lines.labels)))
    return carried


def written_by_us(uns: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: entry
        for key, entry in uns.items()
        if isinstance(entry, Mapping) and str(entry.get("format")) == WRITTEN_BY_US
    }


def block_columns(uns: Mapping[str, Any]) -> list[str]:
    return [str(name) for entry in written_by_us(uns).values() for name in entry["columns"]]


def comparable(known: Mapping[Any, Vector]) -> dict[str, Annotation]:
    """Convert to plain data, and drop what is constant, or names the lines one by one."""
    import pandas as pd

    annotations = {}
    for name, vector in known.items():
        values = [None if pd.isna(value) is True else value for value in vector.values]
        numbers = None if vector.categorical or names_ids(name) else _numbers(name, values)
        if numbers is None:
            keys = {text: key_of(text) for text in set(map(str, values))}
            plain = [None if value is None else keys[str(value)] for value in values]
        else:
            # JSON has no infinity, and a rank test needs only the order.
            finite = numbers.clip(-sys.float_info.max, sys.float_info.max)
            plain = np.where(np.isnan(finite), np.array(None), finite).tolist()
        distinct = len(set(plain) - {None})
        if distinct > 1 and (numbers is not None or 2 * distinct <= len(plain)):
            annotations[str(name)] = plain
    return annotations


def _numbers(name: Any, values: list[Any]) -> Floats | None:
    """Read the values as numbers, with NaN for a missing one; or give None if they are levels."""
    numbers = np.array([_number(value) for value in values])
    present = np.array([value is not None for value in values])
    if np.isnan(numbers[present]).any():
        distinct = len(set(map(str, values)) - {"None"})
        useless_as_levels = distinct > MOST_CODES or 2 * distinct > len(values)
        return _typed_numbers(name, values, numbers) if useless_as_levels else None
    as_text = not all(is_real(value) for value in values if value is not None)
    marked = [value for value in values if isinstance(value, str) and "." in value]
    # If every number has the point, their order is the same either way.
    if len(marked) < present.sum():
        _may_have_thousands(name, marked, "was read as a decimal")
    codes = as_text and (numbers == np.floor(numbers))[present].all()
    return numbers if len(np.unique(numbers[present])) > (MOST_CODES if codes else 2) else None


def numbers_in(name: Any, values: list[Any]) -> Floats | None:
    """Read text as numbers however few they are, or give None if it holds words."""
    numbers = np.array([_number(value) for value in values])
    unread = np.isnan(numbers) & [value is not None for value in values]
    return _typed_numbers(name, values, numbers) if unread.any() else numbers


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _typed_numbers(name: Any, values: list[Any], numbers: Floats) -> Floats | None:
    """Read numbers as people type them: with commas or blanks, or a word where one is unknown."""
    unread = np.flatnonzero(np.isnan(numbers)).tolist()
    others = {i: str(values[i]).strip() for i in unread if values[i] is not None}
    typed = {i: text for i, text in others.items() if _TYPED_NUMBER.fullmatch(text)}
    words = [text for i, text in others.items() if i not in typed]
    count = len(values) - len(unread) + len(typed)
    if len(words) > count / (2 if len(set(words)) == 1 else 5):
        return None
    if _may_have_thousands(name, list(typed.values()), "it was not read as numbers"):
        return None
    if words:
        warn(
            f"The annotation {quoted(name)} holds numbers, but also "
            f"{listed(list(dict.fromkeys(words)), repr)}, which was taken as missing."
        )
    numbers[list(typed)] = [float("".join(t.replace(",", ".").split())) for t in typed.values()]
    return numbers


def _may_have_thousands(name: Any, marked: list[str], outcome: str) -> bool:
    """Warn if every point or comma in these numbers could be a thousands separator."""
    if doubtful := bool(marked) and all(map(_THOUSANDS.fullmatch, marked)):
        warn(
            f"In the annotation {quoted(name)}, {quoted(marked[0])} could have a decimal mark or a "
            f"thousands separator, and {outcome}. Write the numbers with no separators."
        )
    return doubtful
