"""Split the samples (the rows) in two, by the variables that the split explains best.

The LAS score adds up a block's cells, so it likes many variables that each say a little, and its
optimum is often a blend of groups. Here each variable has a shift and a spread of its own, and
the likelihood grows faster than its share of variance explained, so clean splits win.
"""

import numpy as np

from gpu_scan._common import Floats, Mask, Shape
from gpu_scan.stats.block import BlockPosition, log_ways_to_choose

_STEPS = 6
_COST = 1
"""Akaike's penalty, in log-likelihood, for each variable's own shift."""
_MOST_CORRELATION = 0.99
_GRID = 2.0**10
"""Values are rounded to 1 / this, so sums are exact and the split is the same on every machine."""


def best_split(
    standard: Floats, starts: list[BlockPosition], least: Shape, most: Shape
) -> tuple[BlockPosition, float]:
    """Find the best block, and its log-likelihood less the cost of choosing its lines."""
    values, optima = _on_the_grid(np.nan_to_num(standard)), []
    for sign in dict.fromkeys(start.sign for start in starts):
        own = {tuple(start.rows.tolist()): None for start in starts if start.sign == sign}
        rows = np.array([np.isin(np.arange(len(values)), lines) for lines in own])
        for step in range(_STEPS + 1):
            weights, scores = _variables_of(sign * (rows @ values), rows, least[1], most[1])
            if step < _STEPS:
                rows = _samples_of(sign * weights @ values.T, least[0], most[0])
        best = scores.argmax()
        block = BlockPosition(np.flatnonzero(rows[best]), np.flatnonzero(weights[best]), sign)
        optima.append((block, float(scores[best])))
    return max(optima, key=lambda optimum: optimum[1])


def with_its_variables(
    standard: Floats, rows: Mask, signs: tuple[int, ...], least: int, most: int
) -> BlockPosition:
    """Choose the variables that make the best block with just these samples."""
    sums = np.outer(signs, rows @ _on_the_grid(np.nan_to_num(standard)))
    weights, scores = _variables_of(sums, np.tile(rows, (len(signs), 1)), least, most)
    best = scores.argmax()
    return BlockPosition(np.flatnonzero(rows), np.flatnonzero(weights[best]), signs[best])


def _on_the_grid(values: Floats) -> Floats:
    return np.rint(values * _GRID) / _GRID


def _variables_of(sums: Floats, rows: Mask, least: int, most: int) -> tuple[Floats, Floats]:
    """Weigh each split's variables for its discriminant, with 0 for others, and score it."""
    samples, inside = rows.shape[1], rows.sum(axis=1)
    correlations = sums / np.sqrt(inside * (samples - inside))[:, None]
    correlations = correlations.clip(0, _MOST_CORRELATION)
    unexplained = 1 - correlations**2
    order = np.argsort(-sums, axis=1, kind="stable")[:, :most]
    gains = -samples / 2 * np.log(np.take_along_axis(unexplained, order, axis=1)) - _COST
    totals = gains.cumsum(axis=1) - log_ways_to_choose(sums.shape[1])[1 : most + 1]
    chosen = _leading(order, totals, least, sums.shape[1])
    weights = np.maximum(_on_the_grid(correlations / unexplained), 1 / _GRID)
    scores = totals[:, least - 1 :].max(axis=1) - log_ways_to_choose(samples)[inside]
    return weights * chosen, scores


def _samples_of(discriminants: Floats, least: int, most: int) -> Mask:
    """Cut each discriminant where the two sides' means explain the most, and take the top."""
    samples, counts = discriminants.shape[1], np.arange(1, most + 1)
    order = np.argsort(-discriminants, axis=1, kind="stable")[:, :most]
    totals = np.take_along_axis(discriminants, order, axis=1).cumsum(axis=1)
    totals -= counts * discriminants.mean(axis=1, keepdims=True)
    return _leading(order, totals / np.sqrt(counts * (samples - counts)), least, samples)


def _leading(order: np.ndarray, merits: Floats, least: int, length: int) -> Mask:
    """Choose the first lines of each order, as many as have the most merit."""
    counts = least + merits[:, least - 1 :].argmax(axis=1)
    chosen = np.zeros((len(order), length), bool)
    np.put_along_axis(chosen, order, np.arange(order.shape[1]) < counts[:, None], axis=1)
    return chosen
