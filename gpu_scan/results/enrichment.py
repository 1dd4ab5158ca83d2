"""The blocks against annotations: as a table, and each block's best match in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_scan._common import Mask
from gpu_scan._console import shortened
from gpu_scan.inputs.design.strata import numbered
from gpu_scan.inputs.design.subjects import units_of
from gpu_scan.inputs.labels.carried import Annotation, Annotations, is_numeric
from gpu_scan.inputs.partition import AXES, Axis
from gpu_scan.results.data import ResultData, options_of, samples_of
from gpu_scan.stats.enrichment import Match, holm, matches

_MOST_LEVELS = 3
"""In the words for one block."""
_LONGEST_NAME = 24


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
        units, lines = units_of(options).line_maps[AXES.index(axis)], np.arange(len(compared))
        for name, annotation in annotations.on(axis).items():
            used = bool(design) and name in annotations.in_design
            used = used or any(_splits_alike(annotation, split) for split in design)
            # A subject counts once, and not at all if its samples differ in this annotation.
            counted = units.firsts(len(lines))[~units.are_mixed(annotation)]
            tested = compared & np.isin(lines, counted)
            for number, found in enumerate(matches(annotation, blocks, tested), 1):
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
        column = known[name]
        split = repr(name).encode() if is_numeric(column) else numbered(tuple(column)).tobytes()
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
    # Shortened together, so that two blocks' classes cannot read alike.
    levels = [level for level in table["level"].unique() if isinstance(level, str)]
    short = dict(zip(levels, shortened(levels, _LONGEST_NAME), strict=True))
    return [_in_words(found[found["block"] == n], short) for n in range(1, len(results) + 1)]


def _in_words(found: Any, short: dict[str, str]) -> str:
    if not len(found):
        return "none"
    best = found.iloc[0]
    (name,) = shortened([best["annotation"]], _LONGEST_NAME)
    pvalue = f"p = {best['adjusted_pvalue']:.2g}" if best["adjusted_pvalue"] else "p < 1e-300"
    if not isinstance(best["level"], str):
        medians = best["median_inside"], best["median_outside"]
        return f"median {name} {medians[0]:.4g}, against {medians[1]:.4g} ({pvalue})"
    same = found[(found["annotation"] == best["annotation"]) & (found["axis"] == best["axis"])]
    levels = [short[level] for level in same["level"][:_MOST_LEVELS]]
    others = [f", {n:,} {level}" for n, level in zip(same["inside"][1:], levels[1:], strict=False)]
    count = f"{best['inside']:,} of {best['inside_total']:,}"
    return f"{count} {levels[0]}{''.join(others)} ({name}; {pvalue})"
