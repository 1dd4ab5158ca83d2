"""Annotations that may name subjects, whose repeated samples are not independent."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_scan._console import quoted
from gpu_scan.guard.columns import RARE, Column, columns_of
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.design.subjects import Units, units_of
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.controls import Controls
from gpu_scan.nulls.table import null_for

_SUBJECT = re.compile(
    r"(?i)(subject|patient|participant|individual|donor|animal|mouse|person)s?"
    r"([ _.-]?(id|no|number))?"
)
_KIND = re.compile(r"(?i).*(type|class|stage|grade|diagnosis|status)s?")
_NESTED = 0.75
"""The share of repeated samples whose level must lie in one group. A few may span both."""
_MOST_OF_A_GROUP = 1 / 2
"""A level with a larger share of its group is a kind of sample, such as the normal karyotype."""


def names_subjects(name: Any) -> bool:
    return bool(_SUBJECT.fullmatch(str(name)))


def named_subjects(facts: Mapping[Any, Sequence[Any]], X: Matrix, units: Units) -> list[str]:
    """Give a caveat if a column is named like subjects, and repeats.

    With no groups for its levels to nest in, only its name tells subjects from tissues.
    """
    named = {name: values for name, values in facts.items() if names_subjects(name)}
    found = [column for column in columns_of(named, units) if column.sizes.max() > 1]
    return _caveat(found, "has the same value in several samples", X, units.options)


def nested_subjects(columns: list[Column], null: Controls, X: Matrix, units: Units) -> list[str]:
    """Give a caveat if a column's levels lie within the cases and within the controls."""
    found = [column for column in columns if _nests(column, null, len(columns))]
    # The coarsest grouping is the independent unit, as a cage is for the mice in it.
    found.sort(key=lambda column: (not names_subjects(column.name), len(column.sizes)))
    finding = "joins samples within the cases, and within the controls"
    return _caveat(found, finding, X, units.options)


def _caveat(found: list[Column], finding: str, matrix: Matrix, options: Options) -> list[str]:
    for column in found:
        cure = f"Use subjects={column.name!r}."
        if obstacle := _obstacle(column, matrix, options):
            if not names_subjects(column.name):
                continue
            cure = f"The test cannot allow for that yet. {obstacle}"
        return [
            f"The annotation {quoted(column.name)} {finding}. If it names subjects, their repeated "
            f"samples are not independent, and that alone can make the p-value tiny. {cure}"
        ]
    return []


def _obstacle(column: Column, matrix: Matrix, options: Options) -> str | None:
    """Say why the call would be refused with this column as its subjects, if it would."""
    if not all(column.of_samples):
        return "It is missing for some samples: fill it in, or leave them out of X."
    try:
        averaged, of_units = units_of(replace(options, subjects=column.of_samples)).tested(matrix)
        null_for(of_units).prepare(averaged, (0, 0))
    except ValueError as refusal:
        return f"With those subjects: {refusal}"
    return None


def _nests(column: Column, null: Controls, columns: int) -> bool:
    """Say whether its levels lie within the groups, several in each, beyond chance."""
    is_control, sizes = null.is_control[column.present], column.sizes
    controls = np.bincount(column.levels, is_control)
    of_cases, of_controls = controls == 0, controls == sizes
    repeated = sizes > 1
    nested = (of_cases | of_controls) & repeated
    if not nested.any() or sizes[nested].sum() < _NESTED * sizes[repeated].sum():
        return False
    if names_subjects(column.name):
        return True
    group = np.where(of_controls, is_control.sum(), (~is_control).sum())
    is_a_kind = _KIND.fullmatch(str(column.name)) or (sizes > _MOST_OF_A_GROUP * group).any()
    if is_a_kind or min(of_cases.sum(), of_controls.sum()) < 2:
        return False
    # Roughly the chance that so many levels would each fall within one group.
    share = is_control.mean()
    chances = share ** sizes[repeated] + (1 - share) ** sizes[repeated]
    log_ways = math.log(math.comb(int(repeated.sum()), int(nested.sum())))
    log_chance = log_ways + np.log(chances[nested[repeated]] + 1e-300).sum()
    return bool(log_chance < math.log(RARE / math.sqrt(columns)))
