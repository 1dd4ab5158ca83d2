"""A table of variables, or of sets."""

import io
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control, norm, rankdata, ttest_ind

import gpu_scan as gs
from gpu_scan.cli.main import main
from tests.support import real_noise, studies
from tests.support.helpers import binomial_bounds
from tests.support.matrices import noise

CONTROL = np.arange(40) >= 20
X = pd.DataFrame(noise((40, 60))).add_prefix("g").rename(index="s{}".format)
X.iloc[:20, :3] += [3, -3, 2]
X.iloc[:9, 10:16] += 4
SETS = {"some cases": X.columns[10:30], "all cases": ["g1", "g40", "g41"], "quiet": X.columns[30:]}
CALL = {"control_rows": CONTROL, "n_resamples": 199, "rng": 0}


def test_each_variable_against_a_plain_loop():
    table = gs.screen(X, **CALL)
    scores = norm.ppf(rankdata(X, axis=0) / 41)
    copies = gs.null_matrices(scores, 199, control_rows=CONTROL, rng=0)
    sums = np.abs(np.vstack([scores[None], copies])[:, ~CONTROL].sum(axis=1))
    # Rounding to integers may move a sum or two across the observed one.
    own, pooled = (sums >= sums[0]).mean(axis=0), [(sums >= s).mean() for s in sums[0]]
    np.testing.assert_allclose(table["pvalue"][own > 0.06], own[own > 0.06], atol=0.011)
    np.testing.assert_allclose(table["pvalue"][:3], pooled[:3])
    assert table["adjusted_pvalue"].min() == 1 / 200 > 50 * table["pvalue"].min()
    np.testing.assert_allclose(table["qvalue"], false_discovery_control(table["pvalue"]))
    np.testing.assert_allclose(table["effect"], X[~CONTROL].mean() - X[CONTROL].mean())
    assert table["direction"][:3].tolist() == ["greater", "less", "greater"]
    assert table.equals(gs.screen(X.T, control_columns=CONTROL, n_resamples=199, rng=0))


def test_a_tiny_study_against_every_choice():
    values = X.iloc[15:24].to_numpy()
    table = gs.screen(values, control_rows=np.arange(9) >= 5, alternative="greater")
    sums = np.array([values[list(cases)].sum(axis=0) for cases in combinations(range(9), 5)])
    scores = (sums - sums.mean(axis=0)) / sums.std(axis=0)
    assert table["adjusted_pvalue"].min() == (scores.max(axis=1) >= scores[0].max()).mean()
    with pytest.warns(gs.ScanWarning, match=r"below about 0\.1, .* With so few samples"):
        gs.screen(values[2:8], control_rows=np.arange(6) >= 3)


@pytest.mark.filterwarnings("ignore:Precision loss", "ignore:The smaller group")
@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("cases", [19, 32])
def test_errors_are_held_on_real_kidneys_and_few_genes_are_lost(ties, cases):
    kidneys, trials = real_noise.tissue().loc["kidney"].to_numpy(), 100
    wrong, found, by_t = 0, 0, 0
    for seed in range(trials):
        values = np.random.default_rng(seed).permutation(kidneys)[:, :100]
        values = values.clip(np.median(values, axis=0)) if ties else values
        values[:cases, :10] += 2 * values[:, :10].std(axis=0)
        control = np.arange(39) >= cases
        table = gs.screen(values, control_rows=control, n_resamples=199, rng=seed, n_jobs=1)
        wrong += (table["adjusted_pvalue"][10:] <= 0.05).any()
        found += (table["qvalue"][:10] <= 0.05).sum()
        pvalues = ttest_ind(values[~control], values[control]).pvalue
        by_t += (false_discovery_control(pvalues)[:10] <= 0.05).sum()
    assert wrong <= binomial_bounds(trials, 0.05)[1] and found >= 0.8 * by_t


@pytest.mark.filterwarnings("ignore:0% of the cases")
def test_the_effect_allows_for_strata_covariates_and_gaps():
    age, site = noise((40,), 5) + ~CONTROL, np.arange(40) % 2
    values = X.to_numpy() + np.outer(3 * age + 5 * site, np.ones(60))
    values[[3, 30], 1], values[:, 5], values[CONTROL, 6] = np.nan, 7, np.nan
    table = gs.screen(values, **CALL, covariates=age, row_strata=site, nan_policy="omit")
    design = np.column_stack([~CONTROL, site, 1 - site, age, norm.ppf(rankdata(age) / 41)])
    for j in 0, 1:
        kept = ~np.isnan(values[:, j])
        fitted = np.linalg.lstsq(design[kept], values[kept, j], rcond=None)[0][0]
        assert table["effect"][j] == pytest.approx(fitted, abs=0.1)
    assert table.loc[5, ["pvalue", "direction"]].tolist() == [1, "none"]
    assert np.isnan(table["effect"][6])


def test_the_guard_names_repeated_subjects():
    values, who, control = studies.repeated_samples(np.random.default_rng(0))
    call = {"control_rows": control, "row_annotations": pd.DataFrame({"patient": who})}
    with pytest.warns(gs.ScanWarning, match="subjects='patient'"):
        assert gs.screen(values, **call, n_resamples=199).attrs["caveats"]
    values[np.isin(who, range(8)), :10] += 9
    table = gs.screen(values, {"a": range(20)}, **call, subjects="patient", n_resamples=199, rng=0)
    assert table.loc["a", "cases"] == np.flatnonzero(who < 8).tolist()


def test_sets_have_their_blocks():
    more = {"absent": ["x"], "partly": ["g0", "y", "g0"]}
    with pytest.warns(gs.ScanWarning, match="2 of the 54 labels.*'x', 'y'.*1 of the sets untested"):
        table = gs.screen(X, SETS | more, **CALL)
    assert table["size"].tolist() == [20, 3, 30, 0, 1]
    assert (table["adjusted_pvalue"] <= 0.05).tolist() == [True, True, False, False, True]
    first, second = table.iloc[0], table.iloc[1]
    assert set(first["variables"]) == {*X.columns[10:16]}
    assert first["cases"] == gs.detect(X[SETS["some cases"]], **CALL).block.row_labels
    assert {*X.index[:9]} <= {*first["cases"]}
    assert (second["cases"], second["variables"]) == ([*X.index[:20]], ["g1"])
    assert (first["direction"], second["direction"]) == ("greater", "less")


def test_sets_hold_the_level():
    trials, sets = 100, {n: range(4 * n, 4 * n + 8) for n in range(3)}
    call = {"control_rows": np.arange(16) >= 8, "n_resamples": 99, "n_jobs": 1}
    matrices = (
        real_noise.correlated(np.random.default_rng(s), (16, 16), 0.5) for s in range(trials)
    )
    least = [
        gs.screen(m, sets, rng=s, **call)["adjusted_pvalue"].min() for s, m in enumerate(matrices)
    ]
    low, high = binomial_bounds(trials, 0.2)
    assert low <= np.sum(np.array(least) <= 0.2) <= high


@pytest.mark.parametrize("sets", [None, SETS])
def test_one_table_wherever_it_runs(sets, client, tmp_path):
    expected = gs.screen(X, sets, **CALL, n_jobs=1)
    gs.screen(X, sets, **CALL | {"n_resamples": 99}, checkpoint=tmp_path / "run")
    for where in (
        {"batch": 7, "backend": "numpy"},
        {"client": client},
        {"checkpoint": tmp_path / "run"},
    ):
        assert gs.screen(X, sets, **CALL, **where).equals(expected)


def test_variables_on_a_gpu(install_cupy):
    cupy = install_cupy()
    assert gs.screen(X, **CALL, backend="cupy").equals(gs.screen(X, **CALL)) and cupy.operations
    with pytest.raises(ValueError, match="Sets are scanned on CPUs"):
        gs.screen(X, SETS, **CALL, backend="cupy")


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ({"a": ["G1"]}, r"No label in the sets \('G1'\) names a variable of X \('g0'"),
        ({"a": "g1"}, "dict of lists"),
        (["g1"], "dict of lists"),
        (b"a,b,g1\n", "Line 1 .* has under three cells"),
        (b"a\t\tg1\n\na\t\tg2\n", "Line 3 .* repeats the name"),
        (b"\x1f\x8b\x08\x00\x01", "not text"),
    ],
)
def test_bad_sets(sets, message, tmp_path):
    if isinstance(content := sets, bytes):
        (sets := tmp_path / "sets.gmt").write_bytes(content)
    with pytest.raises((TypeError, ValueError), match=message):
        gs.screen(X, sets, **CALL)


def test_controls_are_needed_and_detect_points_here():
    with pytest.raises(ValueError, match="Give control_rows="):
        gs.screen(X)
    assert "use screen" in str(gs.detect(X, **CALL, sizes="fast"))


def test_the_command_writes_text_that_stays_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X.rename(columns={"g1": "=g1"}).to_csv("x.csv")
    (tmp_path / "sets.gmt").write_bytes("@a\tna\t=g1\tg40\t\r\n".encode("utf-16"))
    command = ["screen", "x.csv", "--control-rows", ",".join(X.index[20:]), "--seed", "0"]
    assert main(command) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table["label"][1] == "'=g1" and table["format_version"][0] == 1
    np.testing.assert_allclose(table["qvalue"], gs.screen(X, control_rows=CONTROL, rng=0)["qvalue"])
    assert main([*command, "--sets", "sets.gmt", "--out", "sets.csv"]) == 0
    assert pd.read_csv("sets.csv").loc[0, ["label", "variables"]].tolist() == ["'@a", "'=g1"]
    assert main([*command, "--sets", "sets.gmt", "--out", "sets.gmt"]) == 1


@pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
def test_a_variable_with_gaps_is_on_the_scale_of_the_others():
    values = noise((40, 200))
    values[:20, :5] += 5
    values[10:20, :5] = values[30:, :5] = np.nan
    table = gs.screen(values, **CALL, nan_policy="omit")
    assert (table["adjusted_pvalue"][:5] <= 0.05).all()


@pytest.mark.filterwarnings("ignore:No qvalue")
def test_a_full_list_borrows_only_at_its_floor_and_needs_no_seed():
    values, call = noise((8, 300)), {"control_rows": np.arange(8) >= 4}
    values[:, 150:] = values[:, 150:] > 1
    choices = 70 * gs.screen(values, **call)["pvalue"]
    np.testing.assert_allclose(choices[choices > 2], choices[choices > 2].round())
    values[:4, :3] += 1.5
    assert (
        len({gs.screen(values, {0: [0, 1, 2]}, **call, rng=s)["pvalue"][0] for s in range(6)}) == 1
    )


def test_a_small_noisy_group_gets_a_caveat():
    values, call = noise((48, 100)), CALL | {"control_rows": np.arange(48) >= 8}
    assert not gs.screen(values, **call).attrs["caveats"]
    values[:8] *= 2
    with pytest.warns(gs.ScanWarning, match="difference in spread"):
        gs.screen(values, **call)
