import json
import shutil

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.stats.tally import CountBins, Scale
from tests.support.helpers import FOUR_SIZES, ROOT, assert_same_result
from tests.support.matrices import noise, planted

SHAPE = (12, 9)
OPTIONS = {"sizes": FOUR_SIZES, "restarts": 2, "n_resamples": 199, "rng": 0}


@pytest.fixture(scope="module")
def calibration():
    return gs.calibrate(SHAPE, permute="rows", **OPTIONS)


def test_a_rank_calibration_is_the_permutation_null_of_the_ranks(backend):
    in_order = np.arange(108).reshape(SHAPE)
    with pytest.warns(gs.ScanWarning, match="rows differ"):
        direct = gs.detect(in_order, transform="rank", **OPTIONS)
    calibration = gs.calibrate(SHAPE, backend=backend, **OPTIONS)
    np.testing.assert_array_equal(calibration.null_distribution, direct.null_distribution)


def test_it_serves_both_corrections_and_ignores_monotone_changes(calibration):
    X = planted(SHAPE, (3, 3), height=6)
    for correction, floor in ("maxt", 1 / 200), ("bonferroni", 4 / 200):
        a, b = (
            gs.detect(Y, calibration=calibration, correction=correction, rng=1)
            for Y in (X, np.exp(X))
        )
        assert_same_result(a, b, apart_from=["effect"])
        assert (a.pvalue_floor, a.options["permute"], a.n_resamples) == (floor, "rows", 199)
    assert_same_result(gs.detect(X, calibration=calibration, rng=1, **a.options), a)


@pytest.mark.parametrize(
    "made_with", [{"permute": "rows", "alternative": "two-sided"}, {"null": "normal"}], ids=str
)
def test_a_results_options_repeat_it_without_the_calibration(made_with):
    X, calibration = noise(SHAPE), gs.calibrate(SHAPE, **OPTIONS | made_with | {"rng": None})
    result = gs.detect(X, calibration=calibration, correction="bonferroni")
    options = json.loads(json.dumps(result.options))
    assert_same_result(gs.detect(X, rng=result.seed, **options), result)
    with pytest.raises(ValueError, match="recalibrate must be like"):
        gs.detect(X, recalibrate="rank")


def test_binned_counts_are_never_below_the_true_ones_and_barely_above():
    sums = (noise((5000, 3)) * [1, 1e3, 1e6]).astype(np.int64)
    scale = Scale.from_pilot(sums[:128])
    reduce = CountBins(scale)
    histogram = reduce(sums[:77], np, np.asarray) + reduce(sums[77:], np, np.asarray)
    for observed in (*sums[:50], sums.max(axis=0) * 100, sums.min(axis=0) * 100):
        counted = histogram.exceedances(scale, observed)
        assert ((sums >= observed).sum(axis=0) <= counted).all()
        assert (counted <= (sums >= observed - scale.spread / 256).sum(axis=0)).all()


def test_save_and_load(calibration, tmp_path):
    calibration.save(tmp_path / "null")
    loaded = gs.Calibration.load(tmp_path / "null")
    assert_same_result(
        *(gs.detect(noise(SHAPE), calibration=c, rng=0) for c in (calibration, loaded))
    )


@pytest.mark.parametrize(
    "option",
    [
        *({"permute": "all"}, {"alternative": "less"}, {"sizes": (2, 2)}, {"n_resamples": 99}),
        *({"restarts": 1}, {"rounds": 0}, {"standardize": "rows"}, {"transform": "log"}),
        *({"stop_after": 5}, {"checkpoint": "unused"}),
    ],
    ids=str,
)
def test_an_option_that_does_not_match_is_refused(calibration, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        gs.detect(noise(SHAPE), calibration=calibration, **option)


def test_a_matrix_that_does_not_match_is_refused(calibration):
    with pytest.raises(ValueError, match="shape"):
        gs.detect(noise((9, 12)), calibration=calibration)
    with pytest.raises(ValueError, match="missing"):
        gs.detect(np.where(np.eye(*SHAPE), np.nan, 1), calibration=calibration, nan_policy="omit")
    counts = np.random.default_rng(0).poisson(1, SHAPE)
    for null, X, message in (
        ("poisson", counts, "Subtract 1"),
        ("poisson", noise(SHAPE), "row 0"),
        ("rademacher", counts, "-1 and 1"),
    ):
        with pytest.raises(ValueError, match=message):
            gs.detect(X, calibration=gs.calibrate(SHAPE, null=null, **OPTIONS))
    with pytest.warns(gs.ScanWarning, match="mean 0 and variance 1"):
        gs.detect(5 + noise(SHAPE), calibration=gs.calibrate(SHAPE, null="normal", **OPTIONS))


# The fixtures were written by these same calls. They are never written again: if one of these
# tests fails, stored files have changed meaning, and that needs a new version and a migration.
FIXTURES = ROOT / "tests" / "fixtures"
STORED_X = np.arange(108).reshape(SHAPE) ** 2 % 101
STORED_STUDY = {"shape": SHAPE, "block": (3, 3), "signals": 1, "replicates": 3, "n_resamples": 19}


def test_a_version_1_calibration_opens_whole():
    fresh = gs.calibrate(SHAPE, **OPTIONS)
    stored = gs.Calibration.load(FIXTURES / "calibration-v1.npz")
    assert_same_result(*(gs.detect(STORED_X, calibration=c, rng=0) for c in (fresh, stored)))


def test_a_version_1_checkpoint_extends(tmp_path):
    path = shutil.copy(FIXTURES / "checkpoint-v1.npz", tmp_path)
    options = OPTIONS | {"n_resamples": 250}
    resumed = gs.detect(STORED_X, checkpoint=path, **options | {"rng": None})
    assert_same_result(resumed, gs.detect(STORED_X, **options))


def test_a_version_1_study_resumes(tmp_path, monkeypatch):
    monkeypatch.delattr("gpu_scan.procedures.trial.planted")
    table = gs.power_study(
        **STORED_STUDY, checkpoint=shutil.copy(FIXTURES / "study-v1.npz", tmp_path)
    )
    assert table["pvalue"].tolist() == np.load(FIXTURES / "study-v1.npz")["pvalues"].tolist()


def test_version_1_results_keep_their_fields(tmp_path):
    result = gs.detect(STORED_X, **OPTIONS)
    stored = json.loads((FIXTURES / "result-v1.json").read_text())
    fresh = result.to_dict()
    for name in stored.keys() - {
        "versions",
        "backend",
        "block",
        "pvalue_interval",
        "format_version",
    }:
        assert fresh[name] == stored[name]
    assert fresh["block"] == stored["block"] | {"score": pytest.approx(stored["block"]["score"])}
    result.save(tmp_path / "members.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "members.csv")
        .iloc[:, :6]
        .sort_values(["axis", "position"], ascending=[False, True], ignore_index=True),
        pd.read_csv(FIXTURES / "members-v1.csv").assign(format_version=3),
    )


def test_a_version_2_result_opens_whole():
    stored = json.loads((FIXTURES / "result-v2.json").read_text())
    opened = gs.Result.from_dict(stored)
    assert opened.to_dict() == stored | {
        "pvalue_interval": pytest.approx(stored["pvalue_interval"]),
        **{"pvalue_bound": None, "log10_pvalue_bound": None},
        **{
            "format_version": 9,
            "searched": None,
            "listed": False,
            "rotated": None,
            "set_aside": [],
            "set_aside_whole": stored["exact"],
        },
        **{"view": "plain", "controls": None, "effect_size": None, "detectable": []},
        **{"confirmed_pvalue": None, "kind": "block", "confirmation": None},
        **{"outliers": [], "ranking": None},
    }
    with pytest.warns(gs.ScanWarning):
        again = gs.detect(STORED_X, rng=opened.seed, **opened.options)
    np.testing.assert_array_equal(again.null_distribution, opened.null_distribution)
