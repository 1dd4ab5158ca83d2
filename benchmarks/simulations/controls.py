"""Cases against controls, and the decorrelated view.

python -m benchmarks.simulations.controls [SECTION ...]

Every test is lean, with B = 39. The spike-ins have the whole pilot, and the rest one of 32. Set
COUNTS_FILE to a table of genes × cells to add it to the levels.
"""

import os
from functools import partial

import numpy as np

import gpu_scan as gs
from benchmarks import cancer
from benchmarks.harness import repeated, row, run_sections, table
from benchmarks.real_cases import FLIPS, SMALL, tested
from benchmarks.simulations.validity import say_bounds
from tests.support import real_noise

SUBTYPES = {
    "bhattacharjee-2001": "AD",
    "gordon-2002": "AD",
    "yeoh-2002-v1": "B-ALL",
    "chen-2002": "HCC",
}
BLOCK = 8, 10


def lean(X, seed, pilot=32, **options):
    return tested(X, seed, {"sizes": "lean"} | options, pilot=pilot)


def part(generator, X, samples=100, genes=200):
    X = X[generator.permutation(len(X))[:samples]]
    return X[:, generator.permutation(X.shape[1])[:genes]]


def of_subtype(generator, name, samples=100):
    X, subtypes = cancer.load(name)
    return part(generator, X[subtypes == SUBTYPES[name]], samples)


def kidneys(generator):
    return part(generator, real_noise.tissue().loc["kidney"].to_numpy())


def floored(generator):
    X = of_subtype(generator, "gordon-2002", 60)
    return X.clip(np.quantile(X, 1 / 3))


def counts(generator):
    return part(generator, gs.read_matrix(os.environ["COUNTS_FILE"]).to_numpy().T)


LUNG = partial(of_subtype, name="bhattacharjee-2001", samples=60)
BACKGROUNDS = {
    "39 kidneys": kidneys,
    "a third at a floor": floored,
    "lung tumours": LUNG,
    "counts": counts,
}


def level_trial(seed, background, design):
    generator = np.random.default_rng(seed)
    X, options = BACKGROUNDS[background](generator), {}
    places = np.arange(len(X))
    controls = places < 10 if design == "10 against 50" else places % 2 == 0
    if design in ("pairs", "three batches"):
        strata = places // 2 if design == "pairs" else places // 20
        X = X + generator.normal(size=(len(X), X.shape[1]))[strata] * X.std(axis=0)
        options["row_strata"] = strata
    if design == "three batches":
        controls = places % 20 < 5 * (1 + strata)
    return lean(X, seed, control_rows=controls, **options).significant


def level():
    say_bounds(400)
    table("Background", "Controls", "Rejected")
    cases = [
        (name, "half") for name in BACKGROUNDS if name != "counts" or "COUNTS_FILE" in os.environ
    ]
    cases += [("lung tumours", design) for design in ("pairs", "three batches", "10 against 50")]
    for case in cases:
        row(*case, f"{repeated(level_trial, 400, *case).mean():.3f}")


def max_t(X, cases):
    a, b = X[cases], X[~cases]
    return ((a.mean(0) - b.mean(0)) / np.sqrt(a.var(0) + b.var(0) + 1e-12)).max()


def outlier_sum(X, cases):
    """Of Tibshirani and Hastie (2007). X is scaled by its medians and their absolute deviations."""
    low, high = np.quantile(X, [0.25, 0.75], axis=0)
    return (X * (2 * high - low < X))[cases].sum(axis=0).max()


def peers_reject(generator, X, cases):
    middle = np.median(X, axis=0)
    spread = np.median(np.abs(X - middle), axis=0)
    scaled = (X - middle) / np.where(spread > 0, spread, X.std(axis=0) + 1e-12)
    others = [generator.permutation(cases) for _ in range(39)]
    return [
        sum(statistic(values, other) >= seen for other in others) < 2
        for statistic, values in ((max_t, X), (outlier_sum, scaled))
        for seen in [statistic(values, cases)]
    ]


def spiked_trial(seed, name, shift):
    """Whether each test rejects; then the sure members, and how many of them were planted."""
    generator = np.random.default_rng(seed)
    X = of_subtype(generator, name) if name in SUBTYPES else generator.normal(size=(100, 200))
    X[: BLOCK[0], : BLOCK[1]] += shift * X[:, : BLOCK[1]].std(axis=0)
    cases = np.arange(len(X)) < len(X) // 2
    plain, both = (lean(X, seed, 128, control_rows=~cases, decorrelate=on) for on in (False, True))
    sure = both.members().query("confidence >= 0.9") if both.significant else None
    counts = (0, 0)
    if sure is not None:
        counts = len(sure), (sure["position"] < np.where(sure["axis"] == "row", *BLOCK)).sum()
    return both.significant, plain.significant, *peers_reject(generator, X, cases), *counts


def spiked():
    table(
        "Background",
        "Shift",
        "Both views",
        "Plain view",
        "Max-t",
        "Outlier sum",
        "Sure members planted",
    )
    for name in (*SUBTYPES, "independent normal"):
        for shift in 1.6, 2:
            found = repeated(spiked_trial, 50, name, shift)
            sure, planted = found[:, 4:].sum(axis=0)
            powers = (f"{power:.2f}" for power in found[:, :4].mean(axis=0))
            row(name, shift, *powers, f"{planted / max(sure, 1):.2f} of {sure}")


def flips_trial(seed, rho):
    lift = np.zeros(SMALL)
    lift[:10, :8] = 2 * gs.critical_theta(SMALL, (10, 8))
    X = real_noise.correlated(np.random.default_rng(seed), SMALL, rho, lift)
    plain, both = (lean(X, seed, **FLIPS, decorrelate=on) for on in (False, True))
    return both.significant, plain.significant, "could miss" in " ".join(plain.caveats)


def flips():
    table("Correlation", "Both views", "Plain view", "The plain view says that it could miss it")
    for rho in 0, 0.1, 0.3, 0.5:
        row(rho, *(f"{rate:.2f}" for rate in repeated(flips_trial, 100, rho).mean(axis=0)))


def twin_trial(seed):
    generator, names = np.random.default_rng(seed), cancer.to_develop_on()
    X = cancer.twin(generator, part(generator, cancer.load(names[seed % len(names)])[0]))
    result = lean(X, seed, **FLIPS, decorrelate=True)
    return result.significant, "ties" in " ".join(result.caveats)


def twins():
    for name in cancer.to_develop_on():
        cancer.load(name)
    rejected, tied = repeated(twin_trial, 900).T
    table("Twins", "Count", "Rejected")
    for name, which in ("with no caveat about ties", ~tied), ("with one", tied):
        row(name, which.sum(), f"{rejected[which].mean():.3f}")


REACHED = {
    "default": {},
    "ranks": {"transform": "rank"},
    "flips": FLIPS,
    "controls": {"control_rows": np.arange(100) >= 50},
}


def reach_trial(seed, name, times):
    """Whether a block is found at this multiple of each shift that the same noise gave."""
    X, found = np.random.default_rng(seed).normal(size=(100, 80)), [np.nan] * 3
    shifts = lean(X, seed, stop_after=None, **REACHED[name]).detectable
    for place, ((m, n), shift) in enumerate(shifts.items()):
        if shift < np.inf:
            lift = times * shift * np.outer(np.arange(100) < m, np.arange(80) < n)
            found[place] = lean(X + lift, seed, **REACHED[name]).significant
    return found


def reach():
    multiples = 2 / 3, 1, 1.5
    table("Power, over the three sizes", *(f"{times:.2g} × the shift" for times in multiples))
    for name in REACHED:
        row(name, *(f"{np.nanmean(repeated(reach_trial, 20, name, t)):.2f}" for t in multiples))


if __name__ == "__main__":
    run_sections(__doc__, level, spiked, flips, twins, reach)
