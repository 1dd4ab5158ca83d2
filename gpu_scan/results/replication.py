"""Test each block in a second cohort."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_scan._common import Integers, warned
from gpu_scan._console import listed
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.arrays.sample_table import SampleTable
from gpu_scan.inputs.design.strata import checked_strata, codes_of, strata_for
from gpu_scan.inputs.labels.alignment import AxisLabels
from gpu_scan.inputs.labels.annotations import annotations_of
from gpu_scan.inputs.labels.facts import Facts
from gpu_scan.inputs.options import SIGNS
from gpu_scan.inputs.partition import other_axis
from gpu_scan.results.data import ResultData, axis_of, options_of, samples_of
from gpu_scan.results.enrichment import masks_of
from gpu_scan.results.new_samples import (
    OFF_THE_SCALE,
    matched,
    scores_in,
    share_off_the_scale,
    some_samples,
)
from gpu_scan.search.philox import key_from
from gpu_scan.stats.enrichment import holm
from gpu_scan.stats.placing import CUT, Placer
from gpu_scan.stats.replication import Cohort


def replication(
    blocks: Sequence[ResultData],
    first: ResultData,
    placer: Placer | None,
    X: Any,
    strata: Any,
    count: int,
    most: int,
    seed: int,
) -> Any:
    import pandas as pd

    table, places = matched(first, X)
    lines, samples = table.samples, samples_of(first) or "rows"
    facts = Facts(lines, carried=annotations_of(X, lines.axis) if strata is not None else {})
    batches, caveats = strata_for(checked_strata(lines.axis, strata, "strata"), facts)
    some = some_samples(table, seed, most)
    shared = np.flatnonzero(places >= 0)
    checks.fits_in_memory((len(some), len(shared)), "heavy", "Give a smaller subsample=.")
    values = table.dense(places[shared], some)
    codes = codes_of(batches and tuple(batches[i] for i in some))
    counts = options_of(first).on_counts and Matrix(values).holds_counts
    cohort = Cohort(values, counts, codes, key_from(seed))
    own = [np.flatnonzero(mask[shared]) for mask in masks_of(blocks, first, other_axis(samples))]
    caveats += _seen_before(axis_of(first, samples), lines) + cohort.caveats(own, "new")
    if len(shared) < len(places):
        caveats.append(
            f"X_new lacks {len(places) - len(shared):,} of the {len(places):,} variables. Each "
            "block is tested on those that it has."
        )
    together = np.array([cohort.together(v, count, stream) for stream, v in enumerate(own)])
    signs = (SIGNS[result.block.direction][0] for result in blocks)
    # A batch would move the scores, and so decide who is placed.
    placed = _placed(table, places, placer, seed) if placer and codes is None else None
    frame = pd.DataFrame(
        {
            "block": np.arange(1, len(own) + 1),
            "pvalue": holm(np.array(list(map(cohort.has_a_group, own, signs)))),
            "placed": pd.array([None] * len(own) if placed is None else placed, "Int64"),
            "variables": [len(cohort.usable(variables)) for variables in own],
            "together_pvalue": holm(together),
            "apart_pvalue": holm(np.array(list(map(cohort.apart, own)))),
        }
    )
    frame.attrs = {"caveats": warned(caveats), "samples": len(some), "seed": seed}
    return frame


def _placed(table: SampleTable, places: Integers, placer: Placer, seed: int) -> Integers | None:
    """Count the samples that `predict` would place, if they look to be from the same platform."""
    places = places[placer.variables]
    if (places < 0).all() or placer.cannot_be_centred(places[None] >= 0).any():
        return None
    whole, kept = placer, places >= 0
    placer, values = placer.only(kept), table.dense(places[kept], some_samples(table, seed))
    present = np.zeros((len(values), len(kept)), bool)
    present[:, kept] = ~np.isnan(values)
    if placer.mean_counts is None:
        alike = share_off_the_scale(placer, values) <= OFF_THE_SCALE
    else:
        alike = Matrix(values).holds_counts
    if not alike or whole.cannot_be_centred(present).any():
        return None
    return np.count_nonzero(scores_in(table, places[kept], placer) > CUT, axis=0)


def _seen_before(tested: AxisLabels, new: AxisLabels) -> list[str]:
    """Labels that repeat are classes, and name no sample."""
    are_names = all(not a.numbered and len(a.keys) == len(a) for a in (tested, new))
    if not are_names or not (both := sorted(tested.keys & new.keys)):
        return []
    return [
        f"{len(both):,} samples have the same name in both cohorts: {listed(both, repr)}. If they "
        "are the same samples, the p-values are too small. Leave them out of X_new."
    ]
