"""Tables of times by series, which hold no episode."""

import numpy as np
from scipy.signal import lfilter

SHAPE = 156, 16


def autocorrelated(generator, shape=SHAPE, memory=0.0):
    steps = generator.normal(size=(shape[0] + 100, shape[1]))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], steps, axis=0)[100:]


def _weeks(shape):
    return np.arange(shape[0])[:, None]


def outbreaks(generator, shape=SHAPE):
    """Each series has one, at its own time."""
    gaps = (_weeks(shape) - generator.integers(shape[0], size=shape[1])) % shape[0] - shape[0] // 2
    return generator.poisson(1 + 20 * np.exp(-((gaps / 4) ** 2))) * 1.0


def sparse(generator, shape=SHAPE):
    return generator.poisson(generator.uniform(0.02, 0.4, shape[1]), shape) * 1.0


def _wave(generator, shape, period):
    return np.sin(2 * np.pi * (_weeks(shape) / period + generator.random()))


def season(generator, shape=SHAPE, height=1.0, period=52):
    return autocorrelated(generator, shape, 0.3) + height * _wave(generator, shape, period)


def winters(generator, shape=SHAPE):
    """Counts with a sharp peak each year."""
    rates = np.exp(3 * _wave(generator, shape, 52)) * generator.uniform(0.1, 2, shape[1])
    return generator.poisson(rates) * 1.0


def less_the_season(generator, shape=SHAPE):
    """Seasonal counts less their mean for each week of the year. Their spread is still seasonal."""
    years = winters(generator, shape).reshape(-1, 52, shape[1])
    return (years - years.mean(axis=0)).reshape(shape)


def trend(generator, shape=SHAPE, rise=2.0):
    slopes = rise * generator.uniform(0.5, 1.5, shape[1])
    return autocorrelated(generator, shape, 0.3) + slopes * _weeks(shape) / shape[0]


def growth(generator, shape=SHAPE, start=5.0):
    """Counts whose rate grows sevenfold."""
    rates = start * np.exp(2 * _weeks(shape) / shape[0]) * generator.uniform(0.5, 2, shape[1])
    return generator.poisson(rates) * 1.0


def boom(generator, shape=SHAPE):
    """Counts that grow fiftyfold."""
    return generator.poisson(20 * np.exp(4 * _weeks(shape) / shape[0]), shape) * 1.0


def walks(generator, shape=SHAPE):
    return generator.normal(size=shape).cumsum(axis=0)
