"""Cases against controls, and the decorrelated view."""

import itertools
import json
import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_scan as gs
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.values.decorrelation import decorrelated
from gpu_scan.nulls.table import null_for
from tests.support import real_noise
from tests.support.helpers import FOUR_SIZES, assert_same_result, binomial_bounds, drawn, evidence
from tests.support.matrices import jaccard, noise

QUICK = {"n_resamples": 39, "rng": 0, "sizes": "lean"}
TINY = {"sizes": FOUR_SIZES, "restarts": 1, "n_resamples": 23, "rng": 5}
CONTROLS = np.arange(60) % 2 == 1
GENERATOR = np.random.default_rng
unwarned = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")


def spiked(seed=0, height=2.5, rows=range(0, 16, 2)):
    X = real_noise.correlated(GENERATOR(seed), (60, 50), 0.6)
    X[np.ix_(rows, range(8))] += height
    return X


def test_normal_scores_equal_scipys():
    X = GENERATOR(0).poisson(3, (30, 6))
    result = gs.detect(X, transform="normal", permute="columns", **TINY)
    expected = stats.norm.ppf(stats.rankdata(X, axis=0) / 31)
    np.testing.assert_allclose(result.scanned, expected, atol=1e-6)
    against = gs.detect(X, control_rows=CONTROLS[:30], decorrelate=False, **TINY)
    np.testing.assert_allclose(against.scanned, stats.zscore(expected), atol=1e-5)


@pytest.mark.parametrize("shape", [(12, 30), (30, 12)])
def test_the_second_view_equals_the_plain_svd_and_treats_samples_alike(shape):
    Z = stats.zscore(real_noise.correlated(GENERATOR(0), shape, 0.5))
    left, values, right = np.linalg.svd(Z, full_matrices=False)
    capped = left * values.clip(0, np.quantile(values[values > 1e-8], 0.75)) @ right
    view = decorrelated(Z, "rows")[0]
    np.testing.assert_allclose(view, stats.zscore(capped), atol=1e-3)
    np.testing.assert_array_equal(decorrelated(Z.T, "columns")[0].T, view)
    signs = np.where(noise((shape[0], 1)) > 0, 1, -1)
    np.testing.assert_array_equal(decorrelated(signs * Z[::-1], "rows")[0], signs * view[::-1])


def test_draws_are_uniform_over_the_labellings_within_strata(backend):
    mask, strata = (False, True, False, True, True, False, False), tuple("aabbbab")
    null = null_for(Options(control_rows=mask, row_strata=strata, transform="rank"))
    matrix = Matrix(noise((7, 3)))
    tables = null.tables(matrix, null.prepare(matrix, (0, 0)), (0, 0))
    tables["pool"] = np.repeat(np.arange(7, dtype=np.int16)[:, None], 3, axis=1)
    stack = drawn(backend, np.zeros((4, 3)), null, tables, range(1, 3601))
    assert (stack == stack[:, :, :1]).all()
    counts = Counter(frozenset(chosen) for chosen in stack[:, :, 0].tolist())
    pairs = (itertools.combinations(samples, 2) for samples in ((0, 1, 5), (2, 3, 4, 6)))
    assert set(counts) == {frozenset(a + b) for a, b in itertools.product(*pairs)}
    assert stats.chisquare(list(counts.values())).pvalue > 1e-4


@unwarned
def test_the_pvalue_converges_to_that_of_every_labelling(monkeypatch):
    monkeypatch.setattr("gpu_scan.procedures.small_studies._MOST_SUMS", 0)
    X, draws = noise((9, 4)), 20_000
    X[:2, :2] += 1
    options = {"sizes": (2, 2), "restarts": 40, "decorrelate": False, "n_resamples": draws}
    result = gs.detect(X, control_rows=np.arange(9) >= 4, rng=0, **options)
    pairs = list(itertools.combinations(range(4), 2))

    def best(cases):
        Z = result.scanned[list(cases)]
        return max(Z[np.ix_(rows, columns)].sum() for rows in pairs for columns in pairs)

    every = [best(cases) for cases in itertools.combinations(range(9), 4)]
    listed = np.mean(np.array(every) >= every[0] - 1e-3)
    low, high = binomial_bounds(draws, listed)
    assert 0.02 < listed < 0.9 and low <= result.exceedances <= high


@unwarned
@pytest.mark.parametrize(
    "options",
    [
        {"control_rows": np.arange(16) < 8},
        {"control_rows": np.arange(16) % 2 == 0, "row_strata": np.arange(16) // 2},
        {"control_rows": np.arange(16) < 5, "alternative": "two-sided", "transform": "pearson"},
    ],
    ids=["half", "pairs", "few, on counts"],
)
@pytest.mark.usefixtures("short_pilot")
def test_level_on_correlated_tied_counts(options):
    trials, options = 150, TINY | {"n_resamples": 19, "alpha": 0.2, "n_jobs": 1} | options
    matrices = (real_noise.correlated_poisson(GENERATOR(s), (16, 9), 0.6, 2) for s in range(trials))
    results = [evidence(X, **options | {"rng": s}) for s, X in enumerate(matrices)]
    # Null matrices that hold the observed block tie with it. With ties split at random, the
    # p-value of an exact test is uniform; counted against it, it can only be larger.
    above, tied = (
        np.array([compare(r.sample.tally.values, r.scores.max()).sum() for r in results])
        for compare in (np.greater, np.equal)
    )
    split = (above + GENERATOR(0).random(trials) * (tied + 1)) / 20
    low, high = binomial_bounds(trials, 0.2)
    assert low <= np.sum(split <= 0.2) <= high
    assert [r.pvalue for r in results] == ((above + tied + 1) / 20).tolist()


@unwarned
@pytest.mark.parametrize(
    "options",
    [
        {
            "control_rows": CONTROLS[:11],
            "alternative": "two-sided",
            "row_strata": list("aaaabbbbbbb"),
        },
        {"control_columns": CONTROLS[:7], "stop_after": 3},
        {"permute": "flip-rows", "decorrelate": True},
    ],
    ids=["rows", "columns", "flips"],
)
@pytest.mark.usefixtures("short_pilot")
def test_one_answer_on_every_backend_and_across_a_resume(every_backend, options, tmp_path):
    X, options = np.where(noise((11, 7), 1) > 1.3, np.nan, noise((11, 7))), TINY | options
    expected = gs.detect(X, nan_policy="omit", backend="numpy", batch=5, **options)
    running = {"nan_policy": "omit", "backend": every_backend, "checkpoint": tmp_path / "run"}
    gs.detect(X, **running, **options | {"n_resamples": 2})
    assert_same_result(gs.detect(X, **running, **options), expected)


def test_a_checkpoint_covers_the_controls_cells_and_who_they_are(tmp_path):
    X, options = spiked(), TINY | {"control_rows": CONTROLS, "checkpoint": tmp_path / "run"}
    gs.detect(X, **options)
    swapped = X[[0, 3, 2, 1, *range(4, 60)]]
    for other, changes, fault in (
        (swapped, {}, "data"),
        (X, {"control_rows": ~CONTROLS}, "control_rows"),
        (X, {"decorrelate": False}, "data|decorrelate"),
    ):
        with pytest.raises(ValueError, match=f"differs in its ({fault})"):
            gs.detect(other, **options | changes)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("turned", [False, True])
def test_it_sees_a_few_cases_through_correlation(seed, turned):
    X, axis = spiked(seed), "columns" if turned else "rows"
    result = gs.detect(X.T if turned else X, **{f"control_{axis}": CONTROLS}, **QUICK)
    lines = (range(0, 16, 2), range(8))[:: -1 if turned else 1]
    assert (result.significant, result.exact, result.view) == (True, True, "decorrelated")
    assert jaccard(result.block, *lines) > 0.8
    members = result.members().query(f"axis == '{axis[:-1]}'")
    assert not members[CONTROLS][["in_block", "confidence"]].any(axis=None)
    assert members["confidence"].iloc[:16:2].median() > 0.9


@pytest.mark.parametrize("controls", [CONTROLS, np.arange(60) < 12], ids=["half", "few"])
def test_a_shift_in_every_case_is_measured_from_the_controls(controls):
    X = 10 + 2 * noise((60, 50))
    X[~controls, :8] += 6
    result = gs.detect(X, control_rows=controls, **QUICK)
    assert result.block.columns.tolist() == [*range(8)]
    assert result.block.row_mask[~controls].mean() > 0.9 and "outlying" not in str(result)
    theirs, inside = X[controls, :8], X[result.block.rows, :8]
    assert result.mean_outside == pytest.approx(theirs.mean())
    rises = (inside.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0, ddof=1)
    assert result.effect_size == pytest.approx(rises.mean())
    assert "in the controls (+3" in str(result) and not result.caveats
    assert result.members().query("axis == 'column'")["confidence"][:8].min() > 0.9


def test_variables_that_go_together_by_chance_are_not_sure_members():
    sure = []
    for seed in range(5):
        X = real_noise.correlated(GENERATOR(seed), (60, 80), 0.7)
        result = gs.detect(X, control_rows=CONTROLS, decorrelate=False, **QUICK)
        sure.append((result.members()["confidence"] >= 0.9).sum() / sum(result.block.shape))
    assert np.mean(sure) < 0.25


def test_pairs_keep_the_size_of_a_difference_and_are_their_own_baseline():
    pairs = np.arange(60) // 2
    X = spiked(height=4) + 20 * noise((30, 1), 1)[pairs] * (np.arange(50) > 20)
    X += 3 * noise((30, 50), 2)[pairs]
    result = gs.detect(X, control_rows=CONTROLS, row_strata=pairs, **QUICK)
    assert result.significant and jaccard(result.block, range(0, 16, 2), range(8)) > 0.7
    partners = X[np.ix_(result.block.rows + 1, result.block.columns)]
    assert result.mean_outside == pytest.approx(partners.mean())


def test_later_blocks_are_saved_repeated_and_plotted_beside_the_controls(tmp_path):
    X = spiked(height=3)
    X[40:56:2, 30:38] -= 3
    frame = pd.DataFrame(X).add_prefix("g").assign(arm=np.where(CONTROLS, "well", "ill"))
    options = {"control_rows": "arm=well", "alternative": "two-sided", "max_blocks": 2}
    results = gs.find_blocks(frame, **options, **QUICK)
    down, up = sorted(results, key=lambda result: result.effect_size)
    assert jaccard(up.block, range(0, 16, 2), range(8)) > 0.8
    assert jaccard(down.block, range(40, 56, 2), range(30, 38)) > 0.8
    results.save(tmp_path / "r.json")
    loaded = gs.load_result(tmp_path / "r.json")
    assert (loaded.to_dict(), str(loaded)) == (results.to_dict(), str(results))
    assert_same_result(gs.detect(frame, rng=0, **loaded[0].options), results[0])
    axes = loaded[1].plot(frame, panel="matrix").axes[0]
    image = axes.images[0].get_array().filled(np.nan)
    np.testing.assert_array_equal(np.sort(image[30:]), np.sort(results[1].scanned[CONTROLS]))
    assert [text.get_text() for text in axes.child_axes[0].get_yticklabels()] == [
        "cases",
        "controls",
    ]


def test_too_few_controls_get_a_caveat_with_the_least_pvalue():
    with pytest.warns(
        gs.ScanWarning, match=f"2 controls against 10.*about {1 / math.comb(12, 2):.2g}"
    ):
        gs.detect(noise((12, 6)), control_rows=[0, 1], **TINY)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"permute": "flip-rows"}, "permute='flip-rows' has no meaning"),
        ({"control_columns": [0]}, "cannot both be given"),
        ({"column_strata": [0, 1] * 25}, "column_strata has no meaning"),
        ({"row_strata": CONTROLS}, "No stratum holds both"),
        ({"recalibrate": {"null": "rank", "rng": 0}}, "control_rows cannot go with"),
        ({"control_rows": None, "decorrelate": True}, "decorrelate is for nulls"),
        ({"decorrelate": "yes"}, "True, False or None"),
        ({"control_rows": CONTROLS[1:]}, "mask of 59"),
        ({"control_rows": [True] * 60}, "all of the rows"),
        ({"control_rows": [3, 99]}, "'99', which is no label"),
        ({"control_rows": "arm=well"}, "names no annotation.*row_annotations"),
        ({"control_rows": pd.Series(CONTROLS)[::-1]}, r"to_numpy\(\)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_has_no_meaning_is_refused_in_one_line(options, message):
    with pytest.raises(ValueError, match=message) as caught:
        gs.detect(spiked(), **{"control_rows": CONTROLS} | options)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("seed", range(3))
def test_blind_flips_say_so_and_the_second_view_cures_them(seed):
    X, options = spiked(seed, 2), QUICK | {"permute": "flip-rows"}
    with pytest.warns(gs.ScanWarning, match="could miss.*decorrelate=True.*control_rows="):
        assert not gs.detect(X, **options).significant
    cured = gs.detect(X, decorrelate=True, **options)
    assert cured.significant and jaccard(cured.block, range(0, 16, 2), range(8)) > 0.6
    assert "from the decorrelated view" in str(cured)


@pytest.mark.parametrize(
    "options", [{}, {"transform": "rank"}, {"control_rows": CONTROLS}], ids=str
)
def test_a_result_that_finds_nothing_says_what_it_could_have_found(options):
    X = noise((60, 50), 1)
    quiet = gs.detect(X, **options, **QUICK)
    assert len(quiet.detectable) == 3 and "least shift that would be found" in str(quiet)
    assert (
        gs.Result.from_dict(json.loads(json.dumps(quiet.to_dict()))).detectable == quiet.detectable
    )
    (m, n), shift = list(quiet.detectable.items())[1]
    lift = shift * np.outer(np.isin(np.arange(60), range(0, 2 * m, 2)), np.arange(50) < n)
    weak, strong = (gs.detect(X + times * lift, **options, **QUICK) for times in (0.4, 2))
    assert strong.significant and not strong.detectable
    overlaps = [jaccard(result.block, range(0, 2 * m, 2), range(n)) for result in (weak, strong)]
    assert overlaps[0] < 0.5 < overlaps[1]
