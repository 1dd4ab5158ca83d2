"""`find_blocks` after its first block: python -m benchmarks.later_blocks [SECTION ...]"""

from itertools import product

import numpy as np

import gpu_scan as gs
from benchmarks.harness import named, noise, repeated, row, run_sections, spelt, table

SHAPE, BLOCK = (60, 40), (10, 8)
CRITICAL = gs.critical_theta(SHAPE, BLOCK)
# Stopping at the third exceedance changes no decision at level 0.05.
QUICK = {"max_blocks": 2, "n_resamples": 59, "stop_after": 3, "n_jobs": 1}
BY_COLUMN = {"permute": "columns", "standardize": "columns"}


def jaccard(block, rows, columns):
    """Of the cells."""
    shared = np.isin(block.rows, rows).sum() * np.isin(block.columns, columns).sum()
    return shared / (np.prod(block.shape) + len(rows) * len(columns) - shared)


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


def spurious():
    count = 400
    table("One 10 × 8 block in 60 × 40", "First block found", "A second reported, of those")
    for family, signal, options in (
        ("normal", 1.25, {}),
        ("normal", 2, {}),
        ("normal", 2, BY_COLUMN),
        ("poisson", 1.25, {}),
        ("poisson", 2, {}),
        ("rademacher", 2, {}),
        ("sparse 0/1", 1.25, {}),
    ):
        found = repeated(extra_trial, count, family, signal, options)
        name = ", ".join(filter(None, [family, f"{signal} × critical", spelt(options)]))
        row(name, f"{(found > 0).sum()} of {count}", f"{(found > 1).sum() / (found > 0).sum():.3f}")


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


def weak():
    count, ratios = 20, (3, 10, 100)
    table("Strong block", "Options", *(f"{ratio}× as strong: found, Jaccard" for ratio in ratios))
    for strong, scheme, alternative in product(
        ((8, 6), (20, 13)), ({}, BY_COLUMN), ("greater", "two-sided")
    ):
        options = {"alternative": alternative} | scheme
        means = (repeated(weak_trial, count, ratio, strong, options).mean(0) for ratio in ratios)
        row(named(strong), spelt(options), *(f"{found:.2f}, {lap:.2f}" for found, lap in means))


if __name__ == "__main__":
    run_sections(__doc__, spurious, weak)
