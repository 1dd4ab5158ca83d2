"""Strata, margins, Pearson residuals and flips.

python -m benchmarks.simulations.real_nulls [SECTION ...]
"""

import numpy as np

import gpu_scan as gs
from benchmarks.harness import (
    named,
    repeated,
    row,
    run_sections,
    spelt,
    table,
)
from benchmarks.real_cases import FLIPS, LARGE, MARGINS, NOISES, PEARSON, SMALL, STRATA, tested
from benchmarks.simulations.validity import say_bounds
from gpu_scan.nulls.margins import Margins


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
    )
