"""The paper's model: families of noise, with one planted block."""

import math
from typing import Literal, get_args

import numpy as np

from gpu_scan._common import Floats, Shape
from gpu_scan.inputs import checks
from gpu_scan.stats.block import BlockPosition

Noise = Literal["normal", "poisson", "rademacher", "t3", "cauchy"]
"""The last two are not exponential families: their signal is a plain shift."""
FAMILIES: tuple[Noise, ...] = get_args(Noise)
_LARGEST_POISSON_THETA = 40


def critical_signal(shape: Shape, size: Shape) -> float:
    (rows, columns), (m, n) = shape, size
    return math.sqrt(2 * (m * math.log(rows / m) + n * math.log(columns / n)) / (m * n))


def planted(
    shape: Shape, size: Shape, theta: float, family: Noise, seed: int
) -> tuple[Floats, BlockPosition]:
    most = _LARGEST_POISSON_THETA if family == "poisson" else math.inf
    theta, generator = checks.real("theta", theta, below=most), np.random.default_rng(seed)
    lines = [np.sort(generator.permutation(n)[:k]) for n, k in zip(shape, size, strict=True)]
    signal, position = np.zeros(shape), BlockPosition(lines[0], lines[1], -1 if theta < 0 else 1)
    signal[position.cells] = theta
    return draw(family, signal, generator), position


def draw(family: Noise, theta: Floats, generator: np.random.Generator) -> Floats:
    """Draw a value for each signal in `theta`. At 0, the paper's families are standardised."""
    if family == "poisson":
        return generator.poisson(np.exp(theta)).astype(np.float64) - 1
    if family == "rademacher":
        return np.where(generator.random(theta.shape) < (1 + np.tanh(theta)) / 2, 1.0, -1.0)
    if family == "normal":
        return theta + generator.standard_normal(theta.shape)
    return theta + generator.standard_t(3 if family == "t3" else 1, theta.shape)
