"""Strata, margins, Pearson residuals and flips: python -m benchmarks.real_nulls [SECTION ...]"""

from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np

import gpu_scan as gs
from benchmarks import real_noise as noises
from benchmarks.harness import (
    in_new_process,
    in_turns,
    named,
    repeated,
    row,
    run_sections,
    spelt,
    table,
)
from benchmarks.validity import say_bounds
from gpu_scan.nulls.margins import Margins
from gpu_scan.search.plan import SEARCHES

SMALL, LARGE = (60, 40), (190, 126)
# Stopping at the second exceedance changes no decision at level 0.05.
QUICK = {"n_resamples": 39, "stop_after": 2, "n_jobs": 1}
BY_COLUMN = {"permute": "columns", "standardize": "columns"}
STRATA, MARGINS = BY_COLUMN | {"row_strata": "batch"}, {"permute": "margins"}
PEARSON, FLIPS = {"transform": "pearson"}, {"permute": "flip-rows"}

NOISES = {
    "three batches": noises.batches,
    "0/1, uneven margins": noises.uneven_binary,
    "0/1, the same less 1 in log-odds": lambda g, shape, lift: noises.uneven_binary(
        g, shape, lift - 1
    ),
    "counts, uneven depth": noises.uneven_counts,
    "sparse counts": noises.sparse_counts,
    "twins of the tissue matrix": noises.tissue_twin,
    **{
        f"{name}, correlation {rho}": partial(make, rho=rho)
        for name, make in (
            ("normal", noises.correlated),
            ("log-normal", noises.correlated_log_normal),
            ("t₃", noises.correlated_t3),
        )
        for rho in (0.1, 0.3, 0.5)
    },
    **{
        f"Poisson of mean {mean}, correlation 0.5": partial(
            noises.correlated_poisson, rho=0.5, mean=mean
        )
        for mean in (1.6, 50)
    },
    "independent normal": lambda generator, shape: generator.normal(size=shape),
    "independent t₃": lambda generator, shape: generator.standard_t(3, shape),
    "correlation matrix of noise": lambda g, shape: np.corrcoef(g.normal(size=shape).T),
}


def tested(X, seed, options, pilot=128, rounds=Margins.rounds):
    if "row_strata" in options:
        options = options | {"row_strata": noises.batch_of(len(X))}
    search = {1: replace(SEARCHES[1], pilot=pilot)}
    with patch.dict(SEARCHES, search), patch.object(Margins, "rounds", rounds):
        return gs.detect(X, rng=seed, **QUICK | options)


def level_trial(seed, kind, shape, options, rounds):
    X = NOISES[kind](np.random.default_rng(seed), shape)
    result = tested(X, seed, options, 128 if shape == SMALL else 32, rounds)
    return result.significant, bool(result.caveats)


def levels(*cases):
    count = 400
    say_bounds(count)
    table(
        "With no block",
        "Options",
        *(f"{named(s)}: rejected, with a caveat" for s in (SMALL, LARGE)),
    )
    for kind, options, *rounds in cases:
        rates = (
            repeated(level_trial, count, kind, shape, options, *rounds or [Margins.rounds]).mean(
                axis=0
            )
            for shape in (SMALL, LARGE)
        )
        shown = spelt(options) + (", one round" if rounds else "")
        row(kind, shown, *(f"{rejected:.3f}, {warned:.2f}" for rejected, warned in rates))


def exact():
    levels(
        ("three batches", STRATA),
        ("0/1, uneven margins", MARGINS),
        ("0/1, uneven margins", MARGINS, 1),
    )


def pearson():
    levels(("counts, uneven depth", PEARSON))


def sparse():
    levels(("sparse counts", {"transform": "pearson-sparse"}))


def flips():
    kinds = [
        "normal, correlation 0.1",
        *(f"{n}, correlation 0.5" for n in ("normal", "log-normal", "t₃")),
    ]
    levels(*((kind, FLIPS) for kind in (*kinds, "twins of the tissue matrix")))


def flips_at_their_limits():
    by_sample = FLIPS | {"standardize": "rows"}
    levels(
        ("Poisson of mean 1.6, correlation 0.5", FLIPS),
        ("Poisson of mean 50, correlation 0.5", FLIPS),
        ("normal, correlation 0.5", by_sample),
        ("log-normal, correlation 0.5", by_sample),
    )


def flips_after_standardising():
    by_sample = FLIPS | {"standardize": "rows"}
    levels(
        ("twins of the tissue matrix", by_sample),
        ("log-normal, correlation 0.5", by_sample | {"transform": "rank"}),
    )


def planted(generator, kind, shape, block, height):
    lift = np.zeros(shape)
    lift[
        np.ix_(*(generator.choice(n, k, replace=False) for n, k in zip(shape, block, strict=True)))
    ] = height
    return NOISES[kind](generator, shape, lift=lift)


def power_trial(seed, kind, block, height, options):
    X = planted(np.random.default_rng(seed), kind, SMALL, block, height)
    return tested(X, seed, options).significant


def power():
    critical = gs.critical_theta(SMALL, (10, 8))
    table("Noise", "Options", "Block", "Power, of 200")
    for kind, options, block, height, how in (
        ("three batches", STRATA, (10, 8), 1.5 * critical, "1.5 × critical"),
        ("0/1, uneven margins", MARGINS, (12, 10), 3.5, "log-odds + 3.5"),
        ("0/1, the same less 1 in log-odds", MARGINS, (12, 10), 3.5, "log-odds + 3.5"),
        ("counts, uneven depth", PEARSON, (10, 8), np.log(5), "mean × 5"),
        ("normal, correlation 0.1", FLIPS, (10, 8), 2 * critical, "2 × critical"),
        ("normal, correlation 0.3", FLIPS, (10, 8), 2 * critical, "2 × critical"),
        ("normal, correlation 0.5", FLIPS, (10, 8), 2 * critical, "2 × critical"),
    ):
        rate = repeated(power_trial, 200, kind, block, height, options).mean()
        row(kind, spelt(options), f"{named(block)}, {how}", f"{rate:.2f}")


COSTED = {
    "three batches": STRATA,
    "0/1, uneven margins": MARGINS,
    "counts, uneven depth": PEARSON,
    "normal, correlation 0.3": FLIPS,
}
PEAK = """
import warnings, numpy as np
from benchmarks.harness import peak_megabytes, seconds
from benchmarks.real_nulls import NOISES, tested
warnings.simplefilter("ignore")
X = NOISES[{kind!r}](np.random.default_rng(0), (20_000, 500)).astype(float)
options = {options!r} | dict(n_resamples=2, alpha=0.5, n_jobs=2, stop_after=None)
print(seconds(tested, X, 0, options, pilot=2), peak_megabytes())
"""


def cost():
    """Each null against the plain shuffle of the same matrix, on one core."""
    table(
        "Options",
        *(
            f"{named(s)}, {b}"
            for s, b in ((SMALL, "Numba"), ((200, 100), "Numba"), (SMALL, "NumPy"))
        ),
    )
    for kind, options in COSTED.items():
        ratios = []
        for shape, backend, count in (
            (SMALL, "numba", 999),
            ((200, 100), "numba", 299),
            (SMALL, "numpy", 99),
        ):
            X = NOISES[kind](np.random.default_rng(0), shape)
            whole = {"n_resamples": count, "stop_after": None, "backend": backend}
            times = in_turns(
                3, plain=partial(tested, X, 0, whole), new=partial(tested, X, 0, whole | options)
            )
            ratios.append(np.median(times["new"] / times["plain"]))
        row(spelt(options), *(f"{ratio:.2f}×" for ratio in ratios))


def memory():
    """Two threads. The pilot and B are cut to 2, since every batch takes the same memory."""
    table("20,000 × 500", "Whole call", "Peak memory")
    for kind, options in [("independent normal", {}), *COSTED.items()]:
        spent, peak = map(float, in_new_process(PEAK.format(kind=kind, options=options)))
        row(spelt(options) or "default", f"{spent:.0f} s", f"{peak:,.0f} MB")


if __name__ == "__main__":
    run_sections(
        __doc__,
        exact,
        pearson,
        sparse,
        flips,
        flips_at_their_limits,
        flips_after_standardising,
        power,
        cost,
        memory,
    )
