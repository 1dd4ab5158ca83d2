"""Strata, margins, Pearson residuals and flips. The benchmarks have the large simulations."""

import itertools
import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit

import gpu_scan as gs
from gpu_scan.cli.main import main
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.margins import Margins
from gpu_scan.nulls.table import null_for
from gpu_scan.search.philox import key_from
from tests.support import naive, real_noise
from tests.support.helpers import assert_same_result, binomial_bounds, drawn, evidence
from tests.support.matrices import noise
from tests.support.null_cases import CASES, COLUMNS, GAPS, GENERATOR, QUICK, ROWS, SHAPE, case

unwarned = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")


def prepared_and_drawn(backend, X, numbers, **options):
    null, matrix, key = null_for(Options(**options)), Matrix(X.astype(float)), key_from(7)
    scanned = null.prepare(matrix, key)
    tables = null.tables(matrix, scanned, key)
    return scanned, drawn(backend, scanned.grid.cells, null, tables, numbers)


@pytest.mark.parametrize("permute", ["all", "rows", "columns"])
def test_shuffles_within_strata_equal_the_oracles(every_backend, permute):
    X = np.where(GAPS, np.nan, noise(SHAPE))
    strata = {"row_strata": ROWS, "column_strata": COLUMNS}
    scanned, stack = prepared_and_drawn(every_backend, X, [1, 9], permute=permute, **strata)
    groups = naive.groups_of(permute, ROWS, COLUMNS)
    expected = [naive.shuffled_within(scanned.grid.cells, groups, b, 7, ~GAPS) for b in (1, 9)]
    np.testing.assert_array_equal(stack, expected)


@unwarned
def test_centring_ranks_and_scores_are_taken_within_strata():
    X, options = noise(SHAPE), {"permute": "columns", "row_strata": ROWS} | QUICK
    by_batch = pd.DataFrame(X).groupby(list(ROWS))
    for more, expected in (
        ({}, X - by_batch.transform("mean")),
        ({"standardize": "columns"}, by_batch.transform(stats.zscore)),
        ({"transform": "rank"}, by_batch.rank() * 12 / (by_batch.transform("count") + 1)),
    ):
        np.testing.assert_allclose(gs.detect(X, **options | more).scanned, expected, atol=1e-12)


def test_the_block_and_not_the_batch_is_reported():
    X = noise((60, 40)) + 5 * noise((3, 40), 1)[real_noise.batch_of(60)]
    X[:10, :8] += 3
    result = gs.detect(
        X, permute="columns", row_strata=real_noise.batch_of(60), n_resamples=39, rng=0
    )
    assert (result.block.rows.tolist(), result.block.columns.tolist()) == (
        [*range(10)],
        [*range(8)],
    )
    assert (result.pvalue, result.exact, result.caveats) == (0.025, True, [])


@pytest.mark.parametrize("strata", [{}, {"row_strata": ROWS, "column_strata": COLUMNS}], ids=len)
def test_curveball_draws_equal_the_oracles_and_keep_both_margins(every_backend, strata):
    X = np.where(GAPS, np.nan, real_noise.uneven_binary(GENERATOR(1), SHAPE))
    X[0], X[1:, 2] = 0, 1
    scanned, stack = prepared_and_drawn(
        every_backend, X, [1, 2**32 - 1], permute="margins", **strata
    )
    labels = strata.get("row_strata", [0] * 11), strata.get("column_strata", [0] * 7)
    hub = naive.curveball(X, *labels, 20, 0, 7)
    for cells, number in zip(stack, [1, 2**32 - 1], strict=True):
        Y = X + (cells.astype(int) - scanned.grid.cells) / 32767
        np.testing.assert_array_equal(Y, naive.curveball(hub, *labels, 20, number, 7))
        assert not np.array_equal(Y, X, equal_nan=True)
        for rows, columns in itertools.product(*(map(np.array(s).__eq__, set(s)) for s in labels)):
            change = (Y - X)[np.ix_(rows, columns)]
            assert not np.nansum(change, axis=0).any() and not np.nansum(change, axis=1).any()


@pytest.mark.parametrize("columns", [None, tuple("x" * 64 + "y" * 3 + "z" * 83)], ids=bool)
def test_curveball_on_rows_longer_than_a_machine_word(columns):
    X = np.where(noise((5, 150), 1) > 1.5, np.nan, noise((5, 150)) > 0)
    a, b = (
        prepared_and_drawn(b, X, [1, 2], permute="margins", column_strata=columns)[1]
        for b in ("numba", "numpy")
    )
    np.testing.assert_array_equal(a, b)


def test_draws_are_uniform_over_the_4_by_4_matrices_with_the_margins(backend):
    X = np.array([[1, 1, 1, 0], [1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, 0]])
    every = (np.arange(2**16)[:, None] >> np.arange(16) & 1).reshape(-1, 4, 4)
    alike = every[(every.sum(1) == X.sum(0)).all(1) & (every.sum(2) == X.sum(1)).all(1)]
    scanned, stack = prepared_and_drawn(backend, X, range(1, 10_001), permute="margins")
    states = X + (stack.astype(int) - scanned.grid.cells) // 32767
    counts = Counter(tuple(state.ravel()) for state in states)
    assert set(counts) == {tuple(state.ravel()) for state in alike}
    assert len(counts) > 20
    assert stats.chisquare(list(counts.values())).pvalue > 1e-4


@unwarned
def test_margins_scan_the_cells_less_the_rasch_fit():
    X = real_noise.uneven_binary(GENERATOR(0), (30, 20))
    X[0], X[1:, 0] = 0, 1
    chances = X - gs.detect(X, permute="margins", **QUICK).scanned
    for axis in (0, 1):
        np.testing.assert_allclose(chances.sum(axis), X.sum(axis), atol=0.02)
    log_odds = logit(chances[1:, 1:])
    np.testing.assert_allclose(np.diff(np.diff(log_odds, axis=0), axis=1), 0, atol=1e-6)


@unwarned
@pytest.mark.parametrize(
    "X", [np.zeros((5, 4)), np.ones((5, 4)), np.tri(6), np.eye(1, 5), np.eye(5, 1)]
)
def test_margins_that_allow_one_matrix_give_a_pvalue_of_1(backend, X):
    result = gs.detect(X, permute="margins", sizes=(1, 1), n_resamples=19, rng=0, backend=backend)
    assert result.pvalue == 1
    assert not result.scanned.any()


@pytest.mark.parametrize("axis", ["rows", "columns"])
def test_flips_equal_the_oracles(every_backend, axis):
    turned = np.asarray if axis == "rows" else np.transpose
    X = np.where(GAPS, np.nan, noise(SHAPE))
    options = {"permute": f"flip-{axis}", f"{axis[:-1]}_strata": ROWS}
    scanned, stack = prepared_and_drawn(every_backend, turned(X), [1, 9], **options)
    cells = turned(scanned.grid.cells)
    expected = [turned(naive.flipped(cells, ROWS, ~GAPS, number, 7)) for number in (1, 9)]
    np.testing.assert_array_equal(stack, expected)


def test_flips_scan_centred_ranks_with_ties_broken_by_the_seed():
    X, options = noise((12, 9)), QUICK | {"permute": "flip-rows"}
    np.testing.assert_array_equal(gs.detect(X, **options).scanned, stats.rankdata(X, axis=0) - 6.5)
    with pytest.warns(gs.ScanWarning, match="pairs of values are equal"):
        a, b = (gs.detect(X.round(), **options | {"rng": seed}).scanned for seed in (0, 1))
    assert (a != b).any()
    assert (np.sort(a, axis=0) == np.arange(-5.5, 6)[:, None]).all()
    assert (np.diff(np.take_along_axis(X.round(), a.argsort(axis=0), 0), axis=0) >= 0).all()


@unwarned
def test_pearson_residuals_follow_the_formula_and_survive_empty_lines():
    X = real_noise.uneven_counts(GENERATOR(0), (16, 9))
    X[4] //= 10
    X[4, 4] = 60
    mean = np.outer(X.sum(1), X.sum(0)) / X.sum()
    for _ in range(2):
        dispersion = (((X - mean) ** 2 - mean).sum(0) / (mean**2).sum(0)).clip(0.01)
        weights = 1 / (1 + dispersion * mean)
        mean *= ((weights * X).sum(1) / (weights * mean).sum(1))[:, None]
    residuals = (X - mean) / np.sqrt(mean + dispersion * mean**2)
    assert residuals.max() > 4
    expected = stats.zscore(residuals.clip(-4, 4))
    result = gs.detect(X, transform="pearson", **QUICK)
    np.testing.assert_allclose(result.scanned, expected, atol=1e-9)
    assert (result.options["permute"], result.exact) == ("columns", False)
    turned = gs.detect(X.T, transform="pearson", permute="rows", **QUICK)
    np.testing.assert_allclose(turned.scanned, expected.T, atol=1e-9)

    X[4, 4] = 3
    padded, plain = (gs.detect(Y, transform="pearson", **QUICK) for Y in (np.pad(X, (0, 1)), X))
    np.testing.assert_allclose(padded.scanned, np.pad(plain.scanned, (0, 1)), atol=1e-9)
    assert gs.detect(np.zeros((4, 4)), transform="pearson", **QUICK).pvalue == 1


@unwarned
@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("short_pilot")
def test_one_seed_gives_one_answer_two_sided_and_stopped(every_backend, name):
    X, options = case(name)
    options |= {"alternative": "two-sided", "stop_after": 4}
    result = gs.detect(X, backend=every_backend, **options)
    assert_same_result(result, gs.detect(X, backend="numba", batch=3, n_jobs=1, **options))


@unwarned
@pytest.mark.parametrize("name", CASES)
def test_a_run_resumes_repeats_and_is_saved_whole(name, tmp_path):
    (X, options), path = case(name), tmp_path / "run.npz"
    gs.detect(X, checkpoint=path, backend="numpy", **options)
    result = gs.detect(X, checkpoint=path, **options | {"n_resamples": 50})
    record = json.loads(json.dumps(result.to_dict()))
    assert_same_result(gs.detect(X, rng=record["seed"], **record["options"]), result)
    assert (
        record["exact"]
        == gs.Result.from_dict(record).exact
        == (name in ("strata", "margins", "controls"))
    )
    other = {"column_strata": COLUMNS} if name == "flip-columns" else {"row_strata": ROWS[::-1]}
    with pytest.raises(ValueError, match=r"differs in its .*_strata"):
        gs.detect(X, checkpoint=path, **options | other)


@unwarned
@pytest.mark.parametrize(
    ("make", "options", "height"),
    [
        (real_noise.batches, {"permute": "columns", "row_strata": real_noise.batch_of(80)}, 4),
        (real_noise.uneven_binary, {"permute": "margins"}, 12),
        (real_noise.uneven_counts, {"transform": "pearson"}, 2.5),
        (lambda g, s, lift: real_noise.correlated(g, s, 0.2, lift), {"permute": "flip-rows"}, 4),
    ],
    ids=["strata", "margins", "pearson", "flips"],
)
def test_two_blocks_are_found(make, options, height):
    lift = np.zeros((80, 50))
    lift[:16, :12] = lift[40:56, 20:32] = height
    results = gs.find_blocks(
        make(GENERATOR(0), lift.shape, lift), max_blocks=2, n_resamples=19, rng=0, **options
    )
    found = [np.outer(r.block.row_mask, r.block.column_mask) for r in results]
    assert len(found) == 2 and not results[1].exact
    for half in np.s_[:40], np.s_[40:]:
        assert max((cells[half] & (lift[half] > 0)).sum() / cells.sum() for cells in found) > 0.8


TRIALS, ALPHA = 200, 0.1


@unwarned
@pytest.mark.parametrize(
    ("make", "options", "rounds"),
    [
        (real_noise.batches, {"permute": "columns", "row_strata": real_noise.batch_of(18)}, 0),
        (real_noise.uneven_binary, {"permute": "margins"}, 20),
        (real_noise.uneven_binary, {"permute": "margins"}, 1),
        (real_noise.uneven_counts, {"transform": "pearson"}, 0),
        (lambda g, s: real_noise.correlated_log_normal(g, s, 0.5), {"permute": "flip-rows"}, 0),
    ],
    ids=["strata", "margins", "one round", "pearson", "flips"],
)
@pytest.mark.usefixtures("short_pilot")
def test_level(make, options, rounds, monkeypatch):
    monkeypatch.setattr(Margins, "rounds", rounds)
    options = options | {"sizes": [(4, 3), (6, 3)], "restarts": 1, "n_resamples": 39, "n_jobs": 1}
    results = [
        evidence(make(GENERATOR(seed), (18, 12)), rng=seed, **options) for seed in range(TRIALS)
    ]
    low, high = binomial_bounds(TRIALS, ALPHA)
    assert (
        low * results[0].test.settings.null.exact
        <= sum(result.pvalue <= ALPHA for result in results)
        <= high
    )


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (noise(SHAPE), {"permute": "margins"}, "row 0, column 0.*flip-rows"),
        (np.arange(77).reshape(SHAPE), {"permute": "margins"}, "transform='pearson'"),
        (np.sign(noise(SHAPE)), {"permute": "margins"}, "Recode"),
        (GAPS, {"permute": "margins", "transform": "rank"}, "no meaning"),
        (GAPS, {"permute": "margins", "standardize": "rows"}, "no meaning"),
        (noise(SHAPE), {"transform": "pearson"}, "for counts.*row 0, column 1"),
        (
            GAPS,
            {"transform": "pearson", "permute": "rows", "standardize": "columns"},
            "each variable",
        ),
        (GAPS, {"permute": "flip-rows", "column_strata": COLUMNS}, "no meaning"),
        (
            GAPS,
            {"row_strata": ROWS, "recalibrate": {"null": "rank", "rng": 0}},
            "row_strata cannot",
        ),
        (GAPS, {"permute": "margins", "recalibrate": {"null": "rank", "rng": 0}}, "no calibration"),
    ],
)
def test_what_has_no_meaning_is_refused_in_one_line(X, options, message):
    with pytest.raises(ValueError, match=message) as caught:
        gs.detect(X, **options)
    assert "\n" not in str(caught.value)


@unwarned
@pytest.mark.parametrize("name", ["margins", "pearson", "flip-columns"])
def test_the_command_line_gives_the_same(name, tmp_path, capsys):
    X, options = case(name)
    np.save(tmp_path / "X.npy", X)
    flags = [f"--{k.replace('_', '-')}={v}" for k, v in options.items() if k != "sizes"]
    assert (
        main(["detect", str(tmp_path / "X.npy"), "--json", "--sizes=2x2,2x3,3x2,3x3", *flags]) == 0
    )
    assert json.loads(capsys.readouterr().out) == gs.detect(X, **options).to_dict()
