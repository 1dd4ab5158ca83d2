"""The blocks against annotations: as a table, and each block's best match in words."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from gpu_scan._common import Mask, warn
from gpu_scan._console import shortened
from gpu_scan.files.sample_sheets import read_sheet
from gpu_scan.inputs import checks
from gpu_scan.inputs.carried import Annotation, Annotations, categories_in, comparable, is_numeric
from gpu_scan.inputs.frames import as_pandas, is_instance
from gpu_scan.inputs.groups import AXES, Axis, other_axis
from gpu_scan.inputs.sheets import aligned, key_of, lines_named
from gpu_scan.inputs.strata import numbered
from gpu_scan.results.data import ResultData, labels_of, options_of, samples_of
from gpu_scan.stats.enrichment import Match, holm, matches

_MOST_LEVELS = 3
"""In the words for one block."""
_LONGEST_NAME = 24


def chosen(first: ResultData, carried: Annotations, given: Any, axis: Axis | None) -> Annotations:
    """The annotations that were given, matched to the lines; or else those that X carried."""
    axis = checks.choice("axis", axis, (None, *AXES))
    if given is None:
        found = carried.only(axis, carried.on(axis)) if axis else carried
        if not (found.rows or found.columns):
            raise ValueError(
                f"X carried no annotations{f' of its {axis}' if axis else ''} to compare the "
                "blocks with. Pass a DataFrame, a Series, or the path of a sample sheet."
            )
        return found
    likelier = samples_of(first) or "rows"
    axis, known, categories = _matched(
        first, given, [axis] if axis else [likelier, other_axis(likelier)]
    )
    if not (annotations := comparable(known, categories)):
        raise ValueError(
            f"These annotations are constant, or name the {axis} one by one, so no block can be "
            "compared with them. Give one whose levels are shared, or that holds numbers."
        )
    return carried.only(axis, annotations)


def _matched(
    first: ResultData, given: Any, axes: list[Axis]
) -> tuple[Axis, dict[Any, Any], list[Any]]:
    import pandas as pd

    labels = dict(zip(AXES, labels_of(first), strict=True))
    if isinstance(given, str | PathLike):
        given = read_sheet(given, [label for axis in axes for label in labels[axis]])
    elif isinstance(given, Mapping):
        lists = all(np.ndim(value) == 1 for value in given.values())
        given = pd.DataFrame(given) if lists else pd.Series(given)
    given = as_pandas(given)
    if is_instance(given, "pandas", "Series"):
        given = given.to_frame("annotation" if given.name is None else given.name)
    if not is_instance(given, "pandas", "DataFrame"):
        return _by_position(given, {axis: len(labels[axis]) for axis in axes})
    in_columns = {
        axis: max((lines_named(ids.tolist(), labels[axis]) for _, ids in given.items()), default=0)
        for axis in axes
    }
    for axis in axes:
        # Labels that repeat can be matched only by their order. But rows may be merely numbered.
        in_order = list(map(key_of, given.index)) == list(map(key_of, labels[axis]))
        if in_order and (in_columns[axis] < len(given) or given.shape[1] == 1):
            return axis, dict(given.items()), []
    shares = {
        axis: max(in_columns[axis], lines_named(given.index, labels[axis])) / len(labels[axis])
        for axis in axes
    }
    axis = max(axes, key=shares.__getitem__)
    if not shares[axis]:
        raise ValueError(
            f"Neither the index nor any column of the annotations holds the labels of X's "
            f"{' or '.join(axes)}. Add the labels or, for one annotation in X's order, pass "
            "series.to_numpy()."
        )
    if shares[axis] < 1:
        warn(f"The annotations name only {shares[axis]:.0%} of X's {axis}. The rest are left out.")
    labelled = first.labels[AXES.index(axis)] is not None
    known = aligned("annotations", given, axis, labels[axis], labelled=labelled, whole=False)
    return axis, known, categories_in(given)


def _by_position(given: Any, lengths: dict[Axis, int]) -> tuple[Axis, dict[Any, Any], list[Any]]:
    if np.ndim(given) != 1:
        raise TypeError(
            "annotations must be a DataFrame, a Series, the path of a sample sheet, or a value "
            f"for each line, not {checks.brief(given)}."
        )
    for axis, length in lengths.items():
        if len(given) == length:
            return axis, {getattr(given, "name", None) or "annotation": given}, []
    counts = " and ".join(f"{length:,} {axis}" for axis, length in lengths.items())
    raise ValueError(
        f"annotations has {len(given):,} values, but X has {counts}. Give one for each."
    )


def masks_of(results: Sequence[ResultData], first: ResultData, axis: Axis) -> Mask:
    """Blocks × lines."""
    masks = [getattr(result.block, f"{axis[:-1]}_mask") for result in results]
    return np.array(masks, bool).reshape(len(results), first.block.matrix_shape[AXES.index(axis)])


def enrichment(results: Sequence[ResultData], first: ResultData, annotations: Annotations) -> Any:
    import pandas as pd

    options, rows = options_of(first), []
    for axis in AXES:
        blocks = masks_of(results, first, axis)
        controls = getattr(options, f"control_{axis}")
        design = [d for d in (controls, getattr(options, f"{axis[:-1]}_strata")) if d]
        # A block lies among the cases, so against the controls any mark of a case would stand out.
        compared = ~np.array(controls) if controls else np.ones(blocks.shape[1], bool)
        for name, annotation in annotations.on(axis).items():
            used = bool(design) and name in annotations.in_design
            used = used or any(_splits_alike(annotation, split) for split in design)
            for number, found in enumerate(matches(annotation, blocks, compared), 1):
                found = [match._replace(pvalue=np.nan) for match in found] if used else found
                rows += [(number, axis[:-1], name, *match) for match in found]
    table = pd.DataFrame(rows, columns=["block", "axis", "annotation", *Match._fields])
    table["adjusted_pvalue"] = holm(table["pvalue"].to_numpy(np.float64))
    by = ["block", "pvalue", "inside"]
    return table.sort_values(by, ascending=[True, True, False], kind="stable", ignore_index=True)


def without_synonyms(known: dict[str, Annotation]) -> dict[str, Annotation]:
    """Of those that split the lines alike, such as a drug's name and its formula, the shortest."""
    kept: dict[bytes, str] = {}
    for name in sorted(known, key=lambda name: sum(len(str(level)) for level in known[name])):
        split = (
            repr(name).encode()
            if is_numeric(known[name])
            else numbered(tuple(known[name])).tobytes()
        )
        kept.setdefault(split, name)
    return {name: values for name, values in known.items() if name in kept.values()}


def _splits_alike(annotation: Annotation, split: tuple[Any, ...]) -> bool:
    return np.array_equal(numbered(tuple(annotation)), numbered(split))


def _significant(table: Any, first: ResultData) -> Any:
    """Those of the samples, if it is known where they are, and they have annotations."""
    samples = samples_of(first)
    own = table[table["axis"] == str(samples)[:-1]]
    table = own if len(own) else table
    return table[table["adjusted_pvalue"] <= first.options["alpha"]]


def best_matches(results: Sequence[ResultData], annotations: Annotations) -> list[str] | None:
    """For each block, such as "24 of 26 liver (tissue; p = 1e-25)". None if none can be tested."""
    if not results or not (annotations.rows or annotations.columns):
        return None
    table = enrichment(results, results[0], annotations)
    if table["pvalue"].isna().all():
        return None
    found = _significant(table, results[0])
    names = [name for axis in AXES for name in without_synonyms(annotations.on(axis))]
    found = found[found["annotation"].isin(names)]
    return [_in_words(found[found["block"] == n]) for n in range(1, len(results) + 1)]


def _in_words(found: Any) -> str:
    if not len(found):
        return "none"
    best = found.iloc[0]
    (name,) = shortened([best["annotation"]], _LONGEST_NAME)
    pvalue = f"p = {best['adjusted_pvalue']:.2g}" if best["adjusted_pvalue"] else "p < 1e-300"
    if not isinstance(best["level"], str):
        medians = best["median_inside"], best["median_outside"]
        return f"median {name} {medians[0]:.4g}, against {medians[1]:.4g} ({pvalue})"
    same = found[(found["annotation"] == best["annotation"]) & (found["axis"] == best["axis"])]
    levels = shortened(list(same["level"][:_MOST_LEVELS]), _LONGEST_NAME)
    others = [f", {n:,} {level}" for n, level in zip(same["inside"][1:], levels[1:], strict=False)]
    count = f"{best['inside']:,} of {best['inside_total']:,}"
    return f"{count} {levels[0]}{''.join(others)} ({name}; {pvalue})"
