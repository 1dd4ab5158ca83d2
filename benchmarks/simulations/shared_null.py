"""Many p-values from one calibration."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import gpu_scan as gs
from gpu_scan.api.calibration import stored_null_of
from gpu_scan.backends.registry import host_backend
from gpu_scan.backends.schedule import scan_observed
from gpu_scan.engine.prepared import prepare
from gpu_scan.inputs.machine import usable_cores
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.procedures.calibrated import settings_against
from gpu_scan.stats.pvalues import Comparison


def comparison(X, calibration, seed):
    """What `detect` takes its p-value from. Locating the block would take longer than this."""
    stored = stored_null_of(calibration)
    settings = settings_against(stored, Options(), seed)
    problem = prepare(Matrix(X), settings).problem(with_null=False)
    (best,) = scan_observed(host_backend("numba")(problem))
    return Comparison(best.sums, stored.sample)


def pvalues(calibrations, block, signal, count, family="normal", correction="maxt"):
    """count × calibrations. Matrix i is the same for each of them."""
    shape = calibrations[0].shape
    theta = signal * gs.critical_theta(shape, block)

    def of_matrix(seed):
        X, _ = gs.simulate(shape, block, theta, family=family, rng=seed)
        return [comparison(X, c, seed).pvalue(correction) for c in calibrations]

    with ThreadPoolExecutor(usable_cores()) as pool:
        return np.array(list(pool.map(of_matrix, range(count))))
