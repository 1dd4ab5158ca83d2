"""The options `transform` and `standardize`. Missing cells stay NaN."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_scan._common import Array, Floats, in_pieces, times_two_to
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.partition import Partition, other_axis
from gpu_scan.inputs.values.residuals import pearson_residuals

_ALL_CELLS = Partition()
_STEPS = 2.0**20


def transformed(matrix: Matrix, options: Options, partition: Partition) -> Floats:
    values = matrix.values
    if options.transform == "log":
        values = np.sign(values) * np.log1p(np.abs(values))
    elif options.transform == "rank":
        values = ranked(values, partition)
    elif options.transform == "normal":
        values = normal_scores(ranked(values, partition), partition)
    elif options.on_counts:
        if (negative := values < 0).any():
            flips = "use permute='flip-rows' or 'flip-columns', whichever are samples"
            raise ValueError(
                f"transform={options.transform!r} is for counts, but X holds "
                f"{matrix.first_of(negative)}. Pass the raw counts or, for measurements, "
                f"{'leave transform out' if options.samples else flips}."
            )
        values = pearson_residuals(values, partition, samples=other_axis(partition.within))
    if options.standardize is not None:
        values = standardized(values, partition.along(options.standardize))
    return np.ascontiguousarray(values)


def centred(values: Floats, partition: Partition) -> Floats:
    """Move every part to a mean of 0."""

    def less_mean(table: Floats) -> Floats:
        count = np.maximum(1, np.count_nonzero(~np.isnan(table), axis=1, keepdims=True))
        # Summing in sorted order makes the rounding the same however the part is shuffled.
        return table - np.nansum(np.sort(table, axis=1) / count, axis=1, keepdims=True)

    return partition.mapped(less_mean, values)


def ranked(
    values: Floats, partition: Partition, tie_breaks: Callable[[], NDArray[Any]] | None = None
) -> Floats:
    """Rank within each part. Ties share their mean rank, unless keys are given to break them."""
    length = partition.full_length(values.shape)
    # Keys cost more than ranks, so they are drawn only if there are ties.
    if tie_breaks is not None and any(map(has_ties, partition.tables(values))):
        return partition.mapped(
            lambda table, keys: _ranks(table, length, keys), values, tie_breaks()
        )
    return partition.mapped(lambda table: _ranks(table, length), values)


def normal_scores(ranks: Floats, partition: Partition) -> Floats:
    """Van der Waerden's. They are rounded, since machines differ in their last bits."""
    from scipy.special import ndtri

    return np.rint(ndtri(ranks / (partition.full_length(ranks.shape) + 1)) * _STEPS) / _STEPS


def has_ties(table: Floats) -> bool:
    ordered = np.sort(table, axis=1)
    return bool((ordered[:, 1:] == ordered[:, :-1]).any())


def _ranks(table: Floats, full_length: int, keys: NDArray[Any] | None = None) -> Floats:
    table = np.ascontiguousarray(table)
    length = table.shape[1]
    places = np.broadcast_to(np.arange(1.0, length + 1), table.shape)
    if keys is not None:
        order = np.lexsort((keys, table), axis=1)
    else:
        order = np.argsort(table, axis=1)
        ordered = np.take_along_axis(table, order, axis=1)
        new_value = np.ones(table.shape, bool)
        new_value[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
        del ordered
        if not new_value.all():
            lengths = np.diff(np.flatnonzero(new_value), append=new_value.size)
            places = np.repeat(places[new_value] + (lengths - 1) / 2, lengths).reshape(table.shape)
    ranks = np.empty(table.shape)
    np.put_along_axis(ranks, order, places, axis=1)
    # A short part is stretched to the same centre as a full one.
    missing = np.isnan(table)
    ranks *= (full_length + 1) / (length + 1 - missing.sum(axis=1, keepdims=True))
    ranks[missing] = np.nan
    return ranks


def standardized(values: Floats, partition: Partition = _ALL_CELLS) -> Floats:
    """Give each part mean 0 and variance 1. A constant part becomes zeros."""
    return partition.mapped(_standard_scores, values)


def standardizer(values: Floats) -> Callable[..., Floats]:
    """Give a function that makes `standardized(values)`, afresh or in `out`, with only one sort."""
    constants = _location_and_spread(values.reshape(1, -1))

    def standard(out: Floats | None = None) -> Floats:
        scores = np.empty(values.shape) if out is None else out
        in_pieces(lambda rows: _in_units(values[rows], *constants, out=scores[rows]), values.shape)
        return scores

    return standard


def _standard_scores(table: Floats) -> Floats:
    return _in_units(table, *_location_and_spread(table))


def _in_units(
    table: Floats, exponent: Array, least: Floats, mean: Floats, spread: Floats, out: Array = None
) -> Floats:
    scores = times_two_to(table, exponent, out)
    scores -= least
    scores -= mean
    scores /= spread
    return scores


def _location_and_spread(table: Floats) -> tuple[Array, Floats, Floats, Floats]:
    """Give each row's power of two and, so scaled, its least, its mean above that, and its SD."""
    # Summing in sorted order makes the rounding the same however the part is shuffled.
    ordered = np.array(table, order="C")
    ordered.sort(axis=1)
    # NaN sorts last.
    has_gaps = np.isnan(ordered[:, -1]).any()
    missing = np.isnan(ordered) if has_gaps else np.zeros((len(table), 0), bool)
    count = np.maximum(1, table.shape[1] - np.count_nonzero(missing, axis=1))[:, None]
    ends = np.abs([ordered[:, :1], np.take_along_axis(ordered, count - 1, axis=1)])
    # A power of two scales exactly, and keeps squares from overflowing or vanishing.
    exponent = -np.frexp(ends.max(axis=0))[1]
    times_two_to(ordered, exponent, ordered)
    least, gaps = ordered[:, :1].copy(), missing if missing.size else slice(0)
    ordered -= least
    ordered[gaps] = 0
    mean = ordered.sum(axis=1, keepdims=True) / count
    ordered -= mean
    ordered[gaps] = 0
    ordered **= 2
    spread = np.sqrt(ordered.sum(axis=1, keepdims=True) / count)
    return exponent, least, mean, np.where(spread > 0, spread, 1)
