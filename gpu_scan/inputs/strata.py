"""The options `row_strata` and `column_strata`: one label for each line, however they are given."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpu_scan._common import Integers
from gpu_scan._console import listed
from gpu_scan.inputs.frames import as_pandas, is_instance, plain_label
from gpu_scan.inputs.groups import Axis
from gpu_scan.inputs.matrix import Matrix

Strata = tuple[Any, ...]


def without_column(X: Any, name: Any) -> tuple[Any, dict[str, list[Any]]]:
    """A table less the one column of this name, if it has one; and that column's values."""
    if (
        isinstance(name, str)
        and is_instance(X, "pandas", "DataFrame")
        and list(X.columns).count(name) == 1
    ):
        return X.drop(columns=name), {name: X[name].tolist()}
    return X, {}


def without_strata_column(X: Any, given: Any) -> tuple[Any, Any]:
    """A table less the column that holds its row strata, which is not data; and those strata.

    The column is named, or else is known by its values, which are all that a result keeps.
    """
    X = as_pandas(X)
    if not is_instance(X, "pandas", "DataFrame"):
        return X, given
    X, named = without_column(X, given)
    if named:
        return X, named[given]
    if not isinstance(given, list) or len(given) != len(X) or X.shape[1] < 2 or not given:
        return X, given
    plain = list(map(plain_label, given))
    places = [
        place
        for place, (name, first) in enumerate(X.iloc[:1].astype(object).iloc[0].items())
        if isinstance(name, str)
        and plain_label(first) == plain[0]
        and list(map(plain_label, X.iloc[:, place])) == plain
    ]
    return (X.iloc[:, np.arange(X.shape[1]) != places[0]] if places else X), given


def misalignment(
    option: str, axis: Axis, given: Any, strata: Strata | None, labelled: bool
) -> list[str]:
    """A caveat, if a Series groups the lines one way by its index and another by its order.

    It is for lines whose labels are only their positions. With no labels at all, it is an error.
    """
    if strata is None or not is_instance(given, "pandas", "Series") or len(given) != len(strata):
        return []
    in_order = tuple(map(plain_label, given))
    # Strata may swap their names and stay the same. Cases and controls may not.
    renamed = option.endswith("strata") and np.array_equal(numbered(strata), numbered(in_order))
    if renamed or strata == in_order:
        return []
    by_order = f"If the Series is in the order of X's {axis}, pass series.to_numpy()."
    if not labelled:
        raise ValueError(
            f"{option} is a Series whose index is not 0, 1, 2, ..., and X's {axis} have no labels "
            f"to match it to. {by_order} If its index holds their positions, pass "
            "series.sort_index()."
        )
    return [
        f"{option} was matched by its index to X's {axis}, whose labels are just 0, 1, 2, ... If X "
        f"was reordered before it got those, the two are misaligned, and the p-value is wrong. "
        f"{by_order} If the match is right, pass series.sort_index()."
    ]


def strata_for(
    axis: Axis, given: Any, annotations: dict[Any, Any], matrix: Matrix
) -> Strata | None:
    """The stratum of each line, as plain data."""
    if given is None:
        return None
    import pandas as pd

    option, labels = f"{axis[:-1]}_strata", matrix.labels_on(axis)
    if isinstance(given, str):
        strata = _by_name(option, given, annotations)
    elif isinstance(given, pd.Series | Mapping):
        strata = by_label(option, axis, list(given.items()), labels)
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
            + "Give one of those, a sample sheet that has it, or the labels themselves."
        )
    return list(annotations[name])


def by_label(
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


def numbered(strata: Strata) -> Integers:
    """As they first appear, so names do not matter."""
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(stratum, len(numbers)) for stratum in strata], np.int64)


def codes_of(strata: Strata | None) -> Integers | None:
    """One stratum is as good as none."""
    codes = numbered(strata or ())
    return codes if codes.any() else None
