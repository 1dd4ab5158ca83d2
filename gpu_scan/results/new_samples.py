"""Match a second matrix to the one that was tested; place its samples, or test the blocks in it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Integers, voiced, warn
from gpu_scan._console import listed
from gpu_scan.inputs import checks
from gpu_scan.inputs.annotations import annotations_of
from gpu_scan.inputs.facts import Facts
from gpu_scan.inputs.frames import as_pandas, is_annotated, is_instance
from gpu_scan.inputs.labels import AxisLabels, Ids, align
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.partition import AXES, other_axis
from gpu_scan.inputs.sample_table import SampleTable
from gpu_scan.inputs.strata import checked_strata, codes_of, strata_for
from gpu_scan.results.data import ResultData, axis_of, lines_of, options_of, samples_of
from gpu_scan.results.enrichment import masks_of
from gpu_scan.search.philox import key_from, random_order
from gpu_scan.stats.enrichment import holm
from gpu_scan.stats.placing import Placer
from gpu_scan.stats.replication import Cohort

_FEWEST_TO_RANK, _MOST_TO_RANK = 10, 3000
_OFF_THE_SCALE = 0.5
"""Of the new values. About a tenth lie outside the stored quantiles, on the same platform."""


def placer_for(blocks: Sequence[ResultData], first: ResultData, matrix: Matrix) -> Placer | None:
    """Fit what `predict` needs, if the test knew where the samples are."""
    if (samples := samples_of(first)) is None:
        return None
    variables = AXES.index(other_axis(samples))
    strongest = [lines_of(block)[variables].surest_members() for block in blocks]
    values = matrix.values if samples == "rows" else matrix.values.T
    members, counts = masks_of(blocks, first, samples), options_of(first).on_counts
    return Placer.fitted(values, members, strongest, counts=counts)


def matched(first: ResultData, X: Any) -> tuple[SampleTable, Integers]:
    """Give the new samples, and the place in them of each variable that was tested, or -1."""
    if (samples := samples_of(first)) is None:
        raise ValueError(
            "This test did not know which axis holds the samples. Find the blocks with biclusters, "
            "or with controls or flips."
        )
    tested = axis_of(first, other_axis(samples))
    if is_instance(X, "pandas", "Series"):
        X, samples = X.to_frame(), "columns"
    elif (
        not isinstance(X, str)
        and len(np.shape(X) if isinstance(X, list) else getattr(X, "shape", ())) == 1
    ):
        X, samples = np.reshape(X, (1, -1)) if isinstance(X, list) else X.reshape(1, -1), "rows"
    table = SampleTable.of(X := as_pandas(X), "rows" if is_annotated(X) else samples)
    if tested.numbered or table.variables.numbered:
        return table, _by_position(table, tested)
    places = _by_label(table.variables, tested)
    if (places < 0).all() and (places := _by_label(table.samples, tested)).max() >= 0:
        return SampleTable.of(X, table.variables.axis), places
    if (places < 0).all():
        raise ValueError(
            f"X_new has none of the variables that were tested. Those are called "
            f"{listed(list(tested.labels), repr)}, and its own "
            f"{listed(list(table.variables.labels), repr)}. Spell them alike."
        )
    return table, places


def _by_position(table: SampleTable, tested: AxisLabels) -> Integers:
    if len(table.variables) != len(tested):
        raise ValueError(
            f"X_new has {len(table.variables):,} {table.variables.axis}, but {len(tested):,} "
            "variables were tested. With no labels on both, it needs the same ones, in order."
        )
    if not (tested.numbered and table.variables.numbered):
        warn(
            "Only one of the two matrices has labelled variables, so they were matched by position."
        )
    return np.arange(len(tested))


def _by_label(new: AxisLabels, tested: AxisLabels) -> Integers:
    """A label that repeats names no one variable, unless all are in the same order."""
    places = align("X_new", "dict", [Ids(new.labels)], tested, whole=False).places
    found = np.array([own[0] if len(own) == 1 else -1 for own in places])
    return np.where(np.bincount(found + 1)[found + 1] == 1, found, -1)


def scores_in(table: SampleTable, places: Integers, placer: Placer) -> Floats:
    return np.concatenate([placer.scores(piece) for piece in table.pieces(places)])


def new_scores(first: ResultData, placer: Placer | None, X: Any, same_platform: bool) -> Any:
    import pandas as pd

    table, places = matched(first, X)
    if placer is None:
        raise ValueError(
            "These results were saved before gpu_scan could place new samples. Run the search "
            "again, with their seed and options."
        )
    places = places[placer.variables]
    if len(absent := np.flatnonzero(places < 0)):
        left = (placer.shifts[:, places >= 0] != 0).sum(axis=1) / (placer.shifts != 0).sum(
            axis=1
        ).clip(1)
        names = axis_of(first, other_axis(samples_of(first) or "rows")).labels
        warn(
            f"X_new lacks {len(absent):,} of the {len(places):,} variables that place a sample, or "
            f"has them twice: {listed([names[i] for i in placer.variables[absent]], repr)}. The "
            f"others stand in, and each block keeps at least {left.min(initial=1):.0%} of its own."
        )
    placer, places = placer.only(places >= 0), places[places >= 0]
    some = np.sort(random_order(len(table.samples), key_from(first.seed))[:_MOST_TO_RANK])
    if not len(places):
        scores = np.full((len(table.samples), len(placer.shifts)), np.nan)
    else:
        scores = scores_in(
            table, places, _on_its_scale(placer, table.dense(places, some), same_platform)
        )
    blocks = pd.RangeIndex(1, scores.shape[1] + 1, name="block")
    return pd.DataFrame(scores, pd.Index(table.samples.labels, tupleize_cols=False), blocks)


def _on_its_scale(placer: Placer, values: Floats, same_platform: bool) -> Placer:
    if placer.mean_counts is not None:
        _refuse_unless_counts(values)
    if not same_platform:
        if len(values) < _FEWEST_TO_RANK:
            raise ValueError(
                f"same_platform=False ranks the new samples among themselves, which takes at least "
                f"{_FEWEST_TO_RANK}, and X_new has {len(values)}. Give more, or put them on the "
                "first matrix's scale."
            )
        return placer.ranked_among(values)
    outside = (values < placer.quantiles[:, 0]) | (values > placer.quantiles[:, -1])
    if (
        placer.mean_counts is None
        and (share := outside.sum() / max(1, np.isfinite(values).sum())) > _OFF_THE_SCALE
    ):
        warn(
            f"{share:.0%} of the new values lie outside the usual range of their variables. If "
            "they are in other units, or from another platform, use same_platform=False."
        )
    return placer


def _refuse_unless_counts(values: Floats) -> None:
    if (values < 0).any():
        raise ValueError(
            "The blocks were found in counts, but X_new has values below 0. Give its raw counts."
        )
    if (values > np.floor(values)).any():
        warn(
            "The blocks were found in counts, but X_new has fractions. If it is logged, undo that."
        )


def replication(
    blocks: Sequence[ResultData],
    first: ResultData,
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
    some = np.sort(random_order(len(lines), key_from(seed))[:most])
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
    frame = pd.DataFrame(
        {
            "block": np.arange(1, len(own) + 1),
            "variables": [len(cohort.usable(variables)) for variables in own],
            "together_pvalue": holm(together),
            "apart_pvalue": holm(np.array(list(map(cohort.apart, own)))),
        }
    )
    frame.attrs = {"caveats": voiced(caveats), "samples": len(some), "seed": seed}
    return frame


def _seen_before(tested: AxisLabels, new: AxisLabels) -> list[str]:
    """Labels that repeat are classes, and name no sample."""
    are_names = all(not a.numbered and len(a.keys) == len(a) for a in (tested, new))
    if not are_names or not (both := sorted(tested.keys & new.keys)):
        return []
    return [
        f"{len(both):,} samples have the same name in both cohorts: {listed(both, repr)}. If they "
        "are the same samples, the p-values are too small. Leave them out of X_new."
    ]
