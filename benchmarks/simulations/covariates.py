"""The level and the power of a test with covariates.

python -m benchmarks.simulations.covariates [SECTION ...]

Every test is lean, with B = 39.
"""

from unittest.mock import patch

import numpy as np

from benchmarks.harness import repeated, row, run_sections, spelt, table
from benchmarks.simulations.controls import lean
from benchmarks.simulations.validity import say_bounds
from gpu_scan.nulls.freedman_lane import FreedmanLane
from gpu_scan.nulls.table import NULLS
from tests.support import studies

STUDIES = [(kind, {}) for kind in studies.COVARIATES]
STUDIES += [("curved", {"each": 150}), ("wrong model", {"each": 150})]
STUDIES += [(kind, {"controls": 6}) for kind in ("confounded", "wild value", "wide")]
STUDIES += [
    ("confounded", options)
    for options in (
        {"each": 8},
        {"genes": 2000, "each": 15},
        {"noise": "log-normal"},
        {"noise": "sparse"},
        {"gap": 30},
    )
]


def _trial(seed, kind, shift, options, beside_residuals):
    controls = (options := dict(options)).pop("controls", None)
    X, control, covariates = studies.confounded(np.random.default_rng(seed), kind, **options)
    if controls:
        kept = ~control | (np.arange(len(X)) >= len(X) - controls)
        X, control, covariates = X[kept], control[kept], {n: v[kept] for n, v in covariates.items()}
    X[~control, -10:] += shift
    call = {"control_rows": control, "transform": "pearson" if kind == "counts" else None}
    result = lean(X, seed, covariates=covariates, **call)
    found = [result.significant, "nearly decide" in " ".join(result.caveats)]
    if beside_residuals:
        with patch.dict(NULLS, covariates=FreedmanLane):
            found.append(lean(X, seed, covariates=covariates, **call).significant)
    return found


def level(count=1000):
    say_bounds(count)
    table("Covariate", "Study", "Rejected", "Said to nearly decide the groups")
    for kind, options in STUDIES:
        rates = repeated(_trial, count, kind, 0, options, False).mean(axis=0)
        row(kind, spelt(options), *(f"{rate:.3f}" for rate in rates))


def power(count=300):
    table("Covariate", "Study", "Shift in 10 genes", "By the odds", "By shuffled residuals")
    for kind, options, shifts in (
        ("unrelated", {}, (0.6,)),
        ("confounded", {}, (0.6, 0.8)),
        ("categories", {}, (0.7,)),
        ("three", {}, (0.8,)),
        ("confounded", {"controls": 6}, (1.2,)),
        ("confounded", {"each": 8}, (1.8,)),
        ("confounded", {"each": 15}, (1.1,)),
    ):
        for shift in shifts:
            rates = repeated(_trial, count, kind, shift, options, True).mean(axis=0)
            row(kind, spelt(options), shift, f"{rates[0]:.2f}", f"{rates[2]:.2f}")


if __name__ == "__main__":
    run_sections(__doc__, level, power)
