"""Match a second matrix to the one that was tested, and place its samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Integers, warn
from gpu_scan._console import listed
from gpu_scan.inputs.arrays.libraries import as_pandas, is_annotated, is_sparse
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.arrays.sample_table import SampleTable
from gpu_scan.inputs.labels.alignment import AxisLabels, Ids, align
from gpu_scan.inputs.labels.vectors import Vector, as_vector
from gpu_scan.inputs.partition import AXES, other_axis
from gpu_scan.results.data import ResultData, axis_of, lines_of, options_of, samples_of
from gpu_scan.results.enrichment import masks_of
from gpu_scan.search.philox import key_from, random_order
from gpu_scan.stats.placing import Placer

_FEWEST_TO_RANK, _MOST_TO_RANK = 10, 3000
OFF_THE_SCALE = 0.5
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
    if one := _one_sample(X):
        import pandas as pd

        index = one.index and pd.Index(one.index.values, tupleize_cols=False)
        X, samples = pd.Series(one.values, index, name=one.name).to_frame(), "columns"
    table = SampleTable.of(X := as_pandas(X), "rows" if is_annotated(X) else samples)
    if (tested.numbered or table.variables.numbered) and not _are_numbers(table.variables, tested):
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


def _one_sample(X: Any) -> Vector | None:
    has_rows = isinstance(X, list | tuple) and any(map(np.ndim, X[:1]))
    return None if has_rows or isinstance(X, Matrix) else as_vector(X)


def _are_numbers(new: AxisLabels, tested: AxisLabels) -> bool:
    """Say whether one has the other's numbers as its labels, in another order or with gaps."""
    if tested.numbered:
        return not new.numbered and new.keys <= tested.keys
    return new.labelled and tested.keys <= new.keys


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


def scores_in(
    table: SampleTable, places: Integers, placer: Placer, samples: Integers | None = None
) -> Floats:
    return np.concatenate([placer.scores(piece) for piece in table.pieces(places, samples)])


def new_scores(first: ResultData, placer: Placer | None, X: Any, same_platform: bool) -> Any:
    import pandas as pd

    table, places = matched(first, X)
    if placer is None:
        raise ValueError(
            "These results were saved before gpu_scan could place new samples. Run the search "
            "again, with their seed and options."
        )
    places = places[placer.variables]
    if placer.cannot_be_centred(places[None] >= 0).any():
        raise ValueError(_too_few_others(int((places >= 0).sum()), len(places)))
    if len(absent := np.flatnonzero(places < 0)):
        used = placer.shifts != 0
        left = used[:, places >= 0].sum(axis=1) / used.sum(axis=1).clip(1)
        names = axis_of(first, other_axis(samples_of(first) or "rows")).labels
        warn(
            f"X_new lacks {len(absent):,} of the {len(places):,} variables that place a sample, or "
            f"has them twice: {listed([names[i] for i in placer.variables[absent]], repr)}. The "
            f"others stand in, and each block keeps at least {left.min(initial=1):.0%} of its own."
        )
    if len(absent) == len(places):
        scores = np.full((len(table.samples), len(placer.shifts)), np.nan)
    else:
        scores = _scores_of_those_with_a_level(table, places, placer, first.seed, same_platform)
    blocks = pd.RangeIndex(1, scores.shape[1] + 1, name="block")
    return pd.DataFrame(scores, pd.Index(table.samples.labels, tupleize_cols=False), blocks)


def _scores_of_those_with_a_level(
    table: SampleTable, places: Integers, placer: Placer, seed: int, same_platform: bool
) -> Floats:
    """Give NaN to a sample whose missing cells leave too few variables outside the blocks."""
    kept, scores, lacking, without = places >= 0, [], 0, 0
    own = (placer.shifts[(placer.shifts[:, kept] != 0).any(axis=1)] != 0).T.astype(np.int64)
    some = table.dense(places[kept], some_samples(table, seed))
    scaled = _on_its_scale(placer.only(kept), some, same_platform)
    for piece in table.pieces(places[kept]):
        scores.append(scaled.scores(piece))
        if np.isnan(piece.data if is_sparse(piece) else piece).any():
            present = np.zeros((piece.shape[0], len(kept)), bool)
            present[:, kept] = ~np.isnan(piece.toarray() if is_sparse(piece) else piece)
            scores[-1][unplaced := placer.cannot_be_centred(present)] = np.nan
            lacking += int(unplaced.sum())
            without += int(((present @ own).min(axis=1, initial=1) == 0)[~unplaced].sum())
    if lacking == len(table.samples):
        raise ValueError(_too_few_others(int((~np.isnan(some)).sum(axis=1).max()), len(kept)))
    if lacking:
        warn(
            f"{lacking:,} of the new samples are missing too many cells outside the blocks' own "
            "variables, which give a sample's baseline. They score NaN, and are not placed."
        )
    if without:
        warn(
            f"{without:,} of the new samples are missing all of a block's variables, so they are "
            "not placed in it. If gaps are values under a limit of detection, fill in that limit."
        )
    return np.concatenate(scores)


def some_samples(table: SampleTable, seed: int, most: int = _MOST_TO_RANK) -> Integers:
    return np.sort(random_order(len(table.samples), key_from(seed))[:most])


def _too_few_others(present: int, every: int) -> str:
    return (
        f"X_new has only {present:,} of the {every:,} variables that place a sample, and too few "
        "outside the blocks. A sample is scored against its own mean in those, so a panel of a "
        "block's markers cannot place it. Give all the variables that were tested."
    )


def share_off_the_scale(placer: Placer, values: Floats) -> float:
    outside = (values < placer.quantiles[:, 0]) | (values > placer.quantiles[:, -1])
    return float(outside.sum() / max(1, np.isfinite(values).sum()))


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
    is_counts = placer.mean_counts is not None
    if not is_counts and (share := share_off_the_scale(placer, values)) > OFF_THE_SCALE:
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
