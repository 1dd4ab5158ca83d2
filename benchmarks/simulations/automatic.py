"""The power and level of n_resamples="auto", and the size of the bound.

python -m benchmarks.simulations.automatic [SECTION ...]
"""

import numpy as np

import gpu_scan as gs
from benchmarks.harness import named, repeated, row, run_sections, spelt, table
from benchmarks.simulations.validity import ALPHA, BLOCK, CRITICAL, PAPER, say_bounds
from tests.support.matrices import NOISES
from tests.support.real_noise import uneven_binary

BLOCKS = {
    (60, 40): {(3, 4): 1.2, (8, 6): 1.05, (20, 5): 0.9, (4, 20): 0.9},
    (100, 60): {
        (3, 3): 1.2,
        (6, 6): 1.1,
        (12, 12): 0.95,
        (20, 20): 0.85,
        (30, 4): 0.85,
        (4, 25): 0.85,
        (8, 15): 1.0,
        (50, 8): 0.7,
    },
}
"""The signal of each, in multiples of the critical one."""
SMALL = (24, 16)
NULLS = [
    {"permute": "all"},
    {"permute": "rows"},
    {"permute": "columns"},
    {"permute": "flip-rows"},
    {"control_rows": [True, False] * 12},
]
KINDS = {"Normal": "normal", "Tied": "poisson", "Sparse": "sparse binary", "Heavy-tailed": "cauchy"}


def _rejections(trial, shape, block, signal):
    # With one seed for all rows, they would share their noise and their permutations.
    seed = int(np.random.SeedSequence([trial, *shape, *block]).generate_state(1)[0])
    X, _ = gs.simulate(shape, block, signal * gs.critical_theta(shape, block), rng=seed)
    # At alpha = 0.05 and B = 999, stopping at 51 exceedances changes no decision.
    calls = {"n_resamples": 999, "stop_after": 51}, {"n_resamples": "auto"}
    return [gs.detect(X, rng=seed, n_jobs=1, **call).significant for call in calls]


def power(count=400):
    table("Matrix", "Block", "Signal", "B = 999", '`"auto"`')
    gaps = []
    for shape, signals in BLOCKS.items():
        for block, signal in signals.items():
            both = repeated(_rejections, count, shape, block, signal).astype(int)
            gaps.append(both[:, 1] - both[:, 0])
            row(named(shape), named(block), signal, *(f"{r:.3f}" for r in both.mean(axis=0)))
    error = np.std(gaps) / np.sqrt(np.size(gaps))
    print(f"\nThe mean difference is {np.mean(gaps):+.3f}, with a standard error of {error:.3f}.")


def _rejects(seed, kind, options):
    generator = np.random.default_rng(seed)
    X = NOISES[kind](generator, SMALL) if kind else uneven_binary(generator, SMALL)
    quick = {"sizes": [(4, 3), (4, 6), (8, 3), (8, 6)], "restarts": 1, "n_jobs": 1}
    return gs.detect(X, n_resamples="auto", rng=seed, **quick, **options).pvalue <= ALPHA


def level(count=1000):
    say_bounds(count)
    table("Null", *KINDS)
    for options in NULLS:
        rates = (repeated(_rejects, count, kind, options).mean() for kind in KINDS.values())
        name = spelt(options) if "permute" in options else "controls"
        row(name, *(f"{rate:.3f}" for rate in rates))
    for kind, options in (None, {"permute": "margins"}), ("poisson", {"transform": "pearson"}):
        print(f"\n{spelt(options)}: {repeated(_rejects, count, kind, options).mean():.3f}")


def _log10_bound(seed, family, signal):
    X, _ = gs.simulate(PAPER, BLOCK, signal * CRITICAL, family=family, rng=seed)
    return gs.detect(X, n_resamples="auto", rng=seed, n_jobs=1).log10_pvalue_bound


def bound(count=20):
    signals = 0, 1, 1.25, 1.5, 2
    table("Signal, × critical", *signals)
    for family in "normal", "poisson":
        logs = (np.median(repeated(_log10_bound, count, family, signal)) for signal in signals)
        row(family, *(f"{log:.0f}" for log in logs))


if __name__ == "__main__":
    run_sections(__doc__, power, level, bound)
