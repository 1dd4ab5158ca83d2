"""Least squares within strata, for the guard. No p-value of a result comes from here."""

import numpy as np

from gpu_scan._common import Floats, Integers
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values.transforms import centred

_NOTHING = 1e-9


def _within(table: Floats, strata: Integers) -> Floats:
    left = centred(table, Partition("columns", np.unique(strata, return_inverse=True)[1]))
    return left * (np.abs(left) > _NOTHING * np.abs(table).max(axis=0))


def f_test(values: Floats, regressors: Floats, strata: Integers) -> float:
    """Give the p-value that the regressors explain none of the values."""
    from scipy.special import betainc

    table = _within(np.column_stack([values, regressors]), strata)
    slopes, _, rank, _ = np.linalg.lstsq(table[:, 1:], table[:, 0], _NOTHING)
    free, total = len(values) - len(np.unique(strata)) - rank, np.square(table[:, 0]).sum()
    if not rank or free < 1 or not total:
        return 1.0
    left = np.square(table[:, 0] - table[:, 1:] @ slopes).sum()
    return float(betainc(free / 2, rank / 2, min(1, left / total)))


def explains_all(values: Floats, regressors: Floats, strata: Integers) -> bool:
    table = _within(np.column_stack([values, regressors]), strata)
    left = table[:, 0] - table[:, 1:] @ np.linalg.lstsq(table[:, 1:], table[:, 0], _NOTHING)[0]
    return bool(np.square(left).sum() <= _NOTHING * np.square(table[:, 0]).sum())


def slope_of(
    values: Floats, cause: Floats, strata: Integers, beside: Floats | None = None
) -> float:
    """Give the coefficient of `cause`, with any other regressors fitted beside it."""
    table = _within(np.column_stack([values, cause, *(() if beside is None else beside.T)]), strata)
    return float(np.linalg.lstsq(table[:, 1:], table[:, 0], _NOTHING)[0][0])
