"""The noises that `simulate` draws."""

from typing import Literal, get_args

import numpy as np

from gpu_scan._common import Floats

Noise = Literal["normal", "poisson", "rademacher", "t3", "cauchy"]
"""The last two are not exponential families: their signal is a plain shift."""
FAMILIES: tuple[Noise, ...] = get_args(Noise)


def draw(family: Noise, theta: Floats, generator: np.random.Generator) -> Floats:
    """One value for each signal in `theta`. At 0, the paper's families have mean 0, variance 1."""
    if family == "poisson":
        return generator.poisson(np.exp(theta)).astype(np.float64) - 1
    if family == "rademacher":
        return np.where(generator.random(theta.shape) < (1 + np.tanh(theta)) / 2, 1.0, -1.0)
    if family == "normal":
        return theta + generator.standard_normal(theta.shape)
    return theta + generator.standard_t(3 if family == "t3" else 1, theta.shape)
