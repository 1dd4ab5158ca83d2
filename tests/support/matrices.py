"""Plain noise, a planted block, and how near a found block came."""

import numpy as np

# Each takes a generator and a shape.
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


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def planted(shape=(30, 20), block=(6, 5), height=3.0, seed=0):
    X = noise(shape, seed)
    X[: block[0], : block[1]] += height
    return X


def jaccard(block, rows, columns):
    """Of the cells."""
    shared = np.isin(block.rows, rows).sum() * np.isin(block.columns, columns).sum()
    return shared / (np.prod(block.shape) + len(rows) * len(columns) - shared)


def three_groups():
    """Two high blocks and a low one; and a mask of each one's rows."""
    X, rows = noise((72, 60)), np.zeros((3, 72), bool)
    for group, (first, count, shift) in enumerate([(0, 14, 4), (14, 12, 3.5), (26, 12, -3.5)]):
        rows[group, first : first + count] = True
        X[rows[group], 12 * group : 12 * group + 12] += shift
    return X, rows


def with_blocks(count, length=90, seed=0):
    """Blocks of 8 × 8 down the diagonal."""
    X = noise((length, length), seed)
    for start in range(0, 8 * count, 8):
        X[start : start + 8, start : start + 8] += 4
    return X
