"""The guard names the call that fits, and is quiet when the null does."""

import csv
import json
import warnings

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from gpu_scan.guard.background import Background
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.values.transforms import standardized
from gpu_scan.nulls.table import null_for
from gpu_scan.stats.block import BlockPosition
from tests.support import real_noise
from tests.support.matrices import noise, planted

QUICK = {"n_resamples": 19, "rng": 0}


@pytest.mark.parametrize(
    ("X", "options", "advice"),
    [
        (
            noise((60, 40)) + noise((60, 1), 1),
            {},
            "rows differ in mean.*Use permute='rows' with standardize='rows'",
        ),
        (noise((12, 900)) + 0.2 * noise((12, 1), 1), {}, "rows differ in mean"),
        (noise((60, 40)) + noise((1, 40), 1), {}, "columns differ in mean.*Use permute='columns'"),
        (noise((60, 40)) * np.linspace(0.3, 3, 60)[:, None], {}, "rows differ in spread"),
        (noise((60, 40)) + 3 * (np.arange(60) < 3)[:, None], {}, "rows differ in mean"),
        (
            noise((60, 40)) + noise((1, 40), 1),
            {"permute": "rows"},
            "columns differ.*no scheme is exact",
        ),
    ],
)
def test_the_guard_names_the_scheme_that_fits(X, options, advice):
    with pytest.warns(gs.ScanWarning, match=advice) as caught:
        gs.detect(X, n_resamples=19, rng=0, **options)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("permute", ["all", "rows", "columns"])
@pytest.mark.parametrize("family", ["normal", "poisson", "rademacher"])
def test_the_guard_is_quiet_on_a_planted_block(family, permute):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for block in (4, 5), (20, 4), (30, 20), (5, 36):
            X, _ = gs.simulate(
                (60, 40), block, 2 * gs.critical_theta((60, 40), block), family=family, rng=0
            )
            gs.detect(X, permute=permute, transform="log", n_resamples=19, rng=0)
        gs.detect(planted((60, 40), (15, 10), height=10), permute=permute, n_resamples=19, rng=0)
    assert not caught


def made(kind, *arguments):
    return getattr(real_noise, kind)(np.random.default_rng(0), (60, 40), *arguments)


FLIPS = {"permute": "flip-rows"}
MISFITS = {
    "batches": (
        made("batches"),
        "row_strata=",
        {"permute": "columns", "row_strata": real_noise.batch_of(60)},
    ),
    "margins": (made("uneven_binary"), "permute='margins'", {"permute": "margins"}),
    "depth": (made("uneven_counts"), "'pearson' with permute='columns'", {"transform": "pearson"}),
    "depth, turned": (
        made("uneven_counts").T,
        "'pearson' with permute='rows'",
        {"transform": "pearson", "permute": "rows"},
    ),
    "normal": (made("correlated", 0.3), "columns stay correlated.*flip-rows.*flip-columns", FLIPS),
    "log-normal": (made("correlated_log_normal", 0.3), "columns stay correlated", FLIPS),
    "t3": (made("correlated_t3", 0.3), "columns stay correlated", FLIPS),
    "rows": (made("correlated", 0.3).T, "rows stay correlated", {"permute": "flip-columns"}),
    "tails": (
        np.random.default_rng(0).standard_t(3, (60, 40)),
        "heavy tails",
        {"transform": "rank"},
    ),
}


@pytest.mark.parametrize("name", MISFITS)
def test_following_the_advice_ends_the_warning(name):
    X, advice, cure = MISFITS[name]
    with pytest.warns(gs.ScanWarning, match=advice) as caught:
        assert gs.detect(X, **QUICK).caveats == [str(warning.message) for warning in caught]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        left = gs.detect(X, **cure, **QUICK).caveats
    if "flip" in cure.get("permute", "") and left:
        # The null fits, and the second step gives it power.
        assert len(left) == 1 and "Use decorrelate=True" in left[0]
        left = gs.detect(X, **cure, decorrelate=True, **QUICK).caveats
    assert left == []


@pytest.mark.parametrize("options", [{}, {"permute": "columns"}, FLIPS], ids=str)
def test_a_symmetric_matrix_points_to_the_data_behind_it(options):
    with pytest.warns(gs.ScanWarning, match="symmetric.*data behind them"):
        gs.detect(np.corrcoef(noise((30, 60))), **options, **QUICK)


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize("height", [2.5, 20])
def test_further_blocks_are_not_taken_for_correlation_or_tails(height, alternative):
    X = planted((90, 60), (14, 10), 1.2 * height)
    X[30:44, 20:30] += height
    X[60:74, 40:50] += height if alternative == "greater" else -height
    first = BlockPosition(np.arange(14), np.arange(10), 1)
    null = null_for(Options(alternative=alternative))
    background = Background(Matrix(X), standardized(X), first, null)
    assert not background.is_correlated()
    assert not background.has_heavy_tails()


@pytest.mark.parametrize("shape", [(1500, 6), (6, 1500)])
def test_a_long_thin_matrix_of_noise_is_not_called_correlated(shape):
    assert gs.detect(noise(shape), sizes=(3, 3), restarts=1, **QUICK).caveats == []


def test_flips_say_where_they_are_weak():
    for X, options, caveat in (
        (noise((20, 12)), {"standardize": "rows"}, "Standardising the rows"),
        (noise((5, 12)), {}, "only 32 ways"),
    ):
        with pytest.warns(gs.ScanWarning, match=caveat):
            gs.detect(X, **FLIPS, **options, **QUICK)


def test_caveats_are_printed_shown_and_saved(tmp_path, capsys):
    X = made("correlated", 0.5)
    with pytest.warns(gs.ScanWarning) as caught:
        results = gs.find_blocks(X, max_blocks=2, **QUICK)
    (caveat,) = results[0].caveats
    assert (len(caught), results[1].caveats) == (1, [caveat])
    assert caveat in str(results[1]).splitlines()[1]
    assert str(results).count(caveat) == results._repr_html_().count("stay correlated") == 1
    results.save(tmp_path / "r.json")
    assert gs.Results.from_dict(json.loads((tmp_path / "r.json").read_text()))[1].caveats == [
        caveat
    ]
    results.save(tmp_path / "r.csv")
    with open(tmp_path / "r.csv", newline="") as file:
        saved = {(row["exact"], row["caveats"]) for row in csv.DictReader(file)}
    assert saved == {("True", caveat), ("False", caveat)}

    np.save(tmp_path / "X.npy", X)
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        assert main(["detect", str(tmp_path / "X.npy"), "--n-resamples", "19"]) == 0
    assert all("--permute flip-rows" in t and "--row-strata" in t for t in capsys.readouterr())


def test_every_kind_of_warning_is_kept():
    X = planted()
    X[20, 15] = 1e7
    with pytest.warns(gs.ScanWarning) as caught:
        result = gs.detect(X, n_resamples=9, rng=0)
    assert result.caveats == [str(warning.message) for warning in caught]
    assert "cannot go below" in result.caveats[0] and "integer grid" in result.caveats[1]


@pytest.mark.parametrize(("values", "warned"), [(12, True), (40, False)])
def test_flips_warn_once_over_a_twentieth_of_pairs_are_tied(values, warned):
    X = np.random.default_rng(0).integers(0, values, (60, 20))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert any("With such ties" in c for c in gs.detect(X, **FLIPS, **QUICK).caveats) == warned


@pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
def test_rates_from_regions_of_unequal_size_are_not_told_to_standardise_and_shuffle():
    for seed in range(20):
        generator = np.random.default_rng(seed)
        people = generator.lognormal(0, 1.2, (20, 1))
        rates = generator.poisson(5 * people * generator.uniform(0.2, 1.8, 52)) / people
        caveats = gs.detect(rates, sizes="fast", n_resamples=19, rng=0).caveats
        assert caveats and "no scheme is exact" not in " ".join(caveats)
