"""`permutation_test`, against brute force and SciPy."""

import importlib
import os
import signal
import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import gpu_scan as gs
from tests.support import studies
from tests.support.helpers import binomial_bounds, python
from tests.support.matrices import noise

X = noise((12, 5)) + np.outer(np.arange(12) < 7, [2, 1, 0, 0, -2])
CONTROL = np.arange(12) >= 7
ALTERNATIVES = "greater", "less", "two-sided"


def rise(cases, controls, axis=1):
    return cases.sum(axis=axis) / cases.shape[axis] - controls.sum(axis=axis) / controls.shape[axis]


def corners(stack):
    return stack[:, :3].sum(axis=1) * (1 + stack[:, 0])


def assert_same(a, b):
    for name in "statistic", "pvalue", "adjusted_pvalue":
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))


NULLS = {
    "all": (X, {}),
    "two tracers": (noise((300, 230)), {"permute": "rows"}),
    "strata": (X, {"permute": "columns", "row_strata": np.arange(12) % 2}),
    "margins": ((X > 0.3).astype(int), {"permute": "margins"}),
    "flips": (X, {"permute": "flip-rows"}),
}


@pytest.mark.parametrize("name", NULLS)
def test_the_copies_are_those_of_null_matrices(name, backend):
    values, options = NULLS[name]
    result = gs.permutation_test(values, corners, n_resamples=30, rng=3, backend=backend, **options)
    own, others = corners(values[None])[0], corners(gs.null_matrices(values, 30, rng=3, **options))
    np.testing.assert_allclose(result.statistic, own)
    np.testing.assert_array_equal(result.pvalue, (1 + (others >= own - 1e-9).sum(axis=0)) / 31)
    assert result.exact == (name != "flips")


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_step_down_against_a_plain_loop(alternative):
    seen = []

    def recorded(cases, controls):
        seen.extend(values := rise(cases, controls))
        return values

    call = {"control_rows": CONTROL, "n_resamples": 99, "rng": 0, "n_jobs": 1}
    result = gs.permutation_test(X, recorded, alternative=alternative, **call)
    copies = gs.null_matrices(X, 99, control_rows=CONTROL, rng=0)
    np.testing.assert_allclose(seen[129:], rise(copies[:, ~CONTROL], copies[:, CONTROL]))
    scores = (np.array(seen) - np.mean(seen[1:129], axis=0)) / np.std(seen[1:129], axis=0)
    scores = {"greater": scores, "less": -scores, "two-sided": abs(scores)}[alternative]
    left, largest = list(np.argsort(-scores[0])), 0
    while left:
        reached = sum(row[left].max() >= scores[0, left[0]] - 1e-9 for row in scores[129:])
        largest, done = max(largest, (1 + reached) / 100), left.pop(0)
        assert result.adjusted_pvalue[done] == max(largest, result.pvalue[done])


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("values", [X, np.rint(X) / 10 + 1000], ids=["untied", "tied"])
def test_a_small_study_is_listed_in_full(alternative, values):
    result = gs.permutation_test(values, rise, control_rows=CONTROL, alternative=alternative)
    # In whole numbers, ties are exact.
    whole = values if values is X else np.rint(X)
    every = np.array([whole[list(cases)].sum(axis=0) for cases in combinations(range(12), 7)])
    high, low = (every >= every[0]).mean(axis=0), (every <= every[0]).mean(axis=0)
    both = np.minimum(1, 2 * np.minimum(high, low))
    np.testing.assert_allclose(result.pvalue, (high, low, both)[ALTERNATIVES.index(alternative)])
    assert result.n_resamples == 791
    if values is X:
        theirs = scipy.stats.permutation_test((X[:7], X[7:]), rise, alternative=alternative)
        np.testing.assert_allclose(result.pvalue, theirs.pvalue)


def test_pairs_stay_side_by_side_as_in_scipy():
    def of_differences(cases, controls, axis=1):
        return np.median(cases - controls, axis=axis)

    design = {"control_columns": np.arange(12) >= 6, "subjects": np.arange(12) % 6}
    result = gs.permutation_test(X.T, lambda *both: of_differences(*both, 2), **design)
    pairs = {"permutation_type": "samples", "alternative": "greater"}
    theirs = scipy.stats.permutation_test((X[:6], X[6:]), of_differences, **pairs)
    np.testing.assert_allclose(result.pvalue, theirs.pvalue)


def test_subjects_are_averaged_and_one_number_stays_one():
    def total(cases, controls):
        return rise(cases, controls).sum(axis=1)

    twice = {"control_rows": np.repeat(CONTROL, 2), "subjects": np.repeat(np.arange(12), 2)}
    result = gs.permutation_test(np.repeat(X, 2, axis=0), total, **twice, rng=0)
    assert_same(result, gs.permutation_test(X, total, control_rows=CONTROL, rng=0))
    assert type(result.pvalue) is type(result.statistic) is float
    assert result.adjusted_pvalue == result.pvalue


def test_covariates_hold_the_level():
    trials, rejected = 100, np.zeros(2)
    for seed in range(trials):
        values, control, given = studies.confounded(np.random.default_rng(seed), genes=20)
        call = {"control_rows": control, "n_resamples": 19, "rng": seed, "n_jobs": 1}
        results = (gs.permutation_test(values, rise, covariates=c, **call) for c in (given, None))
        rejected += [result.adjusted_pvalue.min() <= 0.05 for result in results]
    assert rejected[0] <= binomial_bounds(trials, 0.05)[1] < rejected[1]


CALL = {"control_rows": CONTROL, "n_resamples": 300, "rng": 1}


@pytest.mark.parametrize(("statistic", "call"), [(rise, CALL), (corners, {"rng": 1})])
def test_one_answer_in_any_batch_on_threads_and_on_dask(statistic, call, client):
    expected = gs.permutation_test(X, statistic, **call, n_jobs=1)
    for where in {"batch": 1}, {"batch": 7, "n_jobs": 3}, {"client": client}:
        assert_same(gs.permutation_test(X, statistic, **call, **where), expected)


@pytest.mark.parametrize(
    "more", [{}, CALL, CALL | {"n_resamples": 999}, CALL | {"covariates": noise((12,))}]
)
def test_a_matrix_on_a_gpu_gives_stacks_there(install_cupy, more):
    cupy, statistic, call = install_cupy(), rise if more else corners, {"n_resamples": 9} | more

    def there(*stacks):
        assert all(isinstance(s, cupy.ndarray) and s.dtype == np.float32 for s in stacks)
        return statistic(*stacks)

    values, call["rng"] = X.astype(np.float32), 1
    found = gs.permutation_test(cupy.asarray(values), there, **call)
    launches = cupy.operations
    assert_same(found, gs.permutation_test(values, statistic, **call))
    assert cupy.operations == launches


@pytest.mark.tensors
@pytest.mark.parametrize("library", ["torch", "jax.numpy"])
def test_a_tensor_gives_tensors(library):
    values = importlib.import_module(library).asarray(X.astype(np.float32))

    def own(cases, controls):
        assert type(cases) is type(values)
        return rise(cases, controls)

    expected = gs.permutation_test(X.astype(np.float32), rise, **CALL).pvalue
    np.testing.assert_array_equal(gs.permutation_test(values, own, **CALL).pvalue, expected)


_KILLED = """
import os, sys, gpu_scan as gs
from gpu_scan.running import checkpoint, run, workers
from tests.api.test_any_statistic import CALL, X, rise
checkpoint.INTERVAL_SECONDS = checkpoint._WORK_PER_WRITE = 0
workers.Threads.seconds_per_range = 1e-4
advance = run.Run._advance
def advance_then_die(self, *arguments):
    advance(self, *arguments)
    if len(self.state.null):
        os.kill(os.getpid(), 9)
run.Run._advance = advance_then_die
gs.permutation_test(X, rise, **CALL, checkpoint=sys.argv[1], n_jobs=1)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_it_survives_a_kill_and_refuses_another_statistic(tmp_path, searched):
    path = tmp_path / "run"
    assert python(_KILLED, path).returncode == -signal.SIGKILL
    resumed = gs.permutation_test(X, rise, **CALL | {"rng": None}, checkpoint=path)
    assert 0 < len(searched) < 300
    assert_same(resumed, gs.permutation_test(X, rise, **CALL))
    with pytest.raises(ValueError, match="differs in its statistic"):
        gs.permutation_test(X, lambda *both: rise(*both) ** 3, **CALL, checkpoint=path)


def test_memory_does_not_grow_with_the_copies():
    def peak(count):
        tracemalloc.start()
        call = {"control_rows": np.arange(20) >= 10, "n_resamples": count, "batch": 20, "n_jobs": 1}
        gs.permutation_test(noise((20, 2000)), rise, **call)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    # To keep 3,000 rows of 2,000 would take 48 MB.
    assert peak(3000) < peak(100) + 5e6


@pytest.mark.parametrize(
    ("statistic", "options", "message"),
    [
        (np.sum, {}, r"shape \(1, 12, 5\), and returned float64 of shape \(\)"),
        (lambda stack: stack, {}, "Keep axis 0"),
        (lambda stack: stack.sum(axis=0), {}, "Keep axis 0"),
        (lambda stack: np.ones((len(stack),) * 2), {}, "one K throughout"),
        (lambda stack: None, {}, "real numbers"),
        (
            lambda stack: np.where(stack[:, 0] == X.max(), np.nan, 0),
            {},
            "NaN or infinity, in column",
        ),
        ("mean", {}, "must be a function"),
        (corners, {"sizes": "fast"}, "has no sizes="),
        (corners, {"seed": 0}, "Use rng="),
    ],
)
def test_bad_input(statistic, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gs.permutation_test(X, statistic, **options, rng=0)


@pytest.mark.parametrize("function", [gs.detect, gs.screen, gs.permutation_test])
@pytest.mark.parametrize("kind", [np.array, lambda s: list(map(pd.DataFrame, s))])
def test_a_stack_with_controls_is_told_to_make_rows(function, kind):
    more = [rise] * (function is gs.permutation_test)
    with pytest.raises(ValueError, match="make a row for each"):
        function(kind(noise((12, 4, 4))), *more, control_rows=CONTROL)


def test_statistics_that_lose_power_get_a_warning():
    values, call = noise((30, 5)), {"control_rows": np.arange(30) >= 15, "n_resamples": 19}
    with pytest.warns(gs.ScanWarning, match="return their logarithms"):
        gs.permutation_test(
            values,
            lambda a, b: scipy.stats.ttest_ind(a, b, axis=1).pvalue,
            alternative="less",
            **call,
        )
    with pytest.warns(gs.ScanWarning, match="compute in float64"):
        gs.permutation_test(values.astype(np.float32) + 10**4, lambda a, b: a.mean(axis=1), **call)
