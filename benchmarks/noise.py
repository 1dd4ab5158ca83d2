"""Kinds of noise for simulations of the level. Each takes a generator and a shape."""

import numpy as np

NOISES = {
    "normal": lambda generator, shape: generator.normal(size=shape),
    "poisson": lambda generator, shape: generator.poisson(1, shape),
    "sparse binary": lambda generator, shape: generator.random(shape) < 0.05,
    "cauchy": lambda generator, shape: generator.standard_cauchy(shape),
}


def with_concentrated_gaps(generator, shape):
    """A fifth of the cells are missing, all in the first third of the rows."""
    X = generator.exponential(size=shape)
    rows = shape[0] // 3
    X[:rows][generator.random((rows, shape[1])) < 0.6] = np.nan
    return X
