"""Fixed margins do not fit ones that come in runs, and a caveat says so."""

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning"),
    pytest.mark.parametrize("seed", range(3)),
]


def caveats_of(X):
    result = gs.detect(X, permute="margins", sizes=(6, 5), n_resamples=19, rng=0)
    return " ".join(result.caveats)


def spells(seed, length):
    """In each column, ones start at random and last for `length` rows."""
    starts = np.random.default_rng(seed).random((120, 40)) < 0.15 / length
    return np.any([np.roll(starts, lag, axis=0) for lag in range(length)], axis=0).astype(int)


def test_short_runs_get_a_caveat_along_their_axis(seed):
    assert "Neighbouring rows" in caveats_of(spells(seed, 3))
    assert "Neighbouring columns" in caveats_of(spells(seed, 3).T)


def test_long_runs_get_it_if_the_lines_are_years(seed):
    assert "Neighbouring rows" in caveats_of(pd.DataFrame(spells(seed, 12), range(1880, 2000)))


def test_a_sorted_block_is_no_run(seed):
    X = spells(seed, 1)
    assert "Neighbouring" not in caveats_of(X)
    X[:30, :15] = 1
    assert "Neighbouring" not in caveats_of(X)
