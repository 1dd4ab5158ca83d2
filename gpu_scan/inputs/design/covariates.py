"""The option `covariates`: numbers and categories for each sample, however they are given."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_scan._common import Floats
from gpu_scan._console import listed, quoted
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.libraries import in_memory, is_real, to_host
from gpu_scan.inputs.labels.carried import MOST_CODES, numbers_in
from gpu_scan.inputs.labels.facts import Facts
from gpu_scan.inputs.labels.sheets import Sheet, as_sheet
from gpu_scan.inputs.labels.spellings import key_of, near_twins
from gpu_scan.inputs.labels.vectors import Vector, as_vector
from gpu_scan.inputs.options import Covariates

GivenCovariates = list[str] | list[Vector] | Sheet
_NUMBER, _CATEGORIES = "number", "categories"


def name_and_reading(text: str) -> tuple[str, str | None]:
    """Split "dose:number" or "batch:categories". Any other text is all name."""
    name, _, reading = text.rpartition(":")
    return (name, reading) if name and reading in (_NUMBER, _CATEGORIES) else (text, None)


def checked_covariates(given: Any, length: int) -> GivenCovariates:
    """Convert the argument, once, to names, to vectors or to a table."""
    if given is None or isinstance(given, str):
        return [] if given is None else [given]
    if isinstance(given, Mapping) and all(vectors := list(map(as_vector, given.values()))):
        named = zip(given, filter(None, vectors), strict=True)
        return [Vector(v.values, v.index, v.holder, name, v.categorical) for name, v in named]
    if sheet := as_sheet(given):
        return sheet
    if len(getattr(given, "shape", ())) == 2:
        columns = np.ma.asarray(to_host(in_memory(given))).T
        return [
            Vector(column.tolist(), name=f"covariate {n}") for n, column in enumerate(columns, 1)
        ]
    if (vector := as_vector(given)) is None or any(map(np.ndim, vector.values)):
        raise ValueError(
            "covariates must be names of annotations, a table with a row for each sample, or one "
            f"value for each sample, not {checks.brief(given)}."
        )
    words = vector.index is None and all(isinstance(value, str) for value in vector.values)
    return vector.values if words and len(vector.values) != length else [vector]


def covariates_for(given: GivenCovariates, facts: Facts) -> tuple[Covariates | None, list[str]]:
    """Give each covariate as floats, or as text if it has categories; and any caveats."""
    import pandas as pd

    covariates, caveats, lines = [], [], facts.lines
    for column, doubts, reading in _columns(given, facts):
        name, values = str("covariate" if column.name is None else column.name), column.values
        subject = f"The covariate {quoted(name)}"
        values = [None if pd.isna(value) is True or value == "" else value for value in values]
        numbers, doubt = _read(replace(column, values=values, name=name), reading)
        gaps = [v is None for v in values] if numbers is None else ~np.isfinite(numbers)
        if missing := [label for label, gap in zip(lines.labels, gaps, strict=True) if gap]:
            raise ValueError(
                f"{subject} is missing{', or no finite number,' * (numbers is not None)} for the "
                f"{lines.axis} {listed(missing, repr)}. Fill it in, or leave them out of X."
            )
        plain = tuple(map(key_of, values)) if numbers is None else tuple(numbers.tolist())
        if len(set(plain)) == 1:
            raise ValueError(
                f"{subject} is constant: it is {values[0]!r} throughout. Leave it out."
            )
        if numbers is None and 2 * len(set(plain)) > len(plain):
            raise ValueError(
                f"{subject} has {len(set(plain)):,} categories among {len(plain):,} samples, which "
                "is too many to fit. If it holds numbers or dates, convert it to numbers. If it "
                "names people or animals, give it to subjects=."
            )
        twins = near_twins(f"the covariate {quoted(name)}", values) if numbers is None else []
        caveats += doubts + doubt + twins
        covariates.append((name, plain))
    if len(names := [name for name, _ in covariates]) > len(set(names)):
        raise ValueError(f"covariates has one name twice, among {listed(names, repr)}. Keep one.")
    return tuple(covariates) or None, caveats


def _columns(given: GivenCovariates, facts: Facts) -> list[tuple[Vector, list[str], str | None]]:
    """Match each to the lines. With it go its caveats, and any reading that was asked for."""
    if isinstance(given, Sheet):
        by_position = facts.lines.numbered and given.index and given.index.may_be_row_numbers
        if by_position and len(given.columns[0].values) != len(facts.lines):
            Vector(given.columns[0].values).for_lines("covariates", facts.lines)
        facts = Facts(facts.lines, sheet=given.aligned("covariates", facts.lines))
        given = facts.names
    columns: list[tuple[Vector, list[str], str | None]] = []
    for one in given:
        if isinstance(one, Vector):
            values, doubts = one.for_lines("covariates", facts.lines)
            is_text = any(isinstance(value, str) for value in values)
            name, reading = (
                name_and_reading(one.name) if isinstance(one.name, str) else (one.name, None)
            )
            column = replace(one, values=values, name=name)
            columns.append((column, doubts, reading or (_CATEGORIES if is_text else None)))
        else:
            name, reading = (one, None) if one in facts.names else name_and_reading(str(one))
            columns.append((*facts.typed(name, f"covariates={one!r}"), reading))
    return columns


def _read(column: Vector, reading: str | None) -> tuple[Floats | None, list[str]]:
    """Give the values as numbers, or None if they are categories; and a caveat on any guess."""
    values, name = column.values, column.name
    if reading == _CATEGORIES or (column.categorical and not reading):
        return None, []
    present = [value for value in values if value is not None]
    if all(map(is_real, present)):
        numbers = np.array([np.nan if value is None else float(value) for value in values])
        if reading or not (_may_be_codes(numbers) and isinstance(present[0], int | np.integer)):
            return numbers, []
        return numbers, [
            f"The covariate {quoted(name)} was fitted as a number, but its few values may be "
            "codes. If they are, give them as text; if not, as floats. Or call it "
            f"{f'{name}:{_CATEGORIES}'!r} or {f'{name}:{_NUMBER}'!r}."
        ]
    if (spelt := numbers_in(name, values)) is None and reading:
        raise ValueError(
            f"The covariate {quoted(name)} holds words, so it cannot be read as a number. Use "
            f"covariates={name!r} for categories, or write numbers in it."
        )
    # Text is categorical, unless it spells too many numbers to be that.
    if spelt is None or reading or not _are_few(spelt):
        return spelt, []
    if not column.from_a_file:
        return None, []
    if not _may_be_codes(spelt):
        return spelt, []
    distinct = np.unique(spelt[np.isfinite(spelt)])
    counts_up = distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    return None if counts_up else spelt, [
        f"The covariate {quoted(name)} holds only {listed([f'{n:.0f}' for n in distinct])}, which "
        f"may be codes or amounts. It was fitted as {_CATEGORIES if counts_up else 'a number'}. To "
        f"choose, use covariates={f'{name}:{_CATEGORIES}'!r} or covariates={f'{name}:{_NUMBER}'!r}."
    ]


def _are_few(numbers: Floats) -> bool:
    return len(np.unique(numbers[np.isfinite(numbers)])) <= min(MOST_CODES, len(numbers) // 2)


def _may_be_codes(numbers: Floats) -> bool:
    """Two values give the same fit either way."""
    distinct = np.unique(numbers[np.isfinite(numbers)])
    return len(distinct) > 2 and _are_few(numbers) and bool((distinct == np.rint(distinct)).all())


def as_numbers(covariates: Covariates) -> list[tuple[str, Floats]]:
    """Give a column for each number, and one of 0s and 1s for each category but the first."""
    columns = []
    for name, values in covariates:
        if isinstance(values[0], str):
            levels, array = list(dict.fromkeys(values))[1:], np.array(values)
            columns += [(f"{name}={level}", (array == level).astype(float)) for level in levels]
        else:
            columns.append((name, np.array(values, float)))
    return columns


def described(covariates: Covariates) -> list[str]:
    return [
        f"{name} ({f'{len(set(values))} categories' if isinstance(values[0], str) else 'a number'})"
        for name, values in covariates
    ]
