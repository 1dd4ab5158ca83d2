"""The deep search."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

import gpu_scan as gs
from gpu_scan.backends import messages
from gpu_scan.search import deep
from gpu_scan.search.plan import make_plan
from tests.support.helpers import binomial_bounds
from tests.support.matrices import noise

SHAPE, SIZE = (900, 900), (40, 40)


def planted(seed, signal):
    X = noise(SHAPE, seed)
    X[: SIZE[0], : SIZE[1]] += signal * gs.critical_theta(SHAPE, SIZE)
    return X


@pytest.fixture
def any_matrix_is_large(monkeypatch):
    monkeypatch.setattr(deep, "FEWEST_CELLS", 0)


def in_floats(X, size, shift, rounds):
    """Give the rows that the plain algorithm weighs most."""
    X, weights = (
        (X - X.mean()) / X.std(),
        [np.zeros(len(X)), np.full(X.shape[1], size[1] / X.shape[1])],
    )
    for axis in (0, 1) * rounds:
        other = weights[1 - axis]
        field = (
            shift * (X.T if axis else X) @ other - shift**2 * other @ (1 - other) * weights[axis]
        )
        offset = brentq(lambda c, f=field, k=size[axis]: expit(f + c).sum() - k, -200, 200)
        weights[axis] = expit(field + offset)
    return np.argsort(-weights[0])[: size[0]]


def test_it_finds_the_rows_that_the_plain_algorithm_does():
    X, sizes, only = planted(0, 1.25), np.array([SIZE]), np.zeros(1, int)
    cells = np.rint(100 * X).astype(np.int16)[None]
    sums, (rows, columns) = messages.passed(
        np, -cells, -1, sizes, deep.Passing(sizes, [0.7], 10, only, only)
    )
    assert rows[0, 0, in_floats(X, SIZE, 0.7, 10)].sum() >= 37
    assert sums[0, 0] == cells[0][np.ix_(rows[0, 0], columns[0, 0])].sum()


@pytest.mark.parametrize("shift", [0, 3, 1000])
def test_every_product_is_exact_even_in_tf32(monkeypatch, shift):
    def checked(weights, cells):
        assert (weights == weights.astype(np.float16)).all() and (cells == np.rint(cells)).all()
        assert (weights == np.rint(weights)).all() and np.abs(cells).max() < 2**11
        assert weights.sum(axis=2, dtype=float).max() * np.abs(cells).max() < 2**24
        products.append(1)
        return weights @ cells

    X, plan, products = noise((3000, 300)), make_plan((3000, 300), "deep"), []
    X[:1200, :100] += shift
    monkeypatch.setattr(np, "matmul", checked)
    messages.passed(np, np.rint(20 * X).astype(np.int16)[None], 1, plan.sizes, plan.passing)
    assert products


def test_it_finds_blocks_that_fast_misses_and_never_a_lower_sum():
    stack = np.array([planted(seed, 1.1) for seed in range(12)])
    quick, thorough = (gs.scan(stack, name, rng=0) for name in ("fast", "deep"))
    assert (thorough.statistics >= quick.statistics - 0.1).all()
    size = quick.sizes.tolist().index([32, 32])
    found = [(own.row_masks[:, size, :40].sum(axis=1) >= 24).sum() for own in (quick, thorough)]
    assert found[1] > found[0]


@pytest.mark.usefixtures("any_matrix_is_large")
def test_one_answer_on_every_backend(every_backend):
    stack, call = noise((2, 70, 66)), {"alternative": "two-sided", "rng": 0}
    expected = gs.scan(stack, "deep", backend="numpy", batch=1, **call)
    found = gs.scan(stack, "deep", backend=every_backend, **call)
    assert (expected.statistics != gs.scan(stack, "fast", **call).statistics).any()
    np.testing.assert_array_equal(found.statistics, expected.statistics)
    np.testing.assert_array_equal(found.row_masks, expected.row_masks)


@pytest.mark.usefixtures("any_matrix_is_large")
@pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
def test_the_level_holds():
    trials, calibration = 200, gs.calibrate((48, 48), sizes="deep", n_resamples=999, rng=0)
    pvalues = calibration.pvalues(
        np.random.default_rng(1).exponential(size=(trials, 48, 48)), rng=2
    )
    low, high = binomial_bounds(trials, 0.1)
    assert low <= (pvalues <= 0.1).sum() <= high


@pytest.mark.usefixtures("any_matrix_is_large")
@pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
@pytest.mark.parametrize(
    "options",
    [{}, {"control_rows": np.arange(80) >= 40}, {"permute": "flip-rows"}, {"confirm": "flip-rows"}],
)
def test_it_works_with_each_null_and_repeats(options, tmp_path):
    X = noise((80, 40))
    X[:12, :9] += 3
    call = options | {"n_resamples": 19, "rng": 0, "checkpoint": tmp_path / "run"}
    result = gs.detect(X, sizes="deep", **call)
    assert result.significant and result.options["sizes"] == "deep" and "Hajek" in result.methods()
    with pytest.raises(ValueError, match="differs"):
        gs.detect(X, sizes="fast", **call)


def test_a_small_matrix_gets_the_fast_search_and_a_large_one_is_told_of_deep():
    call = {"n_resamples": "auto", "rng": 0}
    small = [gs.detect(noise((60, 40)), sizes=name, **call) for name in ("fast", "deep")]
    assert small[0].statistic == small[1].statistic and "deep" not in str(small[0])
    assert "deep adds nothing here" in str(small[1])
    assert "deep" not in str(
        gs.detect(noise((500, 400)), sizes="fast", control_rows=range(250), **call)
    )
    assert "sizes='deep'" in str(gs.detect(noise((500, 400)), sizes="fast", **call))


def test_auto_searches_harder_for_the_bound_alone(monkeypatch):
    """The ordinary effort is crippled here, so only the harder search can find the block."""
    usual = deep.passing
    monkeypatch.setattr(
        deep, "passing", lambda *a, effort=1: usual(*a)._replace(rounds=10 * (effort > 1))
    )
    X = noise((1500, 1500))
    X[:32, :32] += 1.25 * gs.critical_theta(X.shape, (32, 32))
    plan = make_plan(X.shape, "deep")
    assert plan.harder().passing.rounds > plan.passing.rounds
    result = gs.detect(X, sizes="deep", n_resamples="auto", rng=0)
    assert result.significant and not result.n_resamples and result.block.row_mask[:32].sum() >= 30


def test_a_large_matrix_is_rounded_as_it_is_in_a_batch(monkeypatch):
    stack = noise((2, 520, 510))
    stack[1, 0, 0] = 1e9
    found = []
    for limit in 2**18, 2**30:
        monkeypatch.setattr("gpu_scan.procedures.stacks._LARGE", limit)
        with pytest.warns(gs.ScanWarning, match="In matrix 1 "):
            found.append(gs.scan(stack, "fast", rng=0).statistics)
    np.testing.assert_array_equal(*found)
