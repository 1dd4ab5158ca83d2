"""The options `row_strata` and `column_strata`: one label for each line, however they are given."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpu_scan._common import Integers
from gpu_scan._console import listed
from gpu_scan.inputs.annotations import annotations_of
from gpu_scan.inputs.frames import plain_label
from gpu_scan.inputs.groups import Axis
from gpu_scan.inputs.matrix import Matrix

Strata = tuple[Any, ...]


def strata_for(axis: Axis, given: Any, X: Any, matrix: Matrix) -> Strata | None:
    """The stratum of each line, as plain data. `matrix` is X, converted."""
    if given is None:
        return None
    import pandas as pd

    option, labels = f"{axis[:-1]}_strata", matrix.labels_on(axis)
    if isinstance(given, str):
        strata = _by_name(option, given, annotations_of(X, axis))
    elif isinstance(given, pd.Series | Mapping):
        strata = _by_label(option, axis, list(given.items()), labels)
    elif np.iterable(given) and getattr(given, "ndim", 1) == 1 and not isinstance(given, set):
        strata = list(given)
    else:
        raise ValueError(
            f"{option} must be a label for each of the {axis}, a Series, or a name, "
            f"not a {type(given).__name__}."
        )
    if len(strata) != len(labels):
        raise ValueError(
            f"{option} has {len(strata):,} labels, but X has {len(labels):,} {axis}. "
            "Give one for each."
        )
    if missing := [label for label, s in zip(labels, strata, strict=True) if pd.isna(s) is True]:
        raise ValueError(
            f"{option} is missing for the {axis} {listed(missing, repr)}. "
            "Give each a stratum, or leave them out of X."
        )
    return tuple(map(plain_label, strata))


def _by_name(option: str, name: str, annotations: dict[Any, Any]) -> list[Any]:
    if name not in annotations:
        raise ValueError(
            f"{option}={name!r} names no index level or annotation of X. "
            + (f"There are {listed(list(annotations), repr)}. " if annotations else "")
            + "Give one of those, or the labels themselves."
        )
    return list(annotations[name])


def _by_label(
    option: str, axis: Axis, pairs: list[tuple[Any, Any]], labels: Sequence[Any]
) -> list[Any]:
    if [label for label, _ in pairs] == list(labels):
        return [stratum for _, stratum in pairs]
    strata = dict(pairs)
    known = set(labels)
    faults = {
        f"has no entry for the {axis}": [label for label in labels if label not in strata],
        f"has entries that match none of the {axis}:": [k for k in strata if k not in known],
        "gives more than one stratum to": [
            k for k, s in pairs if plain_label(strata[k]) != plain_label(s)
        ],
    }
    found = [
        f"{how} {listed(list(dict.fromkeys(wrong)), repr)}"
        for how, wrong in faults.items()
        if wrong
    ]
    if found:
        raise ValueError(
            f"{option} {'; and it '.join(found)}. Its labels must be those of X, in any order."
        )
    return [strata[label] for label in labels]


def codes_of(strata: Strata | None) -> Integers | None:
    """Strata numbered as they first appear, so names do not matter. One is as good as none."""
    numbers: dict[Any, int] = {}
    codes = [numbers.setdefault(stratum, len(numbers)) for stratum in strata or ()]
    return np.array(codes, np.int64) if len(numbers) > 1 else None
