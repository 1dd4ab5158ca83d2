"""Level, power and false alarms by simulation.

python -m benchmarks.simulations.validity [SECTION ...]
"""

from functools import partial
from itertools import product

import numpy as np
from scipy.stats import binom

import gpu_scan as gs
from benchmarks.harness import repeated, row, run_sections, table
from tests.support.matrices import NOISES, with_concentrated_gaps
from tests.support.real_noise import correlated

ALPHA = 0.05
SMALL = (24, 16)
PAPER, BLOCK = (200, 100), (10, 15)
CRITICAL = gs.critical_theta(PAPER, BLOCK)


def offsets(generator, shape, rows=0.0, columns=0.0):
    parts = ((1, shape), (rows, (shape[0], 1)), (columns, (1, shape[1])))
    return sum(scale * generator.normal(size=size) for scale, size in parts)


MATRICES = NOISES | {
    "20% gaps, in a third of the rows": with_concentrated_gaps,
    "row offsets, SD 100": partial(offsets, rows=100),
    "row offsets, SD 1": partial(offsets, rows=1),
    "row and column offsets, SD 1": partial(offsets, rows=1, columns=1),
    "row spreads from 0.3 to 3": lambda g, shape: (
        g.normal(size=shape) * np.geomspace(0.3, 3, shape[0])[:, None]
    ),
    "columns correlated in groups, 0.1": partial(correlated, rho=0.1),
    "columns correlated in groups, 0.3": partial(correlated, rho=0.3),
    "poisson, mean 0.3": lambda g, shape: g.poisson(0.3, shape),
}


def watched(X, **options):
    """The result, and whether the guard spoke."""
    result = gs.detect(X, n_jobs=1, **options)
    return result, any("does not allow for" in caveat for caveat in result.caveats)


def null_trial(seed, kind, shape, options):
    result, warned = watched(
        MATRICES[kind](np.random.default_rng(seed), shape), rng=seed, **options
    )
    return result.pvalue <= ALPHA, result.bonferroni_pvalue <= ALPHA, warned


def say_bounds(count):
    low, high = binom.ppf([0.0005, 0.9995], count, ALPHA) / count
    print(
        f"{count:,} matrices a row. "
        f"An exact test lies in {low:.3f} to {high:.3f} with chance 99.9%."
    )


def level():
    """Four sizes, so that Bonferroni can reject at a B that is cheap to repeat."""
    count, sizes = 1000, list(product((4, 8), (3, 6)))
    say_bounds(count)
    table("Noise", *(f"{scheme}: max-T, Bonferroni" for scheme in ("all", "rows", "columns")))
    for kind in NOISES:
        options = (
            {"sizes": sizes, "restarts": 1, "n_resamples": 159, "permute": p}
            for p in ("all", "rows", "columns")
        )
        rates = (repeated(null_trial, count, kind, SMALL, each).mean(axis=0) for each in options)
        row(kind, *(f"{maxt:.3f}, {bonferroni:.3f}" for maxt, bonferroni, _ in rates))


def nulls():
    count, shape = 300, (40, 30)
    say_bounds(count)
    quick = {"n_resamples": 199, "stop_after": 10, "restarts": 1}
    table("Matrix with no block", "Options", "Rejected", "Guard warned")
    for kind, options in (
        ("normal", {}),
        ("normal", {"standardize": "rows"}),
        ("poisson", {"standardize": "rows"}),
        ("20% gaps, in a third of the rows", {"nan_policy": "omit"}),
        ("row offsets, SD 1", {}),
        ("row offsets, SD 100", {"permute": "rows"}),
        ("row spreads from 0.3 to 3", {}),
        ("row spreads from 0.3 to 3", {"permute": "rows", "standardize": "rows"}),
        ("row and column offsets, SD 1", {"permute": "rows", "standardize": "rows"}),
        ("row and column offsets, SD 1", {"permute": "columns", "standardize": "rows"}),
        ("columns correlated in groups, 0.1", {"permute": "columns"}),
        ("columns correlated in groups, 0.3", {"permute": "columns"}),
    ):
        rejected, _, warned = repeated(null_trial, count, kind, shape, quick | options).mean(axis=0)
        shown = ", ".join(f'`{name}="{value}"`' for name, value in options.items())
        row(kind, shown or "default", f"{rejected:.3f}", f"{warned:.2f}")


def calibrated():
    count = 4000
    say_bounds(count)
    calibration = gs.calibrate(SMALL, n_resamples=20_000, restarts=1, rng=0, progress=False)
    table("One rank calibration", "Max-T", "Bonferroni")
    for kind in "cauchy", "poisson, mean 0.3":
        rates = repeated(null_trial, count, kind, SMALL, {"calibration": calibration}).mean(axis=0)
        row(kind, f"{rates[0]:.3f}", f"{rates[1]:.3f}")


def planted_trial(seed, block, signal, family, options):
    X, truth = gs.simulate(
        PAPER, block, signal * gs.critical_theta(PAPER, block), family=family, rng=seed
    )
    result, warned = watched(X, rng=seed, **options)
    found, true = (np.outer(b.row_mask, b.column_mask) for b in (result.block, truth))
    return result.significant, (found & true).sum() / (found | true).sum(), warned


def power():
    # At alpha = 0.05 and B = 999, stopping at 50 exceedances changes no decision.
    rejected = repeated(planted_trial, 100, BLOCK, 1.125, "normal", {"stop_after": 50})[:, 0]
    print(f"Power at 1.125 times the critical signal, 100 matrices: {rejected.mean():.2f}")
    # The block and the guard do not depend on the null, so a small calibration stands in for it.
    cheap = {"calibration": gs.calibrate(PAPER, null="normal", n_resamples=19, rng=0)}
    _, overlap, warned = repeated(planted_trial, 300, BLOCK, 2, "normal", cheap).mean(axis=0)
    print(f"At twice it, 300 matrices: Jaccard overlap {overlap:.3f}, guard warned {warned:.2f}")


def asymptotic_trial(seed, signal):
    X, _ = gs.simulate(PAPER, BLOCK, signal * CRITICAL, rng=seed)
    return gs.asymptotic_scan_test(X, BLOCK, rng=seed).reject


def asymptotic():
    rejected = repeated(asymptotic_trial, 500, 0)
    print(f"Level of the asymptotic scan test, 500 matrices: {rejected.mean():.3f}")


if __name__ == "__main__":
    run_sections(__doc__, level, nulls, calibrated, power, asymptotic)
