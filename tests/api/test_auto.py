"""n_resamples="auto": the bound first, and then only the permutations that the answer needs."""

import json

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from tests.support import real_noise
from tests.support.helpers import assert_same_result, binomial_bounds, evidence
from tests.support.matrices import NOISES, noise, planted, with_blocks
from tests.support.null_cases import CASES, GENERATOR, case

unwarned = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
AUTO = {"n_resamples": "auto", "rng": 0}
CLEAR, FAINT, NOISE = planted(height=4), planted(height=1.2), noise((30, 20))


def test_a_clear_block_takes_no_permutations(searched):
    result, fixed = gs.detect(CLEAR, alpha=1e-8, **AUTO), gs.scan(CLEAR, rng=0)
    assert not searched and (result.n_resamples, result.exceedances) == (0, 0)
    assert result.significant and result.exact and not result.caveats
    assert result.pvalue == pytest.approx(100 * result.pvalue_bound, rel=1e-9, abs=0)
    assert result.pvalue_interval() == (0, pytest.approx(result.pvalue, rel=1e-9, abs=0))
    assert (result.block.rows.tolist(), result.block.columns.tolist()) == ([*range(6)], [*range(5)])
    np.testing.assert_allclose(result.statistics, fixed.statistics)
    assert "no permutation was needed" in str(result) and "none was sampled" in result.methods()


def test_noise_stops_inside_the_pilot(searched):
    result = gs.detect(NOISE, n_jobs=1, **AUTO)
    reached = result.null_distribution >= result.statistic
    assert reached.sum() == 6 and reached[-1] and len(reached) == result.n_resamples <= 32
    assert result.pvalue == pytest.approx(6 / result.n_resamples / 0.99) and max(searched) <= 56
    assert "stopped early, at exceedance 6" in str(result) and "99%" in result.methods()
    assert gs.detect(NOISE, stop_after=3, **AUTO).exceedances == 3


def test_what_passes_the_screen_gets_the_usual_test():
    result, usual = (
        gs.detect(FAINT, sizes=(6, 5), rng=0, **call)
        for call in ({"n_resamples": "auto"}, {"stop_after": 8})
    )
    assert result.n_resamples > 32
    np.testing.assert_array_equal(result.null_distribution, usual.null_distribution)


@pytest.mark.parametrize(("alpha", "most"), [(0.05, 999), (0.004, 2021)])
def test_a_block_that_the_bound_leaves_open_gets_enough_permutations_for_the_level(alpha, most):
    result = gs.detect(FAINT, sizes=(6, 5), alpha=alpha, **AUTO)
    assert 100 * result.pvalue_bound > alpha and result.n_resamples == most
    assert result.pvalue == pytest.approx((result.exceedances + 1) / (most + 1) / 0.99)
    assert result.significant and not result.caveats


@unwarned
@pytest.mark.parametrize("name", [name for name in CASES if name != "strata"])
def test_a_null_with_no_bound_only_stops_early(name):
    X, options = case(name)
    if name == "controls":
        # A smaller study would be listed.
        X, options = np.vstack([X, -X]), options | {"control_rows": options["control_rows"] * 2}
    result = gs.detect(X, **options | AUTO)
    assert result.stopped_early and result.pvalue == result.exceedances / result.n_resamples
    assert "bound" not in str(result) + result.methods()


@unwarned
@pytest.mark.parametrize("X", [planted((11, 9), height=6), noise((11, 9))], ids=["clear", "noise"])
def test_a_seed_gives_one_answer_everywhere(every_backend, X):
    options = {"sizes": [(6, 5), (2, 3)], "restarts": 1} | AUTO
    result = gs.detect(X, backend=every_backend, batch=7, **options)
    assert_same_result(result, gs.detect(X, rng=result.seed, n_jobs=1, **result.options))
    assert bool(result.n_resamples) == (X.max() < 6)


@pytest.mark.parametrize("more", [{}, {"permute": "rows", "transform": "rank"}], ids=len)
def test_threads_change_nothing_in_a_matrix_of_several_pieces(more):
    X = planted((2100, 300), (60, 20), 2)
    X[noise(X.shape, 1) > 3] = np.nan
    options = {"sizes": "fast", "nan_policy": "omit"} | more | AUTO
    one, three = (gs.detect(X, n_jobs=jobs, **options) for jobs in (1, 3))
    assert_same_result(one, three)
    np.testing.assert_array_equal(one.scanned, three.scanned)
    assert one.block.shape == (60, 20) and not one.n_resamples


def test_a_pilot_that_runs_beside_the_guard_changes_nothing(tmp_path, searched):
    X, options = noise((1400, 100)), {"sizes": "fast", "n_resamples": 19, "rng": 0}
    three = gs.detect(X, n_jobs=3, checkpoint=tmp_path / "run.npz", **options)
    assert_same_result(three, gs.detect(X, n_jobs=3, checkpoint=tmp_path / "run.npz", **options))
    assert sorted(searched) == [*range(1, 65), *range(129, 148)]
    assert_same_result(three, gs.detect(X, n_jobs=1, **options))


@pytest.mark.parametrize("sizes", [None, (6, 5)], ids=str)
def test_a_result_with_no_permutations_prints_plots_saves_and_reloads(tmp_path, sizes):
    result = gs.detect(CLEAR, sizes=sizes, **AUTO)
    result.save(tmp_path / "result.json")
    again = gs.load_result(tmp_path / "result.json")
    assert_same_result(again, result)
    assert str(again) == str(result) and again.methods() == result.methods()
    assert "proven bound" in again._repr_html_()
    assert again.plot(CLEAR).axes
    labels = [axes.get_ylabel() for axes in again.plot(CLEAR, panel="sizes").axes]
    assert "−log10 of the bound" in labels
    with pytest.raises(ValueError, match="no null distribution"):
        result.plot(panel="null")


def test_find_blocks_resumes_from_a_checkpoint(tmp_path, searched):
    X, options = with_blocks(2, 40), {"sizes": [(8, 8), (4, 4)], "restarts": 8} | AUTO
    whole = gs.find_blocks(X, **options)
    assert [bool(result.n_resamples) for result in whole] == [False, True]
    assert whole.final.stopped_early
    for most in 1, 5, 5:
        searched.clear()
        resumed = gs.find_blocks(X, max_blocks=most, checkpoint=tmp_path / "run.npz", **options)
    assert resumed.to_dict() == whole.to_dict() and not searched


@pytest.mark.parametrize("X", [CLEAR, NOISE], ids=["clear", "noise"])
def test_a_checkpoint_is_not_shared_with_a_fixed_number(tmp_path, searched, X):
    path = tmp_path / "run.npz"
    first = gs.detect(X, checkpoint=path, **AUTO)
    searched.clear()
    assert_same_result(gs.detect(X, checkpoint=path, **AUTO), first)
    assert not searched
    gs.detect(X, checkpoint=tmp_path / "fixed.npz", n_resamples=39, rng=0)
    with pytest.raises(ValueError, match="n_resamples='auto'"):
        gs.detect(X, checkpoint=tmp_path / "fixed.npz", **AUTO)


def test_the_command_line(tmp_path, capsys):
    np.save(tmp_path / "X.npy", CLEAR)
    flags = ["--n-resamples", "auto", "--rng", "0", "--json"]
    assert main(["detect", str(tmp_path / "X.npy"), *flags]) == 0
    assert json.loads(capsys.readouterr().out) == gs.detect(CLEAR, **AUTO).to_dict()


def test_biclusters_and_confirming_flips():
    X = with_blocks(1, 40)
    found = gs.biclusters(X, "rows", **AUTO)
    assert found[0].block.shape[0] == 8 and found[0].pvalue == 0.001
    assert gs.biclusters(NOISE, "rows", **AUTO).final.stopped_early
    confirmed = gs.detect(X, confirm="flip-rows", **AUTO)
    assert not confirmed.n_resamples and 0 < confirmed.confirmed_pvalue <= 1


def test_the_guard_still_speaks():
    X = NOISE + 3 * noise((30, 1), 1)
    with pytest.warns(gs.ScanWarning, match="rows differ in mean"):
        assert not gs.detect(X, **AUTO).n_resamples


def test_a_level_out_of_reach_points_to_auto_which_then_reaches_it():
    with pytest.warns(gs.ScanWarning, match="n_resamples='auto' needs none"):
        assert not gs.detect(CLEAR, alpha=1e-8, n_resamples=19, rng=0).significant
    assert gs.detect(CLEAR, alpha=1e-8, **AUTO).significant
    assert gs.detect(NOISE, alpha=1e-8, **AUTO).stopped_early


def test_what_cannot_go_with_it():
    with pytest.raises(ValueError, match="correction='maxt'"):
        gs.detect(NOISE, correction="bonferroni", **AUTO)
    with pytest.raises((TypeError, ValueError), match="'auto' or"):
        gs.detect(NOISE, n_resamples="automatic")
    with pytest.raises((TypeError, ValueError), match="n_resamples"):
        gs.calibrate(NOISE.shape, **AUTO)


def test_a_study_gives_what_detect_does():
    table = gs.power_study(
        (30, 20), (6, 5), signals=[0, 3], replicates=2, corrections=["maxt", "bound"], **AUTO
    )
    for row in table.itertuples():
        X, _ = gs.simulate((30, 20), (6, 5), row.theta, rng=row.seed)
        result = gs.detect(X, n_resamples="auto", rng=row.seed)
        assert row.pvalue == (result.pvalue if "auto" in row.test else result.pvalue_bound)
    assert set(table.test) == {"max-T, auto", "proven bound"}


LEVELS = {
    "normal": (NOISES["normal"], {}),
    "tied, in rows": (NOISES["poisson"], {"permute": "rows"}),
    "sparse, in columns": (NOISES["sparse binary"], {"permute": "columns"}),
    "heavy tails": (NOISES["cauchy"], {"alternative": "two-sided"}),
    "flips": (NOISES["cauchy"], {"permute": "flip-rows", "decorrelate": False}),
    "margins": (real_noise.uneven_binary, {"permute": "margins"}),
    "controls": (NOISES["normal"], {"control_rows": [True, False] * 9, "decorrelate": False}),
}


@unwarned
@pytest.mark.parametrize("name", LEVELS)
def test_level(name):
    (make, options), trials = LEVELS[name], 300
    options = options | {"sizes": [(4, 3), (6, 3)], "restarts": 1, "n_resamples": "auto"}
    pvalues = np.array(
        [
            evidence(make(GENERATOR(seed), (18, 12)), rng=seed, n_jobs=1, **options).pvalue
            for seed in range(trials)
        ]
    )
    for level in 0.01, 0.05, 0.25:
        low, high = binomial_bounds(trials, level)
        # Ties make a test cautious.
        assert low * (name == "normal") <= (pvalues <= level).sum() <= high
