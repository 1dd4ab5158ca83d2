"""One matrix of each simulation of `find_blocks`."""

import numpy as np

import gpu_scan as gs
from tests.support.matrices import jaccard, noise

SHAPE, BLOCK = (60, 40), (10, 8)
CRITICAL = gs.critical_theta(SHAPE, BLOCK)
# Stopping at the third exceedance changes no decision at level 0.05.
QUICK = {"max_blocks": 2, "n_resamples": 59, "stop_after": 3, "n_jobs": 1}
BY_COLUMN = {"permute": "columns", "standardize": "columns"}


def extra_trial(seed, family, signal, options):
    X, _ = gs.simulate(
        SHAPE,
        BLOCK,
        signal * CRITICAL,
        family="normal" if family == "sparse 0/1" else family,
        rng=seed,
    )
    if family == "sparse 0/1":
        X = X > 1
    return len(gs.find_blocks(X, rng=seed, **QUICK, **options))


def weak_trial(seed, ratio, strong, options):
    """Whether a second block is reported, and its overlap with the weak one.

    In a two-sided test the weak block is low for even seeds.
    """
    X, height = noise(SHAPE, seed), 2 * CRITICAL
    low = options["alternative"] == "two-sided" and seed % 2 == 0
    rows, columns = np.arange(30, 30 + BLOCK[0]), np.arange(20, 20 + BLOCK[1])
    X[: strong[0], : strong[1]] += ratio * height
    X[np.ix_(rows, columns)] += -height if low else height
    results = gs.find_blocks(X, rng=seed, **QUICK, **options)
    # Standardising can make the weak block the first.
    return len(results) == 2, max((jaccard(r.block, rows, columns) for r in results), default=0)
