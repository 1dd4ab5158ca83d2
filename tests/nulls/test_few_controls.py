"""The whole group of cases: when it is scanned, and when it is the block."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.controls import Controls
from gpu_scan.nulls.labellings import GroupSizes
from tests.support import real_noise
from tests.support.helpers import assert_same_result, binomial_bounds, evidence
from tests.support.matrices import noise

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning"),
    pytest.mark.usefixtures("short_pilot"),
]


def study(cases, controls, raised=0, shift=0, genes=40, width=8, seed=0):
    X = noise((cases + controls, genes), seed)
    X[:raised, :width] += shift
    return X, {"control_rows": np.arange(len(X)) >= cases, "n_resamples": 99, "rng": seed}


@pytest.mark.parametrize("sizes", [None, "lean", "fast"])
@pytest.mark.parametrize(
    ("cases", "controls", "has_few"),
    [(23, 5, True), (23, 17, True), (23, 18, False), (90, 50, True), (18, 18, False)],
)
def test_which_designs_get_the_whole_group(cases, controls, has_few, sizes):
    X, options = study(cases, controls, genes=10)
    result = gs.detect(X, sizes=sizes, **options | {"n_resamples": 19})
    assert ([cases, 1] in result.sizes.tolist()) == has_few
    assert result.options["transform"] == ("identity" if has_few else "normal")
    assert result.options["decorrelate"] == ("ranks" if has_few else True)
    fewest = result.sizes[:, 0].min()
    assert (math.comb(cases, fewest) / math.comb(len(X), fewest) <= 0.05) == has_few
    assert_same_result(result, gs.detect(X, rng=0, **result.options))


def test_a_stricter_alpha_changes_no_pvalue_and_a_looser_one_adds_sizes():
    X, options = study(23, 5, 23, 0.8)
    usual, strict, loose = (gs.detect(X, alpha=alpha, **options) for alpha in (0.05, 0.01, 0.2))
    assert usual.pvalue == strict.pvalue and len(loose.sizes) > len(usual.sizes)


@pytest.mark.parametrize("pvalue", [0.5, 0.1, 0.02, 1e-9])
def test_the_fewest_cases_that_can_reach_a_pvalue(pvalue):
    cases, controls = (4, 3, 5, 0), (1, 3, 0, 2)
    reaching = [
        sum(taken)
        for taken in product(*(range(own + 1) for own in cases))
        if pvalue
        >= math.prod(
            math.comb(own, m) / math.comb(own + others, m)
            for m, own, others in zip(taken, cases, controls, strict=True)
        )
    ]
    assert GroupSizes(cases, controls).fewest_cases_for(pvalue) == min(reaching, default=12)


@pytest.mark.parametrize("genes", [7, 50])
@pytest.mark.parametrize("in_columns", [False, True])
def test_the_whole_group_gets_its_best_variables(every_backend, genes, in_columns):
    X, options = study(17, 2, genes=genes)
    scores = np.sort(((X - X.mean(axis=0)) / X.std(axis=0))[:17].sum(axis=0))[::-1]
    if in_columns:
        X, options["control_columns"] = X.T, options.pop("control_rows")
    result = gs.detect(X, decorrelate=False, backend=every_backend, **options | {"n_resamples": 3})
    heights, widths = result.sizes.T[:: -1 if in_columns else 1]
    expected = scores.cumsum()[widths[heights == 17] - 1]
    np.testing.assert_allclose(result.statistics[heights == 17], expected, atol=0.01)


def test_level_and_power_on_real_genes():
    kidneys, trials = real_noise.tissue().loc["kidney"].to_numpy(), 100
    rejected = np.zeros(2)
    for seed in range(trials):
        generator = np.random.default_rng(seed)
        X = generator.permutation(kidneys)[:28, generator.permutation(kidneys.shape[1])[:40]]
        lift = 3 * np.outer(np.arange(28) < 23, np.arange(40) < 5) * X.std(axis=0)
        options = study(23, 5, seed=seed)[1] | {"n_resamples": 19, "n_jobs": 1}
        rejected += [evidence(values, **options).significant for values in (X, X + lift)]
    assert rejected[0] <= binomial_bounds(trials, 0.05)[1]
    assert rejected[1] >= binomial_bounds(trials, 0.95)[0]


@pytest.mark.parametrize(
    ("raised", "shift"), [(40, 1), (40, 3), (40, 1000), (39, 3), (30, 3), (30, 1000)]
)
def test_the_block_is_the_cases_that_have_the_shift(raised, shift):
    X, options = study(40, 12, raised, shift)
    result = gs.detect(X, **options)
    assert result.significant and result.block.rows.tolist() == [*range(raised)]
    across = gs.detect(X.T, control_columns=options.pop("control_rows"), **options)
    assert across.block.columns.tolist() == [*range(raised)]


@pytest.mark.parametrize("controls", [6, 40])
def test_one_variable_in_every_case_is_a_finding(controls):
    X, options = study(36, controls, 36, 3.5, width=1)
    result = gs.detect(X, sizes="fast", **options)
    assert "one variable, high in every case" in str(result) and "outlying" not in str(result)
    *cases, variable = result.members().query("in_block")["confidence"]
    assert variable >= 0.9 and min(cases) > 0.5


@pytest.mark.parametrize("shift", [0, 5])
@pytest.mark.parametrize("more", [{}, {"sizes": (8, 8)}, {"subjects": np.arange(50) // 2}])
def test_cases_with_no_control_in_their_stratum_are_no_members(shift, more):
    X, places = noise((50, 60)), np.arange(50)
    X[:12, :20] += shift
    X[20:28, :20] += 9
    design = {"control_rows": (places >= 12) & (places < 20), "row_strata": places >= 20}
    result = gs.detect(X, n_resamples=99, rng=0, **design, **more)
    assert result.block.rows.max() < 12
    assert not result.members().query("axis == 'row' and position >= 12")["confidence"].any()


@pytest.mark.parametrize("in_columns", [False, True])
def test_a_variable_that_the_net_misses_is_named_with_a_call_that_finds_it(in_columns):
    X, options = study(22, 17, 22, 20, genes=500, width=1)
    if in_columns:
        X, options["control_columns"] = X.T, options.pop("control_rows")
    size = (1, 22) if in_columns else (22, 1)
    missed = gs.detect(X, sizes=[(8, 8), (16, 16)], **options)
    assert not missed.significant and f"sizes={size}" in missed.caveats[0]
    found = gs.detect(X, sizes=size, **options)
    assert found.significant and not found.caveats


def test_the_second_view_is_of_normal_scores():
    X, options = study(23, 5)
    given = Options(control_rows=tuple(options["control_rows"]), transform="normal")
    ranked, values, mixed = (
        Controls(replace(given, **changes)).prepare(Matrix(np.exp(X)), (0, 0)).views
        for changes in (
            {},
            {"transform": "identity"},
            {"transform": "identity", "decorrelate": "ranks"},
        )
    )
    np.testing.assert_array_equal(mixed[0].values, values[0].values)
    np.testing.assert_array_equal(mixed[1].values, ranked[1].values)


def test_a_saved_result_opens_and_is_drawn(tmp_path):
    X, options = study(23, 5, 17, 3)
    (result := gs.detect(X, **options)).save(tmp_path / "result.json")
    loaded = gs.load_result(tmp_path / "result.json")
    assert str(loaded) == str(result) and loaded.plot(X).axes


def test_a_stack_with_controls_is_told_to_make_rows():
    with pytest.raises(ValueError, match=r"a row for each with X.reshape"):
        gs.detect(noise((20, 4, 4)), control_rows=np.arange(20) >= 10)
