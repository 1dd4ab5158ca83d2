"""Write the blocks into an AnnData."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_scan._common import Integers, Mask, warned
from gpu_scan._console import listed
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.libraries import is_instance
from gpu_scan.inputs.labels.alignment import AxisLabels, Ids, align
from gpu_scan.inputs.labels.carried import WRITTEN_BY_US, written_by_us
from gpu_scan.inputs.partition import Axis, other_axis
from gpu_scan.results.data import ResultData, axis_of, samples_of
from gpu_scan.results.enrichment import masks_of
from gpu_scan.running.versions import Record

VERSION = 2


def refuse_unless_anndata(adata: Any) -> None:
    if not is_instance(adata, "anndata", "AnnData"):
        raise TypeError(f"adata must be an AnnData, not {checks.brief(adata)}.")


def annotate(
    adata: Any,
    key: str,
    results: Sequence[ResultData],
    first: ResultData,
    record: Record,
    predicted: Mask | None,
) -> None:
    """Write the blocks, or their `predicted` samples. Nothing is written unless all can be."""
    if not isinstance(key, str) or not key or "/" in key:
        raise ValueError(f"key must be a name with no slash, not {checks.brief(key)}.")
    earlier = list(written_by_us(adata.uns).get(key, {}).get("columns", ()))
    suffix = "" if predicted is None else "_predicted"
    names = [f"{key}_{number}{suffix}" for number in range(1, len(results) + 1)]
    taken = [n for n in names if n not in earlier and (n in adata.obs or n in adata.var)]
    taken += [key] * (key in adata.uns and key not in written_by_us(adata.uns))
    if taken:
        raise ValueError(
            f"adata already has {listed(taken, repr)}, which would be lost. Give another key=."
        )
    marks = {} if predicted is None else {"obs": predicted}
    for part, (axis, places) in zip(
        ("obs", "var"), () if marks else _matched(adata, first), strict=False
    ):
        # The place -1, of a line that was not tested, reads the False at the end.
        marks[part] = np.pad(masks_of(results, first, axis), ((0, 0), (0, 1)))[:, places]
    for part in "obs", "var":
        table = getattr(adata, part).drop(columns=earlier, errors="ignore")
        setattr(adata, part, table.assign(**dict(zip(names, marks.get(part, ()), strict=False))))
    # As text, since .h5ad files cannot hold None, or lists of records.
    entry = {"format": WRITTEN_BY_US, "format_version": VERSION, "record": json.dumps(record)}
    entry["predicted"] = predicted is not None
    adata.uns[key] = entry | {"columns": np.array(names, object) if names else np.array([], int)}


def _matched(adata: Any, first: ResultData) -> list[tuple[Axis, Integers]]:
    """Give, for `obs` and for `var`, the result's axis and each line's place on it."""
    samples = samples_of(first) or "rows"
    # An AnnData that was tested gave its own names, with `obs` on the rows.
    likelier = "rows" if first.labels[0] else samples
    ways = []
    for axes in (likelier, other_axis(likelier)), (other_axis(likelier), likelier):
        names = adata.obs_names, adata.var_names
        found = [_places(list(n), axis_of(first, a)) for n, a in zip(names, axes, strict=True)]
        if found[0] and found[1]:
            by_axis = [(axes[0], found[0][0]), (axes[1], found[1][0])]
            ways.append((found[0][1] + found[1][1], by_axis))
    if not ways:
        raise ValueError(
            "The names of adata's observations and variables do not match the labels of the matrix "
            "that was tested, or they repeat. Pass the AnnData that it came from, or a part of it."
        )
    doubts, matched = min(ways, key=lambda way: len(way[0]))
    if ways[1:] and len(ways[0][0]) == len(ways[1][0]) and likelier != samples:
        doubts.append(
            "The names of adata fit the matrix that was tested either way round, and obs was taken "
            "for its rows. If it was transposed, give obs and var names of their own first."
        )
    warned(doubts)
    return matched


def _places(names: list[str], lines: AxisLabels) -> tuple[Integers, list[str]] | None:
    """Give each name's line, or -1, with any doubts. One set may be a part of the other."""
    alignment = align("adata", "AnnData", [Ids(names)], lines, whole=False)
    doubts = [doubt.message for doubt in alignment.doubts]
    if lines.numbered and len(names) == len(lines) and not (lines.labelled and alignment.share):
        if lines.labelled and all(name.isdecimal() for name in map(str, names)):
            return None  # They are other numbers than those that were tested.
        reordered = (
            f"The {lines.axis} that were tested had no labels, so adata was marked in its present "
            "order. If it has been reordered since, the marks are wrong: test adata itself."
        )
        return np.arange(len(names)), [reordered] * bool(doubts)
    entries = [place for found in alignment.places for place in found]
    tested = [line for line, found in enumerate(alignment.places) if found]
    if not len(set(entries)) == len(entries) == len(tested) == min(len(names), len(lines)):
        return None
    places = np.full(len(names), -1)
    places[entries] = tested
    return places, doubts
