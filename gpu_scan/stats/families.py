"""The paper's three families: draws from them, and their nulls on the integer grid."""

import math

import numpy as np

from gpu_scan._common import Array, Shape
from gpu_scan.inputs.grid import largest_cell
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.search.problem import Sample

FAMILIES = ("normal", "poisson", "rademacher")
HEAVY_TAILED = ("t3", "cauchy")
"""Not exponential families: their signal is a plain shift."""

_NORMAL_STEPS_PER_SD = 256
_NORMAL_REACH = 8
_LARGEST_COUNT = 17


def draw(family: str, theta: Array, generator: np.random.Generator) -> Array:
    """One value for each signal in `theta`. At 0, the paper's families have mean 0, variance 1."""
    if family == "poisson":
        return generator.poisson(np.exp(theta)) - 1.0
    if family == "rademacher":
        return np.where(generator.random(theta.shape) < (1 + np.tanh(theta)) / 2, 1.0, -1.0)
    if family == "normal":
        return theta + generator.standard_normal(theta.shape)
    return theta + generator.standard_t(3 if family == "t3" else 1, theta.shape)


def _steps_per_unit(family: str, shape: Shape) -> int:
    if family != "normal":
        return 1
    return max(1, min(_NORMAL_STEPS_PER_SD, largest_cell(shape) // _NORMAL_REACH))


def null_sampler(family: str, shape: Shape) -> Sample:
    if family == "rademacher":
        levels, cumulative = np.array([-1, 1]), np.array([0.5])
    elif family == "poisson":
        levels = np.arange(-1, _LARGEST_COUNT)
        cumulative = np.cumsum([math.exp(-1) / math.factorial(k) for k in range(_LARGEST_COUNT)])
    else:
        from scipy.special import ndtr

        steps = _steps_per_unit(family, shape)
        levels = np.arange(-_NORMAL_REACH * steps, _NORMAL_REACH * steps + 1)
        cumulative = ndtr((levels[:-1] + 0.5) / steps)
    cutoffs = np.ldexp(np.minimum(cumulative, np.nextafter(1, 0)), 64).astype(np.uint64)
    return Sample(levels.astype(np.int16), cutoffs)


def on_null_grid(family: str, matrix: Matrix) -> Array:
    """The matrix on the sampler's grid. Values that the family cannot give are refused."""
    values = matrix.values
    if family != "normal":
        counts = family == "poisson"
        wrong = (values < -1) | (values != np.rint(values)) if counts else np.abs(values) != 1
        expected = "Poisson(1) counts less 1" if counts else "values of -1 and 1"
        if wrong.any():
            row, column = map(int, np.argwhere(wrong)[0])
            raise ValueError(
                f"A {family} calibration is for {expected}, but X holds {values[row, column]:g} "
                f"at {matrix.name_cell(row, column)}. Recode X, or use a rank calibration."
            )
        # Under the null, 50 cells hold no -1 once in 10**10 matrices.
        if counts and values.size >= 50 and values.min() >= 0:
            raise ValueError(
                f"A poisson calibration is for {expected}, but X holds no -1. Subtract 1 from it."
            )
    limit = largest_cell(matrix.shape)
    steps = _steps_per_unit(family, matrix.shape)
    return np.rint(values.clip(-limit / steps, limit / steps) * steps).astype(np.int16)
