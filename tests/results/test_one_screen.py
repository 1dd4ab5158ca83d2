"""However many blocks there are, a printout fits on a screen and keeps every verdict."""

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs

QUICK = {"sizes": [(4, 4), (6, 6), (8, 8)], "restarts": 4, "n_resamples": 99, "rng": 0}


def height(result):
    return sum(max(1, -(-len(line) // 100)) for line in str(result).splitlines())


def with_blocks(count):
    X = np.random.default_rng(0).normal(size=(90, 90))
    for start in range(0, 8 * count, 8):
        X[start : start + 8, start : start + 8] += 4
    return X


@pytest.mark.parametrize("count", [0, 1])
def test_one_test(count):
    assert height(gs.detect(with_blocks(count), **QUICK)) <= 24


@pytest.mark.parametrize(("count", "lists_members"), [(1, True), (3, True), (10, False)])
def test_find_blocks(count, lists_members):
    found = gs.find_blocks(with_blocks(count), alpha=0.01, **QUICK)
    printout = str(found)
    assert len(found) == count and height(found) <= 24
    assert all(str(result).splitlines()[0] in printout for result in found)
    assert printout.count("  rows  ") == count * lists_members
    assert ("members()" in printout) != lists_members
    assert "approximate" in printout


def test_a_caveat_is_kept_when_details_are_not():
    X = with_blocks(10)
    X[89] = X[88]
    with pytest.warns(gs.ScanWarning, match="copies"):
        found = gs.find_blocks(X, **QUICK)
    assert "members()" in str(found) and str(found).count("are copies of others") == 1


@pytest.mark.parametrize("count", [2, 10])
def test_biclusters_with_annotations(count):
    sheet = pd.DataFrame({"kind": [f"type {row // 8}" for row in range(90)]})
    found = gs.biclusters(with_blocks(10), "rows", max_blocks=count, row_annotations=sheet, **QUICK)
    assert len(found) == count and height(found) <= 24
    assert str(found).count("8 of 8 type") == count
    assert (", …" in str(found)) == (count == 2)
