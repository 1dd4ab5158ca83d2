"""The options `row_strata` and `column_strata`: one label for each line, however they are given."""

from collections.abc import Sequence, Set
from typing import Any

import numpy as np

from gpu_scan._common import Integers
from gpu_scan._console import listed
from gpu_scan.inputs.arrays.libraries import plain_label
from gpu_scan.inputs.labels.facts import Facts
from gpu_scan.inputs.labels.spellings import near_twins
from gpu_scan.inputs.labels.vectors import Vector, as_vector
from gpu_scan.inputs.partition import Axis

Strata = tuple[Any, ...]


def checked_strata(axis: Axis, given: Any, option: str = "") -> str | Vector | None:
    """Convert the argument, once, since it may be lazy or an iterator."""
    if given is None or isinstance(given, str):
        return given
    if isinstance(given, Set) or (vector := as_vector(given)) is None:
        option = option or f"{axis[:-1]}_strata"
        raise ValueError(
            f"{option} must be a label for each of the {axis}, a Series, or the names of "
            f"annotations, not a {type(given).__name__}."
        )
    return vector


def names_in(given: str | Vector | None, length: int, known: Sequence[Any]) -> list[str]:
    """Give the annotations that the argument names: one, or a list that is no label a line."""
    if not isinstance(given, Vector):
        return [] if given is None else [given]
    words = given.index is None and all(isinstance(value, str) for value in given.values)
    are_names = words and len(given.values) != length and set(given.values) & set(known)
    return given.values if are_names else []


def strata_for(
    given: str | Vector | None, facts: Facts, *, of_subjects: bool = False
) -> tuple[Strata | None, list[str]]:
    """Give the stratum of each line, or its subject, as plain data with any caveats."""
    if given is None:
        return None, []
    import pandas as pd

    lines, option = facts.lines, "subjects" if of_subjects else f"{facts.lines.axis[:-1]}_strata"
    factors: list[tuple[Sequence[Any], list[str]]]
    if names := names_in(given, len(lines), facts.names):
        factors = [facts.named(name, f"{option}={name!r}", _partition) for name in names]
    else:
        assert isinstance(given, Vector)
        factors = [given.for_lines(option, lines, _partition)]
    caveats = []
    for values, doubts in factors:
        pairs = zip(lines.labels, values, strict=True)
        if missing := [label for label, value in pairs if pd.isna(value) is True]:
            raise ValueError(
                f"{option} is missing for the {lines.axis} {listed(missing, repr)}. "
                f"Give each a {'subject' if of_subjects else 'stratum'}, or leave them out of X."
            )
        caveats += doubts + near_twins(option, values)
    first, *others = (tuple(map(plain_label, values)) for values, _ in factors)
    return tuple(map(str, zip(first, *others, strict=True))) if others else first, caveats


def _partition(strata: list[Any]) -> list[int]:
    """Strata may swap their names and stay the same."""
    return numbered(strata).tolist()


def numbered(strata: Sequence[Any]) -> Integers:
    """Number the strata as they first appear, so that their names do not matter."""
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(stratum, len(numbers)) for stratum in strata], np.int64)


def codes_of(strata: Strata | None) -> Integers | None:
    """Number the strata, or give None if there is only one."""
    codes = numbered(strata or ())
    return codes if codes.any() else None
