"""The proven bound, against every permutation of tiny matrices and against its formula."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import comb, logsumexp

import gpu_scan as gs
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.table import null_for
from gpu_scan.search.philox import key_from
from gpu_scan.stats.bound import Pool
from tests.support import naive
from tests.support.matrices import noise, planted
from tests.support.null_cases import CASES, case

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning"),
    pytest.mark.usefixtures("short_pilot"),
]
SIGNS = {"greater": [1], "less": [-1], "two-sided": [1, -1]}
DESIGNS = {
    "all": ((2, 4), {"permute": "all"}),
    "all, in row strata": ((4, 2), {"permute": "all", "row_strata": "abab"}),
    "all, in column strata": ((2, 6), {"permute": "all", "column_strata": "aabbcc"}),
    "all, in both": ((3, 4), {"permute": "all", "row_strata": "aab", "column_strata": "abba"}),
    "rows": ((5, 3), {"permute": "rows"}),
    "rows, in strata": ((5, 4), {"permute": "rows", "column_strata": "abaa"}),
    "columns": ((3, 5), {"permute": "columns"}),
    "columns, in strata": ((4, 5), {"permute": "columns", "row_strata": "aaba"}),
}


def bounded(X, sizes, **options):
    strata = {name: list(value) for name, value in options.items() if "strata" in name}
    return gs.detect(X, sizes=sizes, n_resamples=1, nan_policy="omit", rng=0, **options | strata)


def null_of(options):
    strata = {name: tuple(value) for name, value in options.items() if "strata" in name}
    return null_for(Options(**options | strata))


def cells_and_parts(X, options):
    """The integers that are searched, and the places among which they are shuffled."""
    cells = null_of(options).prepare(Matrix(X.astype(float)), key_from(0)).grid.cells.astype(int)
    rows = options.get("row_strata", [0] * X.shape[0])
    columns = options.get("column_strata", [0] * X.shape[1])
    groups = naive.groups_of(options["permute"], rows, columns)
    parts = [[cell for cell in group if not np.isnan(X[cell])] for group in groups]
    return cells, [tuple(np.transpose(part)) for part in parts if part]


def every_block(shape, size):
    lines = map(itertools.combinations, map(range, shape), size)
    masks = np.zeros((math.prod(map(math.comb, shape, size)), *shape))
    for mask, block in zip(masks, itertools.product(*lines), strict=True):
        mask[np.ix_(*block)] = 1
    return masks.reshape(len(masks), -1)


def exact_pvalue(X, sizes, options):
    """The paper's test: every permutation, every block, and Bonferroni's correction."""
    cells, parts = cells_and_parts(X, options)
    stack = cells[None]
    for part in parts:
        orders = np.array(list(itertools.permutations(cells[part])))
        stack = np.repeat(stack, len(orders), axis=0)
        stack[:, part[0], part[1]] = np.tile(orders, (len(stack) // len(orders), 1))
    pvalues = []
    for sign, size in itertools.product(SIGNS[options.get("alternative", "greater")], sizes):
        scans = (sign * stack.reshape(len(stack), -1) @ every_block(X.shape, size).T).max(axis=1)
        pvalues.append(np.mean(scans >= scans[0]))
    return min(1, len(pvalues) * min(pvalues))


@pytest.mark.parametrize("design", DESIGNS)
def test_it_is_never_under_the_exact_pvalue(design):
    shape, options = DESIGNS[design]
    generator, telling = np.random.default_rng(0), 0
    for _ in range(60):
        X = generator.normal(size=shape)
        X = np.rint(X) if generator.random() < 0.5 else X
        size = tuple(int(generator.integers(1, length + 1)) for length in shape)
        if generator.random() < 0.5:
            # In so few cells, only these blocks are rare.
            size = {"rows": (shape[0], 1), "columns": (1, shape[1])}.get(options["permute"], size)
        side = generator.choice(list(SIGNS), p=[0.4, 0.4, 0.2])
        X[: size[0], : size[1]] += SIGNS[side][0] * generator.choice([0, 4, 40, 40])
        X.flat[generator.choice(X.size, generator.choice([0, 0, 1, 2]))] = np.nan
        within = None if options["permute"] == "all" else options["permute"]
        prepare = generator.choice([{}, {}, {"transform": "rank"}, {"standardize": within}])
        own = options | prepare | {"alternative": str(side)}
        sizes = sorted({size, (1, 1)} if generator.random() < 0.3 else {size})
        bound = bounded(X, sizes, **own).pvalue_bound
        assert bound >= exact_pvalue(X, sizes, own)
        telling += bound < 1
    assert telling >= 5, "a bound of 1 would pass untested"


@pytest.mark.parametrize("side", SIGNS)
@pytest.mark.parametrize("permute", ["rows", "columns"])
def test_it_is_the_exact_pvalue_when_a_column_holds_the_one_large_cell_of_each_row(permute, side):
    X, sizes = SIGNS[side][0] * np.eye(3)[[0] * 5], [(5, 1), (1, 1)]
    if permute == "columns":
        X, sizes = X.T, [size[::-1] for size in sizes]
    options = {"permute": permute, "alternative": side}
    exact = exact_pvalue(X, sizes, options)
    assert exact == pytest.approx(len(SIGNS[side]) * 2 * 3 / 3**5)
    assert exact <= bounded(X, sizes, **options).pvalue_bound <= exact * 1.005


@pytest.mark.parametrize("permute", ["rows", "columns"])
@pytest.mark.parametrize(
    ("X", "strata", "exact"),
    [
        ([[np.nan, np.nan, np.nan, 0]] * 39 + [[9, 9, 9, 9]], None, 1),
        ([[9, 0, 1, 1, 1]] * 4, "aabbb", 1 / 8),
        ([[9, 0, 0, 1, 1]] * 4, "aaabb", 1 / 27),
    ],
    ids=["missing cells are the largest", "a small stratum varies", "a large stratum varies"],
)
def test_each_line_counts_as_its_most_generous_cell(permute, X, strata, exact):
    X, size, name = np.array(X), (len(X), 1), "column_strata"
    if permute == "columns":
        X, size, name = X.T, size[::-1], "row_strata"
    options = {"permute": permute} | ({name: strata} if strata else {})
    assert exact_pvalue(X, [size], options) == pytest.approx(exact)
    assert bounded(X, size, **options).pvalue_bound >= exact


@settings(max_examples=100)
@given(st.integers(0, 2**32 - 1), st.sampled_from(["all", "rows", "columns"]), st.data())
def test_the_steps_that_spare_listing_the_blocks_only_raise_the_moments(seed, permute, data):
    generator, size = np.random.default_rng(seed), (data.draw(st.integers(1, 6)), 2)
    X = generator.normal(size=(6, 5)) + generator.normal(0, 2, (6, 1))
    X[:3, 1:][generator.random((3, 4)) < data.draw(st.sampled_from([0, 0.8]))] = np.nan
    strata = {"row_strata": "ababab", "column_strata": "ababa"}
    strata.pop(f"{permute[:-1]}_strata", None)
    options = {"permute": permute} | {k: v for k, v in strata.items() if data.draw(st.booleans())}
    cells, parts = cells_and_parts(X, options)
    slope = data.draw(st.sampled_from([-3, -0.1, 0.1, 3])) / cells.std()
    moments = slope * cells
    for part in parts:
        moments[part] = logsumexp(moments[part]) - np.log(len(part[0]))
    blocks = every_block(X.shape, size)
    listed = logsumexp(blocks @ moments.ravel()) - np.log(len(blocks))
    pool = Pool(cells.astype(np.int16), np.isnan(X), null_of(options).partition)
    assert pool.log_moments(slope, np.array([size])) >= listed - 1e-9


@pytest.mark.parametrize("permute", ["all", "rows", "columns"])
@pytest.mark.parametrize("gaps", [False, True])
def test_it_is_the_formula_at_nearly_the_best_slope(permute, gaps):
    X, sizes = np.rint(4 * planted((40, 30), (8, 6), 3)), [(8, 6), (4, 4), (12, 3)]
    X[20:, :5] -= 8
    if gaps:
        # These rows lie under the mean, which their missing cells count as.
        X[30:] -= 12
        X[30:, 7] = np.nan
    result = bounded(X, sizes, permute=permute)
    (m, n), axis = (8, 6), {"all": None, "rows": 1, "columns": 0}[permute]
    cells = cells_and_parts(X, {"permute": permute})[0]
    missing, logs = np.isnan(X), []
    along, across = (m, n) if permute == "rows" else (n, m)
    for slope in np.geomspace(0.3, 10, 400) / cells.std():
        terms = np.exp(slope * cells)
        each = np.mean(terms, axis=axis, keepdims=True, where=~missing)
        of_lines = np.where(missing, terms, each).max(axis=int(permute == "rows"))
        moments = along * np.log(np.mean(of_lines**across))
        logs.append(moments - slope * cells[:m, :n].sum())
    expected = (min(logs) + np.log(3 * comb(40, m) * comb(30, n))) / np.log(10)
    assert expected < -5
    assert expected - 0.01 <= result.log10_pvalue_bound <= 0.97 * expected


def test_noise_has_a_bound_of_1_that_is_not_printed():
    result = gs.detect(noise((30, 20)), n_resamples=19, rng=0)
    assert (result.pvalue_bound, result.log10_pvalue_bound) == (1, 0)
    assert "bound" not in str(result)
    assert bounded(np.ones((4, 3)), (2, 2)).pvalue_bound == 1


@pytest.mark.parametrize("sizes", [None, "lean", "fast", "all"])
def test_every_net_gives_one_that_is_printed_beside_a_pvalue_at_its_floor(sizes):
    result = gs.detect(planted((24, 16), height=5), sizes=sizes, n_resamples=19, rng=0)
    assert result.pvalue == 0.05 and 0 < result.pvalue_bound < 1e-10
    printed = float(str(result).split("p would be at most ")[1].split()[0])
    assert result.pvalue_bound <= printed <= 1.1 * result.pvalue_bound


def test_a_bound_that_no_float_holds_is_not_0():
    result = gs.detect(planted((200, 100), (40, 30), 9), n_resamples="auto", rng=0)
    assert result.log10_pvalue_bound < -1000
    assert 0 < result.pvalue_bound <= result.pvalue < 1e-300
    assert f"e{math.floor(result.log10_pvalue_bound + 2)})" in str(result)


@pytest.mark.parametrize("name", CASES)
def test_only_shuffles_have_one(name):
    X, options = case(name)
    result = gs.detect(X, **options)
    assert (result.pvalue_bound is None) == (name != "strata")
    assert (result.log10_pvalue_bound is None) == (name != "strata")


def test_there_is_none_after_a_step_that_does_not_commute_with_the_shuffle():
    for options in {"standardize": "rows"}, {"standardize": "rows", "permute": "columns"}:
        assert bounded(planted(), (6, 5), **options).pvalue_bound is None
    found = gs.find_blocks(planted(), n_resamples=39, rng=0)
    assert found[0].pvalue_bound < 1e-5 and found.final.pvalue_bound is None
    assert gs.biclusters(planted(), "rows", n_resamples=19, rng=0).final.pvalue_bound is None
