"""However many blocks there are, a printout fits on a screen and keeps every verdict."""

import pandas as pd
import pytest

import gpu_scan as gs
from tests.support.matrices import with_blocks

QUICK = {"sizes": [(4, 4), (6, 6), (8, 8)], "restarts": 4, "n_resamples": 99, "rng": 0}
SCREEN = 40
"""Lines of 100 columns."""


def height(result):
    return sum(max(1, -(-len(line) // 100)) for line in str(result).splitlines())


@pytest.mark.parametrize("count", [0, 1])
def test_one_test(count):
    assert height(gs.detect(with_blocks(count), **QUICK)) <= 24


@pytest.mark.parametrize(("count", "whole"), [(1, True), (2, True), (6, False), (10, False)])
def test_find_blocks(count, whole):
    found = gs.find_blocks(with_blocks(count), alpha=0.01, **QUICK)
    printout = str(found)
    assert len(found) == count and height(found) <= SCREEN
    assert all(str(result).splitlines()[0] in printout for result in found)
    assert printout.count("  rows  ") == count and "approximate" in printout
    assert (str(found[0]) in printout) == whole


def test_a_caveat_is_kept_when_the_members_are_not():
    names = [f"a rather long name, number {line}" for line in range(90)]
    X = pd.DataFrame(with_blocks(10), names, names)
    X.iloc[89] = X.iloc[88]
    with pytest.warns(gs.ScanWarning, match="copies"):
        found = gs.find_blocks(X, **QUICK)
    assert len(found) == 10 and height(found) <= SCREEN
    assert "members()" in str(found) and str(found).count("are copies of others") == 1


@pytest.mark.parametrize(("count", "names_variables"), [(10, True), (14, True), (17, False)])
def test_biclusters_with_annotations(count, names_variables):
    X = with_blocks(count, max(120, 8 * count + 8))
    sheet = pd.DataFrame({"kind": [f"type {row // 8}" for row in range(len(X))]})
    found = gs.biclusters(X, "rows", max_blocks=count, row_annotations=sheet, n_resamples=39, rng=0)
    assert len(found) == count and height(found) <= SCREEN
    assert str(found).count("8 of 8 type") == count
    assert (", …" in str(found)) == names_variables
