"""Few cases: the defaults, and the list of every choice of the cases."""

import itertools

import numpy as np
import pytest
from scipy import stats

import gpu_scan as gs
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.listing import ListedControls
from tests.support import real_noise
from tests.support.helpers import assert_same_result, drawn
from tests.support.matrices import noise

pytestmark = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")


def study(each, genes=60, raised=10, shift=10, seed=0):
    X = noise((2 * each, genes), seed)
    X[:each, :raised] += shift
    return X, {"control_rows": np.arange(2 * each) >= each, "rng": 0}


def choices(controls, strata):
    """Every set of cases with as many in each stratum, and the true one first."""
    strata, cases = np.array(strata), np.flatnonzero(~np.array(controls))
    every = itertools.combinations(range(len(strata)), len(cases))
    others = [c for c in every if sorted(strata[list(c)]) == sorted(strata[cases])]
    return sorted(others, key=lambda choice: choice != tuple(cases))


def test_each_choice_is_drawn_once(backend):
    mask, strata = (False, True, False, True, True, False, False, False), tuple("aabbbabc")
    null = ListedControls(Options(control_rows=mask, row_strata=strata))
    tables = null.tables(matrix := Matrix(noise((8, 1))), null.prepare(matrix, (0, 0)), (0, 0))
    tables["pool"] = np.arange(8, dtype=np.int16)[:, None]
    stack = drawn(backend, np.zeros((5, 1)), null, tables, range(null.labellings))
    found, expected = list(map(tuple, stack[..., 0].tolist())), choices(mask, strata)
    assert found[0] == expected[0] and sorted(found) == sorted(expected)


@pytest.mark.parametrize("signs", [(1,), (1, -1)], ids=len)
@pytest.mark.parametrize("strata", ["aaaaaaaaa", "abababbab"])
@pytest.mark.parametrize("seed", range(3))
def test_the_pvalue_is_that_of_every_choice_and_every_block(seed, strata, signs):
    X, controls = noise((9, 5), seed), np.arange(9) >= 4
    X[:3, :2] += 1
    sizes = [(2, 2), (3, 2), (4, 1)]
    options = {"sizes": sizes, "restarts": 60, "decorrelate": False, "row_strata": list(strata)}
    sides = "two-sided" if len(signs) == 2 else "greater"
    result = gs.detect(X, control_rows=controls, alternative=sides, rng=seed, **options)
    cells = np.rint(result.scanned * (2**14 - 1) / np.abs(result.scanned).max())

    def best(Z, m, n):
        rows = itertools.combinations(Z, m)
        return max(np.sort(np.sum(chosen, axis=0))[-n:].sum() for chosen in rows)

    sums = [
        [best(sign * cells[list(cases)], *size) for sign in signs for size in sizes]
        for cases in choices(controls, list(strata))
    ]
    tops = stats.zscore(sums, ddof=1).max(axis=1)
    assert result.pvalue == pytest.approx(np.mean(tops >= tops[0] - 1e-9), abs=1e-12)
    assert result.n_resamples == len(tops) - 1 and result.pvalue_floor == 1 / len(tops)
    assert result.pvalue_interval() == (result.pvalue, result.pvalue)


def test_the_choices_of_one_matrix_share_out_the_pvalues_even_with_a_weak_search():
    X, options = noise((7, 40)), {"sizes": [(2, 9), (3, 4)], "restarts": 1, "rounds": 0, "rng": 3}
    masks = [~np.isin(range(7), cases) for cases in itertools.combinations(range(7), 3)]
    results = [gs.detect(X, control_rows=mask, **options) for mask in masks]
    tops = np.array([result.statistic for result in results])
    assert [r.pvalue for r in results] == [np.mean(tops >= top) for top in tops]


def test_a_listing_is_the_same_everywhere(every_backend):
    X, options = study(3, 9, 3, 1)
    options |= {"sizes": [(2, 2), (3, 2)], "restarts": 1, "control_rows": None}
    options["control_columns"] = np.arange(6) % 2 == 0
    result = gs.detect(X.T, backend=every_backend, batch=7, **options)
    assert_same_result(result, gs.detect(X.T, backend="numpy", rng=0, **result.options))
    assert result.n_resamples == 19


@pytest.mark.parametrize("shift", [10, 1e6])
def test_six_against_six_by_default(shift):
    X, options = study(6, 1000, 100, shift)
    result = gs.detect(X, **options)
    assert result.pvalue == 1 / 924 and result.options["transform"] == "identity"
    assert len(result.block.rows) == 6 and np.mean(result.block.columns < 100) > 0.75
    assert "1 of all 924 choices" in str(result) and "raise n_resamples" not in str(result)


def test_four_against_four_on_real_genes():
    X = real_noise.tissue().loc["kidney"].to_numpy()
    X, spreads = X[:8].copy(), X.std(axis=0)
    X[:4, :30] += 4 * spreads[:30]
    result = gs.detect(X, control_rows=np.arange(8) >= 4, rng=0)
    surest = result.members().query("axis == 'column' and in_block").nlargest(10, "confidence")
    assert result.significant and (surest["position"] < 30).mean() >= 0.8


@pytest.mark.parametrize(
    ("each", "given", "transform", "has_the_whole_group"),
    [
        (15, {}, "identity", True),
        (17, {}, "normal", False),
        (9, {"transform": "rank"}, "rank", True),
        (9, {"sizes": "lean"}, "normal", False),
        (4, {"sizes": "fast"}, "identity", True),
    ],
)
def test_only_the_defaults_of_small_studies_change(each, given, transform, has_the_whole_group):
    X, options = study(each, 12)
    result = gs.detect(X, n_resamples=19, **options, **given)
    assert result.options["transform"] == transform
    assert (each in result.sizes[:, 0]) == has_the_whole_group
    assert_same_result(result, gs.detect(X, rng=0, **result.options))


@pytest.mark.parametrize(
    ("each", "paired", "given", "more", "words"),
    [
        (4, True, {}, 1, "1 more pair."),
        (4, True, {"alternative": "two-sided"}, 2, "2 more pairs."),
        (2, False, {"n_resamples": "auto"}, 1, "1 more case and 1 more control."),
        (3, False, {"alpha": 0.01}, 2, "2 more cases and 2 more controls."),
    ],
)
def test_a_design_out_of_reach_says_what_would_do(each, paired, given, more, words):
    def tested(count):
        X, options = study(count, raised=25, shift=30)
        strata = np.arange(2 * count) % count if paired else None
        return gs.detect(X, row_strata=strata, **options, **given)

    result = tested(each)
    assert str(result).startswith("Inconclusive") and not result.detectable
    assert len(result.caveats) == 1 and result.caveats[0].endswith(words)
    assert tested(each + more).significant and not tested(each + more - 1).significant


def test_bonferroni_on_a_list_is_not_told_to_permute_more():
    X, options = study(5)
    caveats = " ".join(gs.detect(X, correction="bonferroni", **options).caveats)
    assert "correction='maxt'" in caveats and "n_resamples" not in caveats


def test_an_early_stop_is_kept_where_the_list_is_long():
    X, options = study(7, 12, shift=0)
    assert gs.detect(X, n_resamples=5000, stop_after=3, **options).stopped_early


@pytest.mark.parametrize("function", [gs.detect, gs.find_blocks])
def test_a_listing_is_kept_in_a_checkpoint_and_a_file(tmp_path, searched, function):
    X, options = study(5)
    first = function(X, checkpoint=tmp_path / "run.npz", **options)
    searched.clear()
    again = function(X, checkpoint=tmp_path / "run.npz", **options)
    assert again.to_dict() == first.to_dict() and not searched
    first.save(tmp_path / "result.json")
    assert str(gs.load_result(tmp_path / "result.json")) == str(first)


def test_a_checkpoint_that_sampled_goes_on_sampling(tmp_path):
    X, options = study(4)
    runs = [gs.detect(X, n_resamples=n, checkpoint=tmp_path / "c", **options) for n in (39, 99)]
    assert [run.n_resamples for run in runs] == [39, 99]
