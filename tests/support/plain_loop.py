"""The yardstick: the scan as a NumPy user would first write it."""

import time

import numpy as np


def plain_climb(X, m, n, rng):
    columns = rng.permutation(X.shape[1])[:n]
    best = -np.inf
    while True:
        rows = X[:, columns].sum(axis=1).argpartition(-m)[-m:]
        column_sums = X[rows].sum(axis=0)
        columns = column_sums.argpartition(-n)[-n:]
        total = column_sums[columns].sum()
        # The margin stops a reordered float sum from passing as a rise.
        if total <= best + 1e-9:
            return best
        best = total


def plain_scan(X, sizes, rng):
    """For each size, the best of m + n climbs from random starts."""
    return np.array([max(plain_climb(X, m, n, rng) for _ in range(m + n)) for m, n in sizes])


def plain_scan_seconds(X, sizes, rng, climbs=8):
    """The time of `plain_scan`, scaled up from a few climbs a size. For where it takes minutes."""
    total = 0.0
    for m, n in sizes:
        began = time.perf_counter()
        for _ in range(climbs):
            plain_climb(X, m, n, rng)
        total += (time.perf_counter() - began) * (m + n) / climbs
    return total
