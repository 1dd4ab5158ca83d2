"""Hartigan and Hartigan's (1985) test of whether values have more than one mode.

The dip is half the greatest gain, over all levels of density, from holding the mass above that
level in two intervals and not in one (Müller and Sawitzki, 1991).
"""

import functools
import math

import numpy as np

from gpu_scan._common import Floats, pieces
from gpu_scan.search.philox import CELLS, words

DRAWS = 3999
_LEVELS = 1.25 ** np.arange(-18, 10)
"""The density levels that are tried first, for values of standard deviation 1."""
_FINER = 1.25 ** np.linspace(-1, 1, 9), 1.25 ** np.linspace(-1 / 4, 1 / 4, 7)
_MOST_SIMULATED = 500
"""The largest sample size simulated. Beyond it, the null of √n × dip hardly changes."""


def dips(values: Floats) -> Floats:
    """Give the dip of each row."""
    ordered = np.sort(values, axis=1)
    spreads = ordered.std(axis=1, keepdims=True)
    ordered = (ordered - ordered[:, :1]) / np.where(spreads > 0, spreads, 1)
    best = np.ones((len(values), 1))
    for multiples in _LEVELS, *_FINER:
        gains = np.column_stack([_gain(ordered, best * multiple) for multiple in multiples])
        best = best * multiples[gains.argmax(axis=1), None]
    return gains.max(axis=1) / 2


def _gain(ordered: Floats, level: Floats) -> Floats:
    count = ordered.shape[1]
    excess = np.arange(count) / count - level * ordered
    # The best interval that ends at or before each value, and that begins at or after it.
    before = np.maximum.accumulate(excess - np.minimum.accumulate(excess, axis=1), axis=1)
    after = np.maximum.accumulate(excess[:, ::-1], axis=1)[:, ::-1] - excess
    return (before[:, :-1] + after[:, 1:]).max(axis=1) - before[:, -1] + 1 / count


@functools.cache
def _uniform_dips(count: int) -> Floats:
    """Simulate dips of the uniform, which has the largest of any unimodal distribution."""
    draws = words(np, count, 0, np.arange(DRAWS), CELLS, (0, 0)).astype(np.float64)
    return np.concatenate([dips(draws[rows]) for rows in pieces((DRAWS, 8 * count))])


def dip_pvalue(values: Floats) -> float:
    if len(values) < 4:
        return 1.0
    simulated = min(len(values), _MOST_SIMULATED)
    dip = dips(values[None])[0] * math.sqrt(len(values) / simulated)
    return float((1 + np.sum(_uniform_dips(simulated) >= dip - 1e-9)) / (1 + DRAWS))
