"""Stretches of time in which several series rise together."""

import json
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.backends.windows import MOST_STEPS, STEPS_PER_SD, Windows
from gpu_scan.cli.main import main
from gpu_scan.guard.doubts import pvalue_is_in_doubt
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.shifts import Shifts
from tests.support import series
from tests.support.helpers import binomial_bounds
from tests.support.matrices import noise

WEEKS = pd.date_range("2020-01-05", periods=156, freq="W")
X = pd.DataFrame(noise((156, 16)), WEEKS).add_prefix("r")
X.iloc[40:48, :4] += 4
CALL = {"n_resamples": 99, "alpha": 0.02, "rng": 0}
quiet = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")


def first_test(values, **options):
    found = gs.episodes(values, **{"n_resamples": 99, "max_blocks": 1, "rng": 0} | options)
    return found.final or found[0]


@pytest.mark.parametrize("period", [None, 7])
def test_the_search_equals_brute_force_on_the_shifted_copies(period):
    cells = np.random.default_rng(0).integers(-99, 99, (30, 5))
    null = Shifts(Options(permute="shift-columns", alternative="two-sided", period=period))
    scan = Windows(null, circle := null.circle(Matrix(cells * 1.0)), 30, 5, 12)
    offsets = null.offsets(np, np.arange(129, 133), 5, len(circle), (3, 0))
    copies = gs.null_matrices(cells, 4, permute="shift-columns", period=period, rng=3)
    centre, sets = (
        round(cells[circle].mean()),
        [c for n in range(6) for c in combinations(range(5), n)],
    )

    def best(copy, sign, length, count):
        around = sum(np.roll(cells[circle] - centre, -lag, axis=0) for lag in range(length))
        step, least = np.ceil(np.sqrt(np.mean(around**2.0)) / STEPS_PER_SD), scan.thresholds[count]
        starts = range(0, 31 - length, max(1, length // 4))
        sums = (np.rint((copy[t : t + length] - centre).sum(axis=0) / step) for t in starts)
        gains = (sign * own.clip(-MOST_STEPS, MOST_STEPS) - least for own in sums)
        return 5 * least + max(gain[list(chosen)].sum() for gain in gains for chosen in sets)

    expected = [[best(c, sign, *size) for sign in (1, -1) for size in scan.sizes] for c in copies]
    assert scan.best_sums(np, scan.arrays(cells), offsets).tolist() == expected


def test_a_copy_shifts_each_series_by_whole_periods():
    values, call = np.arange(36).reshape(12, 3), {"permute": "shift-columns", "period": 4, "rng": 0}
    copies = gs.null_matrices(values, 50, **call)
    assert (
        set(copies[:, 0, 0]) == {0, 12, 24}
        and not (copies[:, 0] // 3 == copies[:, :1, 0] // 3).all()
    )
    assert (copies == (copies[:, :1] + values[:, :1]) % 36).all()
    turned = gs.null_matrices(values.T, 50, **call | {"permute": "shift-rows"})
    assert (turned == copies.swapaxes(1, 2)).all()
    result = gs.permutation_test(
        values, lambda s: s.sum(axis=2).max(axis=1), n_resamples=50, **call
    )
    assert result.pvalue == (1 + (copies.sum(axis=2).max(axis=1) >= 102).sum()) / 51


def test_it_gives_the_dates_the_series_and_the_rise():
    (result,) = found = gs.episodes(X, **CALL)
    assert result.block.row_labels == list(WEEKS[40:48]) and not result.exact
    assert result.block.column_labels == ["r0", "r1", "r2", "r3"]
    assert result.mean_outside == pytest.approx(X.iloc[:, :4].drop(WEEKS[40:48]).to_numpy().mean())
    assert "4 series rise together for 8 times, 2020-10-11 to 2020-11-29" in str(found)
    assert "circular shifts" in found.methods() and "LAS" not in found.methods()
    assert gs.episodes(X, rng=result.seed, **result.options).to_dict() == found.to_dict()
    with pytest.raises(TypeError, match="Only episodes"):
        gs.detect(X, **result.options)


@pytest.mark.parametrize("stretch", [range(6), range(150, 156), range(70, 71), range(20, 55)])
def test_a_stretch_is_exact_at_either_end_and_at_any_strength(stretch):
    values = noise((156, 16), 1)
    values[stretch, 5:11] -= 50
    result = first_test(values, alternative="two-sided")
    assert (list(result.block.rows), list(result.block.columns)) == ([*stretch], [*range(5, 11)])
    assert result.significant and result.block.direction == "less" and not result.caveats


def test_unsorted_dates_and_the_other_axis_give_the_same_episode():
    expected, shuffled = first_test(X), X.sample(frac=1, random_state=0)
    as_text = shuffled.set_axis(shuffled.index.strftime("%Y-%m-%d"))
    for result in first_test(shuffled), first_test(as_text.T, time="columns"):
        np.testing.assert_allclose(result.null_distribution, expected.null_distribution)
        assert str(result).splitlines()[:3] == str(expected).splitlines()[:3]
    assert set(shuffled.index[first_test(shuffled).block.row_mask]) == set(WEEKS[40:48])
    drawn = [
        first_test(t).plot(panel="matrix").axes[0].images[0].get_array() for t in (X, shuffled)
    ]
    np.testing.assert_allclose(*drawn)


def test_one_answer_wherever_it_runs(every_backend, client, tmp_path):
    expected = first_test(X, n_jobs=1).null_distribution
    first_test(X, n_resamples=30, checkpoint=tmp_path / "run")
    for where in (
        {"backend": every_backend, "batch": 7},
        {"client": client},
        {"checkpoint": tmp_path / "run"},
    ):
        np.testing.assert_array_equal(first_test(X, **where).null_distribution, expected)
    with pytest.raises(ValueError, match="differs"):
        first_test(X, longest=5, checkpoint=tmp_path / "run")


@quiet
@pytest.mark.parametrize("name", ["outbreaks", "sparse", "season", "trend", "walks"])
def test_false_episodes_with_no_caveat_are_rare(name):
    trials, silent = 60, 0
    for seed in range(trials):
        values = getattr(series, name)(np.random.default_rng(seed))
        result = first_test(values, rng=seed, n_resamples=39, n_jobs=1, backend="numpy")
        silent += result.significant and not pvalue_is_in_doubt(result.caveats)
    assert silent <= binomial_bounds(trials, 0.05)[1]


@pytest.mark.parametrize(
    ("make", "advice", "cure"),
    [
        (series.season, "period=52", {"period": 52}),
        (series.trend, "detrend=True", {"detrend": True}),
    ],
)
def test_the_advice_leads_to_the_episode(make, advice, cure):
    values = make(np.random.default_rng(0), (270, 16))
    values[100:106, :8] += 4
    with pytest.warns(gs.ScanWarning, match=advice):
        first_test(values)
    result = first_test(values, **cure)
    assert result.significant and list(result.block.rows) == [*range(100, 106)]
    assert result.mean_inside - result.mean_outside == pytest.approx(4, abs=0.7)


def test_a_lone_rise_and_faults_of_the_record_are_named():
    lone = X.iloc[:, 3:]
    assert "'r3' stands out alone, around 2020-11" in str(gs.episodes(lone, **CALL))
    with pytest.warns(gs.ScanWarning, match="missing after 2020-01-19"):
        first_test(X.drop(WEEKS[3]))
    with pytest.warns(gs.ScanWarning, match="missing at the same times"):
        first_test(X.mask(np.outer(WEEKS.year == 2022, np.ones(16, bool))), nan_policy="omit")


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (X.iloc[[0, *range(156)]], {}, "repeated: 2020-01-05"),
        (X.T, {}, "Give time='columns'"),
        (X[["r0"]], {}, "at least 2 series"),
        (X, {"period": 100}, "two whole periods"),
        (X, {"longest": 100}, "from 1 to 78"),
        (X, {"transform": "pearson"}, "transform must be"),
        (X, {"detrend": "yes"}, "True or False"),
    ],
)
def test_bad_input(values, options, words):
    with pytest.raises(ValueError, match=words):
        gs.episodes(values, **options)


@quiet
@pytest.mark.parametrize("search", [gs.detect, lambda *a, **k: gs.biclusters(*a, "rows", **k)[:1]])
def test_other_tests_name_episodes_for_lines_in_time_order(search):
    smooth = series.autocorrelated(np.random.default_rng(0), memory=0.6)
    brief = series.outbreaks(np.random.default_rng(0))
    triplets = np.repeat(noise((40, 30)), 3, axis=0) + noise((120, 30), 1)
    ordinary = (X.to_numpy(), False), (triplets, False)
    for values, is_named in (X, True), (smooth, True), (brief, True), *ordinary:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            search(values, sizes="fast", n_resamples=19, rng=0)
        said = " ".join(str(warning.message) for warning in caught)
        assert ("far too small. For a stretch" in said) == is_named
        assert not (is_named and "stays valid" in said)


def test_the_command_reads_wide_and_long_tables_and_its_result_loads(tmp_path, capsys):
    wide, long, saved = (str(tmp_path / name) for name in ("wide.csv", "long.csv", "out.json"))
    X.rename_axis("week").to_csv(wide)
    cells = X.rename_axis(index="week", columns="region").stack().rename("cases")
    cells.sample(frac=1, random_state=0).to_csv(long)
    for given in [long, "--pivot", "week,region,cases"], [wide]:
        assert not main(["episodes", *given, "--rng", "0", "--out", saved])
        assert "2020-10-11 to 2020-11-29" in capsys.readouterr().out
    loaded = gs.load_result(saved)
    assert json.dumps(loaded.to_dict()) == json.dumps(json.loads(Path(saved).read_text()))
    assert loaded.plot(X).axes and loaded[0].plot(X).axes
    assert len(loaded.members()) == 12


def test_a_strong_rise_does_not_bend_the_trend_into_a_fall():
    counts = np.random.default_rng(0).poisson(3, (156, 16))
    counts[40:60, :5] += 20
    (result,) = gs.episodes(counts, detrend=True, alternative="two-sided", **CALL)
    assert (result.block.direction, list(result.block.rows)) == ("greater", [*range(40, 60)])
    assert result.mean_outside == pytest.approx(3, abs=0.5)
    assert "a parabola plus a running mean" in result.methods()


@quiet
def test_what_is_usual_for_the_season_is_a_mean():
    counts = series.sparse(np.random.default_rng(0), (520, 16))
    counts[60:64] += 3
    others = counts.reshape(10, 52, 16)[np.arange(10) != 1, 8:12]
    result = first_test(counts, period=52)
    assert result.mean_outside == pytest.approx(others[..., result.block.columns].mean())


@quiet
@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d.%m.%Y", "%G-W%V", "%Y%m%d"])
def test_dates_as_text_are_put_in_order(form):
    result = first_test(X.set_axis(WEEKS.strftime(form)).sample(frac=1, random_state=0))
    assert set(result.block.row_labels) == set(WEEKS[40:48].strftime(form))


@quiet
def test_each_doubt_has_its_own_caveat():
    generator, weeks = np.random.default_rng(0), np.arange(520)[:, None]
    years = generator.poisson(100 + 80 * np.sin(2 * np.pi * weeks / 52.18), (520, 16))
    days = pd.bdate_range("2021-01-04", periods=156)
    for values, options, words in (
        (series.boom(generator), {"detrend": True}, "transform='log'"),
        (years, {}, "Give period=52."),
        (years, {"period": 52}, "No period allows for it"),
        (series.less_the_season(generator, (260, 16)), {}, "Give period=52."),
        (X.set_axis([f"week {n}" for n in range(156)]).sort_index(), {}, "numbered out of order"),
        (X.assign(total=X.sum(axis=1)), {}, "'total' sums up the others"),
        (X.iloc[:, 2:], {"period": 52}, "only 3 shifts"),
        (X.set_axis(days).drop(days[9]), {}, "missing after 2021-01-14, and those"),
        (X, {"longest": 4}, "as long as longest allows"),
    ):
        assert words in str(first_test(values, **options))


def test_numbered_times_in_order_get_no_caveat():
    assert not first_test(X.set_axis([f"week {n}" for n in range(156)])).caveats


def test_stored_episodes_open():
    stored = gs.load_result(Path(__file__).parents[1] / "fixtures" / "results-v9.json")
    assert "4 series rise together for 8 times, 2020-10-11 to 2020-11-29" in str(stored)
    again = gs.episodes(X, rng=stored[0].seed, **stored[0].options)
    assert again[0].pvalue == stored[0].pvalue and (again.row_masks == stored.row_masks).all()


def test_a_long_record_is_summed_in_groups_of_series():
    cells = np.random.default_rng(0).integers(-99, 99, (40_000, 9))
    scan = Windows(Shifts(Options(permute="shift-columns")), np.arange(40_000), 40_000, 9, 1)
    own, offsets = scan.arrays(cells), np.arange(9)[None] * 1001
    sums = np.array([np.roll(own["1"][j, 0, :40_000], -offsets[0, j]) for j in range(9)])
    expected = [sums.clip(least).sum(axis=0).max() for least in scan.thresholds.values()]
    assert scan.best_sums(np, own, offsets).tolist() == [expected]
