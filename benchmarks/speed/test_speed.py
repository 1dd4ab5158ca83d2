"""pytest benchmarks: compare the rows of one run. `-m gpu` picks those that need a GPU."""

import numpy as np
import pytest

import gpu_scan as gs
from tests.support.matrices import noise
from tests.support.plain_loop import plain_scan

X = noise((200, 100))
GPU = pytest.mark.gpu


def test_plain_loop_one_matrix(benchmark):
    sums = benchmark.pedantic(plain_scan, (X, gs.size_net(X.shape), np.random.default_rng(0)))
    assert (gs.scan(X, rng=0).statistics / sums).mean() > 1


@pytest.mark.parametrize(
    ("backend", "n_jobs", "count"),
    [
        ("numpy", 1, 99),
        ("numba", 1, 999),
        ("numba", 2, 999),
        pytest.param("cupy", 1, 999, marks=GPU),
        pytest.param("cupy", 1, 99_999, marks=GPU),
    ],
)
def test_detect(benchmark, backend, n_jobs, count):
    expected = gs.detect(X, n_resamples=19, rng=0, backend=backend).null_distribution
    options = {"n_resamples": count, "rng": 0, "backend": backend, "n_jobs": n_jobs}
    result = benchmark.pedantic(gs.detect, (X,), options, rounds=2)
    np.testing.assert_array_equal(result.null_distribution[:19], expected)
