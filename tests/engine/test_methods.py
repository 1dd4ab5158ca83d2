"""The ways to get a p-value, and the rules that stop them."""

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.engine.methods import Automatic, Calibrated, Listing, Permutations
from gpu_scan.results.data import method_of
from gpu_scan.stats.stopping import ALL_PERMUTATIONS, AtExceedances
from tests.support.helpers import FOUR_SIZES, assert_same_result, evidence, null_cells, request_for
from tests.support.matrices import noise, planted

X = noise((36, 34))


QUICK = {"sizes": FOUR_SIZES, "restarts": 1, "n_resamples": 60, "rng": 0}


@pytest.mark.parametrize("sizes", [(1, 34), "fast"])
def test_a_batch_holds_the_numbered_null_matrices(every_backend, sizes):
    request = request_for(X, **QUICK | {"permute": "rows", "sizes": sizes}, backend=every_backend)
    cells, stack = null_cells(request, [130, 129, 130])
    assert (stack[0] == stack[2]).all() and (stack[0] != stack[1]).any()
    assert (np.sort(stack, axis=2) == np.sort(cells, axis=1)).all()


def test_the_sample_is_of_the_numbered_matrices():
    request = request_for(X, **QUICK | {"sizes": (1, 34)})
    sample, stack = request.evidence().sample, null_cells(request, range(129, 189))[1]
    best_rows = stack.sum(axis=2).max(axis=1)
    np.testing.assert_array_equal(sample.tally.values, sample.scale.scores(best_rows))


@pytest.mark.parametrize("h", [1, 2, 61])
def test_a_run_stops_at_exactly_its_last_exceedance(h):
    whole, sample = evidence(X, **QUICK), evidence(X, **QUICK, batch=7, stop_after=h).sample
    exceeding = np.flatnonzero(whole.sample.tally.values >= whole.scores.max())
    used = exceeding[h - 1] + 1 if h <= 60 else 60
    np.testing.assert_array_equal(sample.tally.values, whole.sample.tally.values[:used])
    assert sample.ended_by == (AtExceedances(h) if h <= 60 else ALL_PERMUTATIONS)


def test_the_power_studys_bonferroni_needs_no_pilot_and_stops_at_p_of_1(searched):
    options = {"signals": 0, "replicates": 1, "corrections": "upper-bound", "n_resamples": 5000}
    table = gs.power_study(X.shape, (3, 3), **options, rng=0, n_jobs=1)
    assert table["pvalue"].item() == 1 and min(searched) == 129 and len(searched) < 5000


CALLS = {
    Permutations: (X, {}),
    Automatic: (planted(X.shape, (3, 3), 30), {"n_resamples": "auto"}),
    Listing: (X[:7], {"control_rows": np.arange(7) < 3}),
    Calibrated: (X, {"calibration": True}),
}


@pytest.mark.filterwarnings("ignore:With 3 controls")
@pytest.mark.parametrize("method", CALLS)
def test_each_method_gives_the_pvalues_of_detect(method):
    values, options = CALLS[method][0], QUICK | CALLS[method][1]
    if method is Calibrated:
        options["calibration"] = gs.calibrate(X.shape, **QUICK)
    request, result = request_for(values, **options), gs.detect(values, **options)
    found = request.evidence()
    assert type(request.method) is method is method_of(gs.Result.from_dict(result.to_dict()))[0]
    assert (found.pvalue, found.floor) == (result.pvalue, result.pvalue_floor)


def test_auto_with_a_calibration_is_said_to_have_no_effect():
    calibration = gs.calibrate(X.shape, **QUICK)
    with pytest.warns(gs.ScanWarning, match="no effect with a calibration: all its 60"):
        result = gs.detect(X, calibration=calibration, n_resamples="auto", rng=1)
    assert_same_result(result, gs.detect(X, calibration=calibration, rng=1))
