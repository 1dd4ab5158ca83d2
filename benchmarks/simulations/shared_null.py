"""Many p-values from one calibration."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import gpu_scan as gs
from gpu_scan.inputs.machine import usable_cores
from tests.support.helpers import evidence


def comparison(X, calibration, seed):
    """What `detect` takes its p-value from. Locating the block would take longer than this."""
    return evidence(X, calibration=calibration, rng=seed, n_jobs=1).comparison


def pvalues(calibrations, block, signal, count, family="normal", correction="maxt"):
    """count × calibrations. Matrix i is the same for each of them."""
    shape = calibrations[0].shape
    theta = signal * gs.critical_theta(shape, block)

    def of_matrix(seed):
        X, _ = gs.simulate(shape, block, theta, family=family, rng=seed)
        return [comparison(X, c, seed).pvalue(correction) for c in calibrations]

    with ThreadPoolExecutor(usable_cores()) as pool:
        return np.array(list(pool.map(of_matrix, range(count))))
