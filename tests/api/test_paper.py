import io
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_scan as gs
from gpu_scan.procedures.trial import Trial
from gpu_scan.running import workers
from tests.support.matrices import noise


def test_critical_theta():
    expected = math.sqrt(2 * (30 * math.log(200 / 30) + 10 * math.log(10)) / 300)
    assert gs.critical_theta((200, 100), (30, 10)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("family", "mean", "variance"),
    [
        ("normal", 0.7, 1),
        ("poisson", math.exp(0.7) - 1, math.exp(0.7)),
        ("rademacher", math.tanh(0.7), 1),
    ],
)
def test_simulate_draws_the_tilted_family_inside_the_block(family, mean, variance):
    X, block = gs.simulate((300, 200), (100, 100), 0.7, family=family, rng=0)
    outside = X[~np.outer(block.row_mask, block.column_mask)]
    assert block.mean == pytest.approx(mean, abs=4 * math.sqrt(variance / 10_000))
    assert outside.mean() == pytest.approx(0, abs=4 / math.sqrt(50_000))
    assert outside.var() == pytest.approx(1, abs=4 * math.sqrt(3 / 50_000))


def test_sum_test():
    X = 3 + 2 * noise((20, 10))
    z = (X.mean() - 3) / 2 * math.sqrt(200)
    assert gs.sum_test(X, mean=3, sd=2) == pytest.approx((z, stats.norm.sf(z)))
    assert gs.sum_test(X, mean=3, sd=2, alternative="two-sided").pvalue == pytest.approx(
        2 * stats.norm.sf(abs(z))
    )
    with pytest.raises(ValueError, match="sd"):
        gs.sum_test(X, mean=0, sd=0)


def test_the_asymptotic_scan_test():
    X = np.full((200, 100), 5.0)
    for height, reject in (0.87, False), (0.89, True):
        X[:10, :15] = 5 + 2 * height
        outcome = gs.asymptotic_scan_test(X, (10, 15), mean=5, sd=2, rng=0)
        assert outcome == pytest.approx((height * math.sqrt(150), 10.81, reject), abs=0.01)


SHAPE, BLOCK = (16, 12), (3, 4)


@pytest.mark.filterwarnings("ignore:With 199 permutations")
def test_each_row_of_a_study_is_what_detect_gives():
    corrections = ["maxt", "bonferroni", "upper-bound"]
    table = gs.power_study(
        SHAPE,
        BLOCK,
        signals=[0, 2],
        replicates=2,
        families=["normal", "poisson"],
        permute="rows",
        corrections=corrections,
        n_resamples=199,
        rng=0,
    )
    assert len(table) == 24
    assert table["pvalue"].min() < table["pvalue"].max() == 1
    for row in table.itertuples():
        X, _ = gs.simulate(SHAPE, BLOCK, row.theta, family=row.family, rng=row.seed)
        options = {"permute": "rows", "n_resamples": 199, "rng": row.seed}
        if row.correction == "upper-bound":
            one = gs.detect(X, sizes=(4, 8), restarts="m+n", rounds=0, **options).pvalue
            expected = min(1, len(gs.size_net(SHAPE)) * one)
        else:
            expected = gs.detect(X, correction=row.correction, **options).pvalue
        assert row.pvalue == pytest.approx(expected)
    for kind in ("power", "pvalues"):
        figure = gs.plot_power(table, kind)
        figure.savefig(io.BytesIO())
        assert (len(figure.axes), len(figure.legends[0].get_texts())) == (2, 3)


def test_a_replicate_stops_once_its_pvalue_must_be_1(monkeypatch):
    stops, original = [], workers.null_sums
    monkeypatch.setattr(workers, "null_sums", lambda *a: stops.append(a[2]) or original(*a))
    outcomes = set()
    # Near the critical signal the stop comes so late that the last range may be in flight already.
    for seed, signal in itertools.product(range(8), (0, 1)):
        stops.clear()
        study = {"replicates": 1, "corrections": "bonferroni", "n_resamples": 2000}
        (pvalue,) = gs.power_study(SHAPE, BLOCK, signals=signal, rng=seed, **study)["pvalue"]
        outcomes.add((pvalue == 1, max(stops) < 129 + 2000))
    assert (True, True) in outcomes
    assert (False, True) not in outcomes


def test_an_interrupted_study_resumes_and_extends(tmp_path, monkeypatch):
    study = {"signals": [1, 2], "n_resamples": 19, "sizes": "known"}
    expected = gs.power_study(SHAPE, BLOCK, replicates=3, rng=5, **study)
    calls, original = [], Trial.pvalue

    def interrupted_once(self, hardware):
        calls.append(self.name)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return original(self, hardware)

    monkeypatch.setattr(Trial, "pvalue", interrupted_once)
    study["checkpoint"] = tmp_path / "study.npz"
    with pytest.raises(KeyboardInterrupt):
        gs.power_study(SHAPE, BLOCK, replicates=2, rng=5, **study)
    pd.testing.assert_frame_equal(gs.power_study(SHAPE, BLOCK, replicates=3, **study), expected)
    assert len(calls) == 7
    with pytest.raises(ValueError, match="transform"):
        gs.power_study(SHAPE, BLOCK, transform="rank", **study)
