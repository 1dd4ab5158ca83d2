"""The options `control_rows` and `control_columns`: a mask, however they are given."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from gpu_scan._console import listed, quoted
from gpu_scan.inputs import checks
from gpu_scan.inputs.frames import is_instance
from gpu_scan.inputs.groups import Axis
from gpu_scan.inputs.sheets import key_of, near_twins
from gpu_scan.inputs.strata import by_label


def annotation_in(given: Any) -> str | None:
    """The "condition" of "condition=healthy"."""
    return given.partition("=")[0].strip() if isinstance(given, str) and "=" in given else None


def is_mask(given: Any, length: int) -> bool:
    """Truth values; or 0 and 1 for every line, which as labels would only repeat."""
    values = list(given.values() if isinstance(given, Mapping) else given)
    if values and all(isinstance(value, bool | np.bool_) for value in values):
        return True
    return len(values) == length > 2 and {key_of(value) for value in values} <= {"0", "1"}


def controls_for(
    axis: Axis, given: Any, annotations: dict[Any, Any], labels: Sequence[Any]
) -> tuple[tuple[bool, ...] | None, list[str]]:
    """Which lines are controls, and any caveats."""
    if given is None:
        return None, []
    option, caveats = f"control_{axis}", []
    if name := annotation_in(given):
        if name not in annotations:
            raise ValueError(
                f"{option}={given!r} names no annotation of X. "
                + (f"There are {listed(list(annotations), repr)}. " if annotations else "")
                + f"Give one of those, or a sample sheet in {axis[:-1]}_annotations=."
            )
        levels = list(annotations[name])
        mask = _by_level(option, name, given.partition("=")[2], levels, labels)
        caveats = near_twins(option, levels)
    elif isinstance(given, str):
        mask = _among(option, f"label of X's {axis}", _parts(given, labels), labels)
    elif not np.iterable(given) or getattr(given, "ndim", 1) != 1:
        raise ValueError(
            f"{option} must be a mask, a list of labels, or like 'condition=healthy', "
            f"not {checks.brief(given)}."
        )
    elif not is_mask(given, len(labels)):
        mask = _among(option, f"label of X's {axis}", list(given), labels)
    elif is_instance(given, "pandas", "Series") or isinstance(given, Mapping):
        mask = by_label(option, axis, list(cast(Any, given).items()), labels)
    elif len(mask := list(given)) != len(labels):
        raise ValueError(
            f"{option} is a mask of {len(mask):,}, but X has {len(labels):,} {axis}. "
            "Give True or False for each."
        )
    controls = tuple(key_of(value) in ("True", "1") for value in mask)
    if all(controls) or not any(controls):
        raise ValueError(
            f"{option} makes {'all' if all(controls) else 'none'} of the {axis} controls. The test "
            "needs both controls and cases."
        )
    return controls, caveats


def _parts(text: str, known: Sequence[Any]) -> list[str]:
    return [text] if key_of(text) in map(key_of, known) else text.split(",")


def _among(option: str, noun: str, wanted: list[Any], values: Sequence[Any]) -> list[bool]:
    keys, chosen = list(map(key_of, values)), dict.fromkeys(map(key_of, wanted))
    if unknown := sorted(chosen.keys() - set(keys)):
        raise ValueError(
            f"{option} has {listed(unknown, repr)}, which is no {noun}. Choose from "
            f"{listed(list(dict.fromkeys(keys)), repr)}; or give a mask, or 'annotation=level'."
        )
    return [key in chosen for key in keys]


def _by_level(
    option: str, name: str, wanted: str, levels: list[Any], labels: Sequence[Any]
) -> list[bool]:
    import pandas as pd

    if missing := [label for label, v in zip(labels, levels, strict=True) if pd.isna(v) is True]:
        raise ValueError(
            f"{quoted(name)} is missing for {listed(missing, repr)}, so {option} cannot tell "
            "whether they are controls. Fill it in, or leave them out of X."
        )
    return _among(option, f"level of {quoted(name)}", _parts(wanted, levels), levels)
