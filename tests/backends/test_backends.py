"""Every backend against the naive oracle."""

import os
import shutil
import sys
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.stats import chisquare, kstest, norm, poisson

import gpu_scan as gs
from gpu_scan.backends import arrays as array_backend
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.shuffle import Shuffle, slots
from gpu_scan.nulls.table import reusable_null
from gpu_scan.search.philox import philox
from tests.support import naive
from tests.support.helpers import FOUR_SIZES, HOST_BACKENDS, ROOT, assert_same_result, drawn, python
from tests.support.matrices import noise, planted

# Philox4x32-10's published known answers, from Random123: counter, key, output.
KNOWN_ANSWERS = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((2**32 - 1,) * 4, (2**32 - 1,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


@pytest.mark.parametrize(("counter", "key", "output"), KNOWN_ANSWERS)
def test_philox_gives_the_known_answers(counter, key, output):
    import numba

    from gpu_scan.backends.cpu import draws, simd

    assert tuple(naive.philox(counter, key)) == output
    assert np.ravel(philox(*np.array(counter, np.uint64)[:, None], key)).tolist() == list(output)
    compiled = np.zeros(4 * draws.COUNTERS, np.uint32)
    numba.njit(lambda out, c, k: draws.fill_words(simd.pointer(out), c[0], 1, c[1], c[2], c[3], k))(
        compiled, counter, key
    )
    assert tuple(compiled[:4]) == output


def shuffle(permute, present):
    null = Shuffle(Options(permute=permute))
    return null, slots(null.partition, present)


@pytest.mark.parametrize("permute", ["all", "rows", "columns"])
def test_shuffles_equal_the_oracles_and_leave_gaps_alone(backend, permute):
    X, present = np.arange(31 * 23).reshape(31, 23), noise((31, 23)) > -1
    present[4] = False
    numbers, seed = [1, 2, 2**32 - 1], 2**40 + 3
    stack = drawn(backend, X, *shuffle(permute, present), numbers, seed)
    np.testing.assert_array_equal(
        stack, [naive.shuffled(X, permute, b, seed, present) for b in numbers]
    )
    assert (stack[:, ~present] == X[~present]).all()


@pytest.mark.parametrize(("permute", "ways"), [("all", 720), ("rows", 36), ("columns", 8)])
def test_permutations_of_a_2_by_3_matrix_are_uniform(backend, permute, ways):
    X = np.arange(6).reshape(2, 3)
    stack = drawn(backend, X, *shuffle(permute, X >= 0), range(1, 50_001))
    counts = Counter(matrix.tobytes() for matrix in stack)
    assert len(counts) == ways
    assert chisquare(list(counts.values())).pvalue > 1e-4


def test_sampled_nulls_equal_the_oracles_and_follow_their_families(backend):
    X, samples = np.zeros((25, 41)), {}
    for family in ("normal", "poisson", "rademacher"):
        null = reusable_null(family, Options())
        tables = null.tables(null.stand_in(X.shape), None, None)
        samples[family] = drawn(backend, X, null, tables, range(1, 21)).ravel()
        cutoffs = tables["cutoffs"].tolist()
        for cell in (0, 1, 513, 1024):
            draw = naive.cell_draw(cell, 1, 7)
            assert samples[family][cell] == tables["levels"][sum(c <= draw for c in cutoffs)]
    assert kstest(samples["normal"] / 256, norm.cdf).pvalue > 1e-4
    shares = [*poisson.pmf(range(5), 1), poisson.sf(4, 1)]
    counts = np.bincount(np.minimum(samples["poisson"] + 1, 5))
    assert chisquare(counts, np.multiply(shares, counts.sum())).pvalue > 1e-4
    assert chisquare([np.sum(samples["rademacher"] == sign) for sign in (-1, 1)]).pvalue > 1e-4


def assert_scan_equals_oracle(X, sizes, restarts, rounds, seed, backend):
    found = gs.scan(X, sizes, restarts=restarts, rounds=rounds, rng=seed, backend=backend)
    blocks = zip(found.statistics, map(list, found.rows), map(list, found.columns), strict=True)
    assert list(blocks) == naive.search(X, found.sizes, restarts, rounds, 0, seed)


@given(
    arrays(
        np.int64, array_shapes(min_dims=2, max_dims=2, max_side=12), elements=st.integers(-2, 2)
    ),
    st.sampled_from([None, "all"]),
    st.integers(1, 3),
    st.integers(0, 3),
    st.integers(0, 2**64 - 1),
)
def test_any_small_tied_matrix_gives_the_oracles_blocks(X, sizes, restarts, rounds, seed):
    for backend in HOST_BACKENDS:
        assert_scan_equals_oracle(X, sizes, restarts, rounds, seed, backend)


@pytest.mark.parametrize("shape", [(32, 64), (33, 31), (65, 97), (3, 700), (1200, 4)])
@pytest.mark.parametrize("levels", [2, 50_000])
def test_larger_matrices_give_the_oracles_blocks(backend, shape, levels):
    X = np.random.default_rng(0).integers(0, levels, shape)
    assert_scan_equals_oracle(X, None, 1, 3, 4, backend)


def test_sums_beyond_32_bits_are_exact(backend):
    X = 65_000 - np.random.default_rng(0).integers(0, 500, (700, 600))
    X[0, 0] = 0
    assert_scan_equals_oracle(X, [(600, 500), (690, 500), (256, 256)], 1, 1, 0, backend)


@pytest.mark.parametrize("room", [0, 5000])
def test_sizes_that_share_their_kept_sums_give_the_oracles_blocks(monkeypatch, room):
    from gpu_scan.backends.cpu import backend as cpu

    monkeypatch.setattr(cpu, "_LEAST_ROOM_FOR_SUMS", room)
    monkeypatch.setattr(cpu, "_ROOM_FOR_SUMS_PER_CELL", 0)
    X = np.random.default_rng(0).integers(0, 999, (40, 33))
    assert_scan_equals_oracle(X, None, 1, 3, 4, "numba")


def test_the_array_backend_in_tiny_pieces(monkeypatch):
    monkeypatch.setattr(array_backend, "_MAX_CLIMBS_PER_MATRIX", 2)
    assert_scan_equals_oracle(np.random.default_rng(0).poisson(1, (20, 17)), None, 3, 2, 0, "numpy")


@pytest.mark.parametrize("seed", range(3))
def test_enough_restarts_equal_brute_force(backend, seed):
    X = noise((7, 6), seed)
    found = gs.scan(X, "all", restarts=100, rng=0, backend=backend)
    np.testing.assert_allclose(
        found.statistics, [naive.brute_force(X, *size) for size in found.sizes]
    )


def test_each_matrix_of_a_stack_is_scanned_as_if_alone(backend):
    stack = noise((5, 12, 9)) * np.arange(1, 6)[:, None, None]
    together = gs.scan(stack, rng=1, backend=backend)
    for index, X in enumerate(stack):
        alone = gs.scan(X, rng=1, backend=backend)
        np.testing.assert_array_equal(together.statistics[index], alone.statistics)
        assert all(map(np.array_equal, together.rows[index], alone.rows))
    np.testing.assert_array_equal(gs.scan(stack.tolist(), rng=1).statistics, together.statistics)


@pytest.mark.parametrize(
    ("permute", "alternative", "signs"),
    [("all", "greater", (1,)), ("rows", "less", (-1,)), ("columns", "two-sided", (1, -1))],
)
def test_the_whole_test_equals_the_oracles(backend, permute, alternative, signs):
    X = np.random.default_rng(2).integers(0, 4, (7, 6))
    X[:3, :3] += 3 * signs[-1]
    search = {"sizes": FOUR_SIZES, "restarts": 1, "rounds": 2, "rng": 3, "backend": backend}
    result = gs.detect(X, n_resamples=59, permute=permute, alternative=alternative, **search)
    maxt, bonferroni, maxima = naive.permutation_test(X, FOUR_SIZES, 59, permute, 1, 2, 3, signs)
    assert (result.pvalue, result.bonferroni_pvalue) == pytest.approx((maxt, bonferroni))
    np.testing.assert_allclose(result.null_distribution, maxima, atol=1e-12)


@pytest.mark.parametrize(("batch", "n_jobs"), [(1, 1), (7, 3), (1000, 2)])
def test_one_seed_gives_one_answer(backend, batch, n_jobs):
    X, options = planted((18, 12), height=1.2), {"n_resamples": 99, "rng": 11}
    result = gs.detect(X, backend=backend, batch=batch, n_jobs=n_jobs, **options)
    assert_same_result(result, gs.detect(X, backend="numba", **options))


PRINT_ANSWER = """
import numpy as np, gpu_scan as gs
X = np.random.default_rng(0).normal(size=(70, 45))
for Y, sizes in (X, None), (X.round(), None), (X.reshape(10, 315), "lean"), (X, "fast"):
    result = gs.detect(Y, sizes=sizes, rng=0, n_resamples=50, backend="numba")
    print(result.null_distribution.tolist(), result.statistics.tolist())
"""


@pytest.mark.parametrize("cpu", ["generic", "haswell"])
def test_other_cpus_give_the_same_answer_even_with_nowhere_to_cache(cpu, tmp_path):
    from llvmlite.binding import get_host_cpu_features

    if cpu == "haswell" and not get_host_cpu_features().get("avx2"):
        pytest.skip("this CPU cannot run AVX2 code")
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "gpu_scan", tmp_path / "gpu_scan", ignore=ignored)
    # A file where each cache folder should be blocks even a superuser.
    (blocker := tmp_path / "gpu_scan/backends/cpu/__pycache__").touch()
    target = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""}
    target |= dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocker))
    other = python(PRINT_ANSWER, cwd=tmp_path, env=os.environ | target, check=True)
    assert other.stderr.count("compiling") == 1
    assert not list(tmp_path.rglob("*.nbi"))
    assert other.stdout == python(PRINT_ANSWER.replace('"numba"', '"numpy"'), check=True).stdout


def test_without_numba_auto_uses_numpy_and_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.warns(gs.ScanWarning, match="NumPy backend"):
        assert gs.detect(noise((5, 5)), n_resamples=19).backend == "numpy"
    with pytest.raises(ImportError, match="pip install numba"):
        gs.detect(noise((5, 5)), backend="numba")
