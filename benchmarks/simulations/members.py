"""What `members()` gets right.

python -m benchmarks.simulations.members [SECTION ...]
"""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np

import gpu_scan as gs
from benchmarks import cancer
from benchmarks.harness import repeated, row, run_sections, table
from benchmarks.simulations.controls import SUBTYPES, lean, of_subtype
from tests.support.real_noise import correlated

SHAPE, BLOCK, MATRICES = (200, 100), (10, 15), 200
EDGES = (0, 0.1, 0.5, 0.9, 1.01)
BANDS = [f"{low:g} to {min(high, 1):g}" for low, high in pairwise(EDGES)]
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
    table("Noise", "Signal", "Significant", *BANDS, "Planted lines at 0.9 or more")
    shared = {"n_resamples": 1999, "rng": 10**6, "progress": False}
    stored = {n: gs.calibrate(SHAPE, null=n, **shared) for n in ("normal", "rank", "poisson")}
    for name, (family, scale, null) in NOISES.items():
        for signal in 1.1, 1.3, 1.6:
            report(name, signal, repeated(trial, MATRICES, family, scale * signal, stored[null]))
    report("correlated at 0.3, flips", 2, repeated(correlated_trial, MATRICES, 2))


REAL = {
    "shuffled, ranked": ({"transform": "rank"}, (8, 10), 2),
    "shuffled": ({}, (8, 10), 2),
    "controls, 8 of 50 cases": ({"control_rows": np.arange(100) >= 50}, (8, 10), 2),
    "controls, all of 23 against 5": ({"control_rows": np.arange(28) >= 23}, (23, 10), 1.8),
    "controls, all of 6 against 6": ({"control_rows": np.arange(12) >= 6}, (6, 10), 2.5),
    "flips": ({"permute": "flip-rows"}, (20, 20), 2),
    "flips, two views": ({"permute": "flip-rows", "decorrelate": True}, (10, 10), 2.5),
    "`biclusters`": ({"permute": "group-rows"}, (20, 20), 2),
}
"""The call, the block that is planted, and its shift in standard deviations."""


def real_trial(seed, name):
    """Give the tallies; and how far a second seed moves any line, if it gives the same block."""
    options, (samples, genes), shift = REAL[name]
    generator, count = np.random.default_rng(seed), len(options.get("control_rows", [0] * 100))
    X = of_subtype(generator, list(SUBTYPES)[seed % 4], count)
    if "shuffled" in name:
        X = generator.permuted((X - X.mean(axis=0)) / X.std(axis=0).clip(1e-9), axis=None)
    X[:samples, :genes] += shift * X[:, :genes].std(axis=0)
    truth = SimpleNamespace(
        row_mask=np.arange(len(X)) < samples, column_mask=np.arange(X.shape[1]) < genes
    )
    first, second = (lean(X, seed + more, 128, **options) for more in (0, 10**6))
    if "biclusters" in name and 2 * truth.column_mask[first.block.columns].sum() < genes:
        return np.zeros((3, len(EDGES) - 1))  # A real module came first, and its truth is unknown.
    one, other = first.members(), second.members()
    same = first.significant and second.significant and one["in_block"].equals(other["in_block"])
    moved = (one["confidence"] - other["confidence"]).abs().max() * same
    return np.vstack([tallies(first, truth), [moved, same, 0, 0]])


def real(count=120):
    """On real tumours of one subtype."""
    for name in SUBTYPES:
        cancer.load(name)
    table("Null", "Shift", "Significant", *BANDS, "Planted lines at 0.9 or more")
    moves = []
    for name, (_, _, shift) in REAL.items():
        trials = repeated(real_trial, count, name)
        report(name, shift, trials[:, :2].astype(int))
        moves.append(trials[:, 2, :2])
    moved, same = np.concatenate(moves).T
    print(
        f"\nTwo seeds gave {same.sum():.0f} blocks alike. A line moved by up to {moved.max():.3f}."
    )


if __name__ == "__main__":
    run_sections(__doc__, calibration, real)
