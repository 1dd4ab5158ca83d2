"""The options `transform` and `standardize`. Missing cells stay NaN."""

from collections.abc import Callable

import numpy as np

from gpu_scan._common import Array
from gpu_scan.inputs.groups import as_groups, from_groups


def transformed(
    values: Array, transform: str | None, standardize: str | None, permute: str
) -> Array:
    if transform == "log":
        values = np.sign(values) * np.log1p(np.abs(values))
    elif transform == "rank":
        values = ranked(values, permute)
    if standardize is not None:
        values = standardized(values, standardize)
    return np.ascontiguousarray(values)


def ranked(values: Array, scheme: str, tie_breaks: Callable[[], Array] | None = None) -> Array:
    """Ranks within each group. Ties share their mean rank, unless keys are given to break them."""
    groups = np.ascontiguousarray(as_groups(values, scheme))
    length = groups.shape[1]
    places = np.broadcast_to(np.arange(1.0, length + 1), groups.shape)
    order = np.argsort(groups, axis=1)
    ordered = np.take_along_axis(groups, order, axis=1)
    new_value = np.ones(groups.shape, bool)
    new_value[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    if not new_value.all():
        if tie_breaks is None:
            run = np.cumsum(new_value).reshape(groups.shape) - 1
            places = (places[new_value] + (np.bincount(run.ravel()) - 1) / 2)[run]
        else:
            order = np.lexsort((as_groups(tie_breaks(), scheme), groups), axis=1)
    ranks = np.empty(groups.shape)
    np.put_along_axis(ranks, order, places, axis=1)
    # A group with gaps is stretched to the same centre as a full one.
    missing = np.isnan(groups)
    ranks *= (length + 1) / (length + 1 - missing.sum(axis=1, keepdims=True))
    ranks[missing] = np.nan
    return from_groups(ranks, scheme, values.shape)


def standardized(values: Array, scheme: str) -> Array:
    """Mean 0 and variance 1 in each group. A constant group becomes zeros."""
    groups = as_groups(values, scheme)
    # Summing in sorted order makes the rounding the same however the group is shuffled.
    ordered = np.array(groups, order="C")
    ordered.sort(axis=1)
    count = np.maximum(1, np.count_nonzero(~np.isnan(ordered), axis=1))[:, None]
    # A power of two scales exactly, and keeps squares from overflowing or vanishing.
    exponent = -np.frexp(np.fmax.reduce(np.abs(ordered), axis=1, keepdims=True))[1]
    np.ldexp(ordered, exponent, out=ordered)
    least = ordered[:, :1].copy()
    ordered -= least
    mean = np.nansum(ordered, axis=1, keepdims=True) / count
    ordered -= mean
    ordered **= 2
    spread = np.sqrt(np.nansum(ordered, axis=1, keepdims=True) / count)
    del ordered
    scores = np.ldexp(groups, exponent)
    scores -= least
    scores -= mean
    scores /= np.where(spread > 0, spread, 1)
    return from_groups(scores, scheme, values.shape)
