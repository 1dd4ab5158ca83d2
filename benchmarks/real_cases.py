"""The noises and calls of the nulls for real matrices, for simulations and timings alike."""

from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np

import gpu_scan as gs
from gpu_scan.nulls.margins import Margins
from gpu_scan.search.plan import SEARCHES
from tests.support import real_noise as noises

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
    if isinstance(options.get("row_strata"), str):
        options = options | {"row_strata": noises.batch_of(len(X))}
    search = {1: replace(SEARCHES[1], pilot=pilot)}
    with patch.dict(SEARCHES, search), patch.object(Margins, "rounds", rounds):
        return gs.detect(X, rng=seed, **QUICK | options)
