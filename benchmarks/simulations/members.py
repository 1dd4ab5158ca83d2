"""What `members()` gets right.

python -m benchmarks.simulations.members [SECTION ...]
"""

from itertools import pairwise

import numpy as np

import gpu_scan as gs
from benchmarks.harness import repeated, row, run_sections, table
from tests.support.real_noise import correlated

SHAPE, BLOCK, MATRICES = (200, 100), (10, 15), 200
EDGES = (0, 0.1, 0.5, 0.9, 1.01)
NOISES = {
    "normal": ("normal", 1, "normal"),
    "t₃ of variance 1, ranked": ("t3", 3**0.5, "rank"),
    "t₃ unscaled, ranked": ("t3", 1, "rank"),
    "Poisson, ranked": ("poisson", 1, "rank"),
    "Poisson": ("poisson", 1, "poisson"),
}
"""The family, what its signal is multiplied by, and the calibration."""


def tallies(result, truth):
    """Lines, and planted lines, in each band of confidence. All 0 if the test did not reject."""
    if not result.significant:
        return np.zeros((2, len(EDGES) - 1), int)
    confidence = result.members()["confidence"].to_numpy()
    planted = np.concatenate([truth.row_mask, truth.column_mask])
    return np.array([np.histogram(c, EDGES)[0] for c in (confidence, confidence[planted])])


def trial(seed, family, signal, calibration):
    theta = signal * gs.critical_theta(SHAPE, BLOCK)
    X, truth = gs.simulate(SHAPE, BLOCK, theta, family=family, rng=seed)
    return tallies(gs.detect(X, calibration=calibration, rng=seed, n_jobs=1), truth)


def correlated_trial(seed, signal):
    X, truth = gs.simulate((60, 40), (10, 8), 0, rng=seed)
    X = correlated(np.random.default_rng(seed), X.shape, 0.3)
    X[np.ix_(truth.rows, truth.columns)] += signal * gs.critical_theta(X.shape, truth.shape)
    quick = {"n_resamples": 39, "stop_after": 3, "rng": seed, "n_jobs": 1}
    return tallies(gs.detect(X, permute="flip-rows", **quick), truth)


def report(name, signal, counts):
    lines, planted = counts.sum(axis=0)
    shares = (f"{p / n:.3f} of {n:,}" if n else "none" for p, n in zip(planted, lines, strict=True))
    held = f"{planted[-1] / planted.sum():.2f}"
    row(name, signal, counts.any(axis=(1, 2)).sum(), *shares, held)


def calibration():
    bands = (f"{low:g} to {min(high, 1):g}" for low, high in pairwise(EDGES))
    table("Noise", "Signal", "Significant", *bands, "Planted lines at 0.9 or more")
    shared = {"n_resamples": 1999, "rng": 10**6, "progress": False}
    stored = {n: gs.calibrate(SHAPE, null=n, **shared) for n in ("normal", "rank", "poisson")}
    for name, (family, scale, null) in NOISES.items():
        for signal in 1.1, 1.3, 1.6:
            report(name, signal, repeated(trial, MATRICES, family, scale * signal, stored[null]))
    report("correlated at 0.3, flips", 2, repeated(correlated_trial, MATRICES, 2))


if __name__ == "__main__":
    run_sections(__doc__, calibration)
