"""The one object that runs a test, and the rules that stop it."""

import numpy as np
import pytest

from gpu_scan.api.find_blocks import with_defaults
from gpu_scan.engine.test import open_test
from gpu_scan.procedures.resolve import procedure_for
from gpu_scan.stats.stopping import ALL_PERMUTATIONS, AtExceedances, AtPvalueOne
from tests.support.helpers import FOUR_SIZES
from tests.support.matrices import noise

X = noise((36, 34))


def opened(X=X, **options):
    options = {"sizes": FOUR_SIZES, "restarts": 1, "n_resamples": 60, "rng": 0} | options
    request = procedure_for(X, with_defaults(options)).request
    return open_test(request.design.matrix, request.settings, request.resources)


@pytest.mark.parametrize("sizes", [(1, 34), "fast"])
def test_a_batch_holds_the_numbered_null_matrices_in_the_order_of_x(every_backend, sizes):
    with opened(permute="rows", sizes=sizes, backend=every_backend) as test:
        stack, cells = test.batch([130, 129, 130]), test.scanned.grid.cells
    assert test.rotated is (None if sizes != "fast" else True)
    assert (stack[0] == stack[2]).all() and (stack[0] != stack[1]).any()
    assert (np.sort(stack, axis=2) == np.sort(cells, axis=1)).all()


def test_the_sample_is_of_the_matrices_that_batch_gives():
    with opened(sizes=(1, 34)) as test:
        sample, stack = test.sample_null(ALL_PERMUTATIONS), test.batch(range(129, 189))
    best_rows = stack.sum(axis=2).max(axis=1)
    np.testing.assert_array_equal(sample.tally.values, sample.scale.scores(best_rows))


@pytest.mark.parametrize("h", [1, 2, 61])
def test_a_run_stops_at_exactly_its_last_exceedance(h):
    with opened() as test:
        whole = test.sample_null(ALL_PERMUTATIONS)
    with opened(batch=7) as test:
        sample = test.sample_null(rule := AtExceedances(h))
    exceeding = np.flatnonzero(whole.tally.values >= whole.scale.scores(test.observed.sums).max())
    used = exceeding[h - 1] + 1 if h <= 60 else 60
    np.testing.assert_array_equal(sample.tally.values, whole.tally.values[:used])
    assert sample.ended_by is (rule if h <= 60 else ALL_PERMUTATIONS)


def test_bonferronis_rule_needs_no_pilot(searched):
    with opened(n_resamples=5000, n_jobs=1) as test:
        sample = test.sample_null(rule := AtPvalueOne(5000, 1000))
    assert sample.ended_by is rule and sample.tally.counts.min() >= 5 and min(searched) == 129
