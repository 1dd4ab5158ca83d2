"""Test whether samples' mean scores have a longer high tail than a smooth module's would.

A group of under about a third of the samples gives them one. The dip cannot see so small a group.
"""

from collections.abc import Iterator

import numpy as np

from gpu_scan._common import Array, Floats, pieces
from gpu_scan.search.philox import CELLS, words
from gpu_scan.stats.dip import DRAWS

_HALF_A_TWIN = 2000
"""Samples drawn for a twin. Each is also mirrored, so that a twin with no ties has no skew."""
_MARGIN, _MANY_SAMPLES = 0.3, 1000
"""The allowance for a real module's departure from its twin. It is given in full from
`_MANY_SAMPLES` on, where a slight departure would be significant, and pro rata below that."""
_MOST_VARIABLES, _LARGEST_LOADING, _BISECTIONS = 200, 0.995, 8


def small_group_pvalue(values: Floats, twin: Floats) -> float:
    """Test the samples' mean scores against those of a `smooth_twin`.

    They must be skewed. With ties the twin is skewed too, so they must also be more skewed than it,
    or have their tail in more of a clump.
    """
    if len(values) < 4 or not values.std():
        return 1.0
    margin = _MARGIN * min(1, len(values) / _MANY_SAMPLES)
    expected = max(0.0, float(_moment(twin, 3))) + margin
    unlike_the_twin = 2 * min(_skew_pvalue(values, expected), _clump_pvalue(values, twin, margin))
    return min(1.0, max(_skew_pvalue(values, 0), unlike_the_twin))


def _standard(values: Floats) -> Floats:
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred / centred.std(axis=-1, keepdims=True).clip(1e-12)


def _moment(values: Floats, order: int) -> Floats:
    return np.mean(_standard(values) ** order, axis=-1)


def _draws(count: int) -> Iterator[Array]:
    """Yield DRAWS rows of so many random words, a few rows at a time."""
    for part in pieces((DRAWS, 8 * count)):
        yield words(np, count, 1, np.arange(DRAWS)[part], CELLS, (0, 0))


def _skew_pvalue(values: Floats, expected: float) -> float:
    """Compare the sum of s³ - 3s, for the standardised values s, with its sums under random signs.

    The term 3s takes away what centring adds to the cubes, and the `expected` skewness is taken
    from each term. With signs, one or two outliers cannot make the p-value small.
    """
    standard = _standard(values)
    terms = standard**3 - 3 * standard - expected
    # A flip leaves the sum as high only if the flipped terms add to 0 or less.
    reached = sum(np.count_nonzero((bits & 1) @ terms <= 1e-9) for bits in _draws(len(terms)))
    return float((1 + reached) / (1 + DRAWS))


def _clump_pvalue(values: Floats, twin: Floats, margin: float) -> float:
    """Compare kurtosis less squared skewness with that of as many of the twin's values.

    It is 3 for normal values, more for a smooth tail, and 1 for two tight clumps (Pearson, 1916).
    """

    def spread_of_the_tail(rows: Floats) -> Floats:
        standard = _standard(rows)
        cubes = standard * standard * standard
        return np.mean(cubes * standard, axis=-1) - np.mean(cubes, axis=-1) ** 2

    if (observed := spread_of_the_tail(values) + margin) >= 3:
        return 1.0
    drawn = (twin[bits * len(twin) >> 32] for bits in _draws(len(values)))
    reached = sum(np.count_nonzero(spread_of_the_tail(rows) <= observed) for rows in drawn)
    return float((1 + reached) / (1 + DRAWS))


def smooth_twin(scores: Floats) -> Floats:
    """Give the samples' total scores in a twin of these normal scores that has no group.

    The twin has one normal factor, the same ties, and as much correlation. Ties at a floor shorten
    the low tail of its totals.
    """
    from scipy.special import ndtr, ndtri

    scores = np.nan_to_num(scores[:, :: -(-scores.shape[1] // _MOST_VARIABLES)])
    ordered, centred = np.sort(scores, axis=0), scores - scores.mean(axis=0)
    totals, squares = centred.sum(axis=1), np.square(centred).sum(axis=0)
    shape = (totals @ centred - squares).clip(0) / squares.clip(1e-9)
    factor = ndtri((np.arange(_HALF_A_TWIN) + 0.5) / _HALF_A_TWIN)[:, None]
    uniform = words(np, len(shape), 2, np.arange(_HALF_A_TWIN), CELLS, (0, 0))
    noise = ndtri((uniform + 0.5) / 2**32)

    def twin_totals(strength: float) -> Floats:
        loadings = (strength * shape / max(shape.mean(), 1e-9)).clip(max=_LARGEST_LOADING)
        latent = factor * loadings + noise * np.sqrt(1 - loadings**2)
        ranks = (ndtr(np.vstack([latent, -latent])) * len(ordered)).astype(np.int64)
        return np.take_along_axis(ordered, ranks.clip(max=len(ordered) - 1), axis=0).sum(axis=1)

    low, high = 0.0, 2.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if twin_totals(middle).var() < totals.var() else (low, middle)
    return twin_totals(high)
