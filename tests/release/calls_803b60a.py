"""Seeded calls of what 803b60a added. They use public names only, so later releases run them."""

import hashlib

import numpy as np
import pandas as pd

import gpu_scan as gs
from tests.release.calls import FEW, normal
from tests.release.calls_0d84e6a import (
    CONTROL,
    FAST,
    GENES,
    IDS,
    LEAN,
    SHAPE,
    SHEET,
    as_data,
    rounded,
)
from tests.release.calls_0d84e6a import MATRICES as EARLIER


def study(cases, controls, block, height, **options):
    """A matrix of 30 variables whose cases come first, and the options that test it."""
    X = normal((cases + controls, 30), f"{cases} against {controls}", block, height)
    return X, options | {"control_rows": np.arange(len(X)) >= cases}


def cohort(name, samples=96):
    """Every fourth sample is high in the first nine variables."""
    X = normal((samples, SHAPE[1]), name)
    X[::4, :9] += 3.5
    return pd.DataFrame(X, [f"{name} {i}" for i in range(samples)], GENES)


AUTO = {"n_resamples": "auto"}
CONTROLS = LEAN | {"control_rows": CONTROL}
AGE = (50 + 5 * normal((SHAPE[0], 1), "unrelated age")[:, 0]).round(1)
COVARIATES = {"age": AGE, "batch": SHEET["batch"].to_numpy()}
SHIFTED = normal(SHAPE, "adjusted", (15, 8), 3) + AGE[:, None] / 10
TWICE = np.arange(SHAPE[0]) // 2
DETECT = {
    "auto, by the bound": (normal(SHAPE, "plain to see", (9, 8), 4), AUTO),
    "auto, screened": (EARLIER["noise"], AUTO | FAST),
    "auto, permuted": (normal(SHAPE, "faint", (9, 8), 1.1), AUTO | LEAN),
    "auto with controls": (EARLIER["correlated"], AUTO | CONTROLS),
    "listed": study(4, 4, (4, 8), 3, n_resamples=None),
    "listed pairs": study(6, 6, (6, 8), 3, row_strata=np.arange(12) % 6, n_resamples=99),
    "listed and named": study(5, 5, (5, 8), 3, n_resamples=299, **FEW),
    "few cases": study(9, 9, (9, 6), 2),
    "few cases, lean": study(9, 9, (9, 6), 2, **LEAN),
    "few cases, many controls": study(6, 20, (6, 6), 2),
    "few controls": study(23, 5, (23, 6), 2.5),
    "few controls, fast": study(23, 5, (23, 6), 2.5, **FAST),
    "few controls, named": study(23, 5, (23, 6), 2.5, sizes=[(16, 4), (23, 4), (23, 8)]),
    "many of each": study(40, 40, (10, 6), 2.5),
    "many of each, fast": study(40, 40, (10, 6), 2.5, **FAST),
    "subjects": (EARLIER["correlated"], CONTROLS | {"subjects": TWICE}),
    "subjects in both": (EARLIER["correlated"], CONTROLS | {"subjects": SHEET["pair"].values}),
    "subjects, flipped": (EARLIER["planted"], LEAN | {"permute": "flip-rows", "subjects": TWICE}),
    "covariates": (SHIFTED, CONTROLS | {"covariates": COVARIATES}),
    "covariates, named": (
        SHIFTED,
        FEW | {"control_rows": CONTROL, "covariates": COVARIATES, "transform": "identity"},
    ),
}
GROUPS = {"samples": "rows"}
BLOCKS = {
    "groups": (gs.biclusters, cohort("first"), GROUPS),
    "counts": (gs.biclusters, np.floor(np.exp(cohort("first") / 2 + 2)), GROUPS),
    "split": (gs.biclusters, cohort("first"), GROUPS | {"confirm": "split"}),
    "subsample": (gs.biclusters, cohort("first"), GROUPS | {"subsample": 60, "max_variables": 30}),
    "subjects": (gs.biclusters, EARLIER["groups"], GROUPS | {"subjects": np.arange(36) // 3}),
    "auto": (gs.find_blocks, EARLIER["groups"], AUTO | LEAN | {"alternative": "two-sided"}),
    "few controls": (gs.find_blocks, *DETECT["few controls"]),
    "covariates": (gs.find_blocks, *DETECT["covariates"]),
}
# Each of these runs was interrupted, and its checkpoint kept.
UNFINISHED = (
    *("auto, permuted", "listed and named", "few cases", "few cases, lean", "few controls"),
    *("few controls, fast", "subjects", "covariates"),
)
UNFINISHED_BLOCKS = ("split", "few controls", "covariates")
SAVED = ("auto, by the bound", "listed", "few controls", "subjects", "covariates")
SAVED_BLOCKS = ("groups", "split", "subsample", "covariates")
PLACED = ("groups", "counts", "split", "subsample")
STACK = np.stack([normal((12, 9), f"layer {i}", (4, 3), i) for i in range(4)])
COPIES = {
    "all": (EARLIER["planted"], {}),
    "rows": (EARLIER["planted"], {"permute": "rows", "column_strata": np.arange(34) % 2}),
    "gaps": (EARLIER["gaps"], {"nan_policy": "omit"}),
    "margins": (EARLIER["binary"], {"permute": "margins"}),
    "flips": (EARLIER["planted"], {"permute": "flip-rows"}),
    "controls": (EARLIER["labelled"], {"control_rows": IDS[18:], "row_strata": SHEET["batch"]}),
}


def file_name(name):
    return name.replace(",", "").replace(" ", "-")


def detected(name, **running):
    X, options = DETECT[name]
    return gs.detect(X, **{"n_resamples": 39, "rng": 1} | options | running)


def found(name, **running):
    function, X, options = BLOCKS[name]
    return function(X, **{"n_resamples": 39, "rng": 1, "max_blocks": 2} | options | running)


def copies(name):
    X, options = COPIES[name]
    stack = gs.null_matrices(X, 3, start=2, rng=1, **options)
    return hashlib.sha256(np.nan_to_num(stack).astype("<f8").tobytes()).hexdigest()


def of_the_stack(**running):
    scan = gs.scan(STACK, [(2, 2), (4, 3)], alternative="two-sided", rng=1, **running)
    calibration = gs.calibrate(STACK.shape[1:], sizes="lean", n_resamples=39, rng=2)
    arrays = scan.statistics, scan.signs, scan.row_masks, scan.column_masks
    pvalues = calibration.pvalues(STACK, rng=3, **running)
    return rounded([array.tolist() for array in (*arrays, pvalues)])


def new_samples(name):
    new = cohort("second", 48)
    return np.floor(np.exp(new / 2 + 2)) if name == "counts" else new


def placed(results, name):
    new = new_samples(name)
    tables = {
        "scores": results.scores(new),
        "other platform": results.scores(new, same_platform=False),
        "predict": results.predict(new),
        "replicate": results.replicate(new, n_resamples=99),
    }
    return {key: as_data(table.rename(columns=str)) for key, table in tables.items()}


def predicted(results):
    """An AnnData of new samples, with their places written into it."""
    import anndata

    results.annotate(adata := anndata.AnnData(new_samples("groups")), predict=True)
    return adata
