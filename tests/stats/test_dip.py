"""The dip, against its definition."""

import itertools

import numpy as np
import pytest

from gpu_scan.stats.dip import dip_pvalue, dips
from tests.support.helpers import binomial_bounds


def plain_dip(values):
    """Half the greatest gain from a second interval, at every level where the gain can turn."""
    x, n = np.sort(values), len(values)
    spans = list(itertools.combinations_with_replacement(range(n), 2))
    one = np.array([(j - i + 1, x[j] - x[i]) for i, j in spans])
    pairs = itertools.combinations(enumerate(spans), 2)
    two = np.array([one[a] + one[b] for (a, first), (b, second) in pairs if first[1] < second[0]])
    levels = [
        (m - k) / (u - v) for (m, u), (k, v) in itertools.product(one, one) if m > k and u > v
    ]
    gains = [(two @ [1, -level]).max() - (one @ [1, -level]).max() for level in levels]
    return max(gains) / n / 2


@pytest.mark.parametrize("seed", range(6))
def test_it_is_just_under_the_exact_dip(seed):
    values = np.random.default_rng(seed).normal(size=9) + seed * (np.arange(9) < 4)
    assert 0.93 < dips(values[None])[0] / plain_dip(values) <= 1 + 1e-9


@pytest.mark.parametrize("count", [30, 1500])
def test_level_on_the_least_favourable_shape(count):
    trials, generator = 400, np.random.default_rng(0)
    rejected = sum(dip_pvalue(generator.random(count)) <= 0.05 for _ in range(trials))
    low, high = binomial_bounds(trials, 0.05)
    assert low * (count == 30) <= rejected <= high


def test_two_modes_and_none():
    assert dip_pvalue(np.random.default_rng(0).normal(size=60) + 6 * (np.arange(60) < 30)) < 0.002
    assert dip_pvalue(np.ones(3)) == dip_pvalue(np.ones(50)) == 1
