"""The options `control_rows` and `control_columns`: a mask, however they are given."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_scan._console import listed, quoted
from gpu_scan.inputs import checks
from gpu_scan.inputs.labels.alignment import AxisLabels
from gpu_scan.inputs.labels.facts import Facts
from gpu_scan.inputs.labels.spellings import key_of, near_twins, places_of
from gpu_scan.inputs.labels.vectors import Vector, as_vector
from gpu_scan.inputs.partition import Axis


def annotation_in(given: Any) -> str | None:
    """Give the "condition" of "condition=healthy"."""
    return given.partition("=")[0].strip() if isinstance(given, str) and "=" in given else None


def checked_controls(axis: Axis, given: Any) -> str | Vector | None:
    """Convert the argument, once, since it may be lazy or an iterator."""
    if given is None or isinstance(given, str):
        return given
    if (vector := as_vector(given)) is None:
        raise ValueError(
            f"control_{axis} must be a mask, a list of labels, or like 'condition=healthy', "
            f"not {checks.brief(given)}."
        )
    return vector


def is_mask(values: Sequence[Any], length: int) -> bool:
    """Say whether these are truth values, or a 0 or 1 for every line. Some may be missing."""
    present = [value for value in values if not _is_missing(value)]
    if present and all(isinstance(value, bool | np.bool_) for value in present):
        return True
    return len(values) == length > 2 and set(map(key_of, present)) <= {"0", "1"}


def controls_for(
    given: str | Vector | None, facts: Facts
) -> tuple[tuple[bool, ...] | None, list[str]]:
    """Say which lines are controls, with any caveats."""
    if given is None:
        return None, []
    lines, option = facts.lines, f"control_{facts.lines.axis}"
    caveats: list[str] = []
    if isinstance(given, Vector) and is_mask(given.values, len(lines)):
        if given.is_positional(lines) and len(given.values) != len(lines):
            raise ValueError(
                f"{option} is a mask of {len(given.values):,}, but X has {len(lines):,} "
                f"{lines.axis}. Give True or False for each."
            )
        values, caveats = given.for_lines(option, lines)
        _refuse_missing(option, "The mask", values, lines)
        mask = [key_of(value) in ("True", "1") for value in values]
    elif isinstance(given, Vector):
        labels = given.index.values if given.index and given.holder == "dict" else given.values
        mask = _among(option, labels, lines.labels, f"label of X's {lines.axis}", changed=True)
    elif name := annotation_in(given):
        levels, caveats = facts.named(name, f"{option}={given!r}")
        _refuse_missing(option, quoted(name), levels, lines)
        wanted = _parts(given.partition("=")[2], levels)
        mask = _among(option, wanted, levels, f"category of {quoted(name)}", changed=False)
        caveats += near_twins(option, levels)
    else:
        wanted = _parts(given, lines.labels)
        mask = _among(option, wanted, lines.labels, f"label of X's {lines.axis}", changed=True)
    if all(mask) or not any(mask):
        raise ValueError(
            f"{option} makes {'all' if all(mask) else 'none'} of the {lines.axis} controls. The "
            "test needs both controls and cases."
        )
    return tuple(mask), caveats


def _is_missing(value: Any) -> bool:
    import pandas as pd

    return pd.isna(value) is True


def _refuse_missing(option: str, source: str, values: Sequence[Any], lines: AxisLabels) -> None:
    if missing := [label for label, v in zip(lines.labels, values, strict=True) if _is_missing(v)]:
        raise ValueError(
            f"{source} is missing for {listed(missing, repr)}, so {option} cannot tell "
            "whether they are controls. Fill it in, or leave them out of X."
        )


def _parts(text: str, known: Sequence[Any]) -> list[str]:
    return [text] if key_of(text) in map(key_of, known) else text.split(",")


def _among(
    option: str, wanted: Sequence[Any], values: Sequence[Any], noun: str, *, changed: bool
) -> list[bool]:
    keys, chosen = list(map(key_of, values)), list(dict.fromkeys(map(key_of, wanted)))
    places = places_of(keys, chosen, changed=changed)
    used = {place for found in places for place in found}
    if unknown := sorted(key for place, key in enumerate(chosen) if place not in used):
        raise ValueError(
            f"{option} has {listed(unknown, repr)}, which is no {noun}. Choose from "
            f"{listed(list(dict.fromkeys(keys)), repr)}; or give a mask, or 'annotation=category'."
        )
    return list(map(bool, places))
