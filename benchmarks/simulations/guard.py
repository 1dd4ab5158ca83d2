"""Does the guard name the right cure, and is it quiet otherwise?

python -m benchmarks.simulations.guard
"""

import re
from functools import partial

import numpy as np

import gpu_scan as gs
from benchmarks.harness import named, repeated, row, run_sections, spelt, table
from benchmarks.real_cases import (
    BY_COLUMN,
    LARGE,
    MARGINS,
    NOISES,
    PEARSON,
    SMALL,
    tested,
)
from tests.support import real_noise as noises

SPARSE = {"transform": "pearson-sparse"}
FLIPS_FIRST = "^(?:(?!permute='flip).)*permute='flip-rows'"
NO_NULL = "No null here fits"


def with_a_block(generator, shape, family="normal"):
    """Of random size, at 1 to 4 times the critical signal."""
    block = tuple(int(generator.integers(3, length // 2)) for length in shape)
    theta = generator.uniform(1, 4) * gs.critical_theta(shape, block)
    X = gs.simulate(shape, block, theta, family=family, rng=generator)[0]
    return X > 0 if family == "rademacher" else X + (family == "poisson")


def lifted(generator, shape, make, lift):
    """A fifth of each axis is raised."""
    return make(generator, shape, lift * np.outer(*(np.arange(n) < n // 5 for n in shape)))


KINDS = NOISES | {
    "0/1, uneven margins, a third of each axis": lambda g, shape: noises.uneven_binary(
        g, (shape[0] // 3, shape[1] // 3)
    ),
    "0/1, correlation 0.5": lambda g, shape: noises.correlated(g, shape, 0.5) > 0.5,
    "independent Poisson counts": noises.poisson_counts,
    "counts with the genes in rows": lambda g, shape: noises.bulk_counts(g, shape[::-1]).T,
    "logs of counts": lambda g, shape: np.log1p(noises.uneven_counts(g, shape)),
    "a questionnaire": noises.questionnaire,
    "a copied line": noises.with_a_copy,
    "99, 999 or -9999 for missing": noises.with_codes,
    "one triangle of a correlation matrix": lambda g, shape: np.triu(
        np.corrcoef(g.normal(size=shape).T), 1
    ),
    "normal, one block": with_a_block,
    "normal, eight blocks": noises.eight_blocks,
    "Poisson of mean 1": lambda g, shape: g.poisson(1, shape),
    "Poisson, one block": partial(with_a_block, family="poisson"),
    "even 0/1": lambda g, shape: g.random(shape) < g.uniform(0.05, 0.5),
    "even 0/1, one block": partial(with_a_block, family="rademacher"),
    "0/1, uneven margins, one block": partial(lifted, make=noises.uneven_binary, lift=4),
    "counts, uneven depth, one block": partial(lifted, make=noises.uneven_counts, lift=1.5),
}
MISFITS = [
    ("three batches", {}, "row_strata="),
    ("0/1, uneven margins", {}, "use permute='margins'"),
    ("0/1, uneven margins, a third of each axis", {}, "use permute='margins'"),
    ("0/1, correlation 0.5", MARGINS, NO_NULL),
    ("counts, uneven depth", {}, "use transform='pearson'"),
    ("independent Poisson counts", BY_COLUMN, "^(?!.*correlated).*use transform='pearson'"),
    ("sparse counts", PEARSON, "Use transform='pearson-sparse'"),
    ("counts with the genes in rows", PEARSON, "genes look like the rows"),
    ("logs of counts", PEARSON, "not counts"),
    *((f"{n}, correlation 0.3", {}, FLIPS_FIRST) for n in ("normal", "log-normal", "t₃")),
    ("twins of the tissue matrix", {}, FLIPS_FIRST),
    ("a questionnaire", {}, NO_NULL),
    ("independent t₃", {}, "transform='rank'"),
    ("a copied line", {}, "copies"),
    ("99, 999 or -9999 for missing", {}, "code for a missing value"),
    ("correlation matrix of noise", {}, "the data behind them"),
    ("one triangle of a correlation matrix", {}, "one triangle"),
]
FITS = [
    *((kind, {}) for kind in ("independent normal", "normal, one block", "normal, eight blocks")),
    *((kind, {}) for kind in ("Poisson of mean 1", "Poisson, one block")),
    *((kind, {}) for kind in ("even 0/1", "even 0/1, one block")),
    *((kind, MARGINS) for kind in ("0/1, uneven margins", "0/1, uneven margins, one block")),
    *((kind, PEARSON) for kind in ("independent Poisson counts", "counts, uneven depth")),
    ("counts, uneven depth, one block", PEARSON),
    ("sparse counts", SPARSE),
]
COUNTS = {SMALL: 200, LARGE: 50}


def advice(X, seed, options):
    """The guard does not use the permutations, so there are as few as can be."""
    return " ".join(tested(X, seed, options | {"n_resamples": 1, "alpha": 0.5}, pilot=2).caveats)


def says(seed, kind, shape, options, pattern):
    said = advice(KINDS[kind](np.random.default_rng(seed), shape), seed, options)
    return bool(re.search(pattern, said))


def _rates(kind, options, pattern):
    return (f"{repeated(says, n, kind, s, options, pattern).mean():.2f}" for s, n in COUNTS.items())


def right():
    table("Matrix", "Call", "The caveat says", *(f"{named(s)}, of {n}" for s, n in COUNTS.items()))
    for kind, options, pattern in MISFITS:
        words = re.sub(r"^\^\(.*\)\.?\*|[Uu]se ", "", pattern)
        row(kind, spelt(options) or "default", words, *_rates(kind, options, pattern))


def false_alarms():
    table("Matrix", "Call", *(f"{named(s)}, of {n}" for s, n in COUNTS.items()))
    for kind, options in FITS:
        row(kind, spelt(options) or "default", *_rates(kind, options, "."))


if __name__ == "__main__":
    run_sections(__doc__, right, false_alarms)
