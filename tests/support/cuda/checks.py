"""Hold the emulated backend to NumPy."""

import numpy as np

import gpu_scan as gs
from tests.support.helpers import FOUR_SIZES, assert_same_result

QUICK = {"sizes": FOUR_SIZES, "restarts": 1, "rounds": 2, "n_resamples": 23, "rng": 5}


def tied(shape):
    return np.random.default_rng(1).poisson(1, shape)


def assert_detect_matches_numpy(X, gpu_options=(), **options):
    result = gs.detect(X, backend="cupy", **dict(gpu_options), **QUICK | options)
    assert result.backend == "cupy"
    assert_same_result(result, gs.detect(X, backend="numpy", **QUICK | options))
