"""Inputs that once got a wrong p-value, or a right one beside a silly block."""

import io
import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from gpu_scan.results.block import position_of
from gpu_scan.stats.later_blocks import Remainder
from tests.support import real_noise
from tests.support.helpers import ROOT, assert_same_result, binomial_bounds
from tests.support.matrices import jaccard, noise, planted

pytestmark = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
QUICK = {"n_resamples": 19, "rng": 0, "sizes": "lean"}
seeds = pytest.mark.parametrize("seed", range(3))
GENERATOR = np.random.default_rng


def said(X, **options):
    return " ".join(gs.detect(X, **QUICK | options).caveats)


def batches(seed):
    batch = pd.Series(real_noise.batch_of(30)).map("abc".__getitem__)
    return pd.DataFrame(real_noise.batches(GENERATOR(seed), (30, 12))).add_prefix("c"), batch


@seeds
def test_strata_that_could_be_matched_in_two_ways(seed):
    import polars as pl

    frame, batch = batches(seed)
    order = GENERATOR(seed).permutation(30)
    X, strata, options = frame.iloc[order], batch.iloc[order], QUICK | {"permute": "columns"}
    right = gs.detect(X, row_strata=strata, **options)
    assert not right.caveats
    for unlabelled in X.to_numpy(), pl.DataFrame(X.to_dict("list")):
        with pytest.raises(ValueError, match=r"to_numpy\(\).*sort_index\(\)"):
            gs.detect(unlabelled, row_strata=strata, **options)
    with pytest.raises(ValueError, match="column_strata is a Series"):
        gs.detect(X.to_numpy().T, column_strata=strata, **QUICK)
    cured = gs.detect(X.to_numpy(), row_strata=strata.to_numpy(), **options)
    np.testing.assert_array_equal(cured.null_distribution, right.null_distribution)
    with pytest.warns(gs.ScanWarning, match="matched by its index"):
        by_label = gs.detect(X.reset_index(drop=True), row_strata=strata, **options)
    assert "misaligned" in by_label.caveats[0] and by_label.options["row_strata"] == list(batch)
    assert not gs.detect(frame, row_strata=strata.sort_index(), **options).caveats


@seeds
@pytest.mark.parametrize("codes", [str, ord])
def test_a_column_of_strata_is_set_aside_again_by_the_repeat_and_the_plot(seed, codes):
    frame, batch = batches(seed)
    frame.insert(seed, "batch", batch.map(codes))
    result = gs.detect(frame, permute="columns", row_strata="batch", **QUICK)
    loaded = gs.Result.from_dict(json.loads(json.dumps(result.to_dict())))
    for X in frame, frame.drop(columns="batch"):
        assert_same_result(gs.detect(X, rng=loaded.seed, **loaded.options), result)
        assert loaded.plot(X, panel="matrix").axes[0].images[0].get_array().shape == (30, 12)
    assert f"rows in each: {codes('a')} (10), {codes('b')} (10)" in str(result)


def test_a_folder_does_not_hide_the_annotation_of_its_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "batch").mkdir()
    frame, batch = batches(0)
    frame.assign(batch=batch).to_csv("X.csv")
    assert main("detect X.csv --row-strata batch --n-resamples 19".split()) == 0
    assert "in 3 row strata" in capsys.readouterr().out


@pytest.mark.parametrize(
    "options",
    [{"permute": "flip-rows"}, {"transform": "rank"}, {"permute": "rows", "standardize": "rows"}],
    ids=str,
)
def test_a_significant_block_is_no_line_of_noise(options):
    overlaps = []
    for seed in range(12):
        X = planted((60, 40), (10, 8), 1.6, seed)
        result = gs.detect(X, **options, **QUICK)
        if result.significant:
            assert 1 < result.block.shape[0] < 60 and 1 < result.block.shape[1] < 40
            assert result.block.score > 0
            assert_same_result(gs.find_blocks(X, max_blocks=1, **options, **QUICK)[0], result)
            overlaps.append(jaccard(result.block, range(10), range(8)))
    assert len(overlaps) > 3 and np.median(overlaps) > 0.5


@seeds
def test_an_outlier_is_not_reported_for_the_block_beside_it(seed):
    X = planted((60, 40), (12, 10), 2, seed)
    X[50, 30] = 40
    assert jaccard(gs.detect(X, **QUICK).block, range(12), range(10)) > 0.7


@seeds
@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (np.s_[7], "one row: an outlying sample"),
        (np.s_[:, 7], "one column: an outlying sample"),
        (np.s_[7, :25], "one row: an outlying sample"),
        (np.s_[4:7], "3 whole rows: outlying samples"),
    ],
)
def test_lines_that_are_the_finding_are_called_outlying(seed, cells, words):
    X = noise((60, 40), seed)
    X[cells] += 4
    result = gs.detect(X, **QUICK)
    assert words in str(result).splitlines()[0]
    assert np.outer(result.block.row_mask, result.block.column_mask)[cells].mean() > 0.9


@seeds
@pytest.mark.usefixtures("short_pilot")
def test_sparse_counts_give_their_block(seed):
    lift = np.log(6) * np.outer(np.arange(1200) < 60, np.arange(200) < 25)
    lift[:, -20:] -= 2
    X = real_noise.sparse_counts(GENERATOR(seed), lift.shape, lift)
    plain, sparse = (gs.detect(X, transform=t, **QUICK) for t in ("pearson", "pearson-sparse"))
    assert "Use transform='pearson-sparse'" in plain.caveats[0] and not sparse.caveats
    assert sparse.significant
    assert min(jaccard(r.block, range(60), range(25)) for r in (plain, sparse)) > 0.35


@seeds
def test_a_few_outliers_do_not_hide_a_clear_block(seed):
    X = planted((60, 40), (12, 10), 2, seed)
    X[[50, 51], [30, 31]] = 90
    result = gs.detect(X, **QUICK)
    assert jaccard(result.block, range(12), range(10)) > 0.7
    assert result.significant and result.block.score > 0


def test_sparse_residuals_are_the_plain_ones_times_a_weight_for_each_gene():
    X = real_noise.sparse_counts(GENERATOR(0), (80, 30))
    plain, sparse = (gs.detect(X, transform=t, **QUICK) for t in ("pearson", "pearson-sparse"))
    weights = np.sqrt(X.mean(axis=0) / (X.mean(axis=0) + 0.04))
    np.testing.assert_allclose(sparse.scanned, plain.scanned * weights)


@seeds
@pytest.mark.usefixtures("short_pilot")
def test_pearson_residuals_say_where_the_genes_are_and_what_is_no_count(seed):
    counts = real_noise.bulk_counts(GENERATOR(seed), (24, 400))
    assert "the variables look like the rows" in said(counts.T, transform="pearson")
    assert said(counts.T, transform="pearson", permute="rows") == ""
    for X in np.log1p(counts), counts / counts.sum(axis=1, keepdims=True):
        for permute in "columns", "flip-rows":
            assert "These are not counts" in said(X, transform="pearson", permute=permute)
    by_name = gs.detect(counts, transform="pearson", permute="all", **QUICK)
    assert_same_result(by_name, gs.detect(counts, transform="pearson", **QUICK))


def test_a_file_tells_where_its_genes_are(tmp_path):
    counts = pd.DataFrame(real_noise.bulk_counts(GENERATOR(0), (10, 60)).T)
    text = counts.add_prefix("S").add_prefix("g", axis=0).to_csv(index_label="gene_id")
    frame, options = gs.read_matrix(io.StringIO(text)), QUICK | {"transform": "pearson"}
    for X, genes in (frame, "rows"), (frame[5:], "rows"), (frame.T, "columns"):
        assert gs.detect(X, **options).options["permute"] == genes
    assert "rows, by its layout" in said(frame, transform="pearson", permute="columns")
    began = gs.detect(frame.to_numpy(), checkpoint=tmp_path / "run", **options)
    assert gs.detect(frame, checkpoint=tmp_path / "run", **options).options == began.options


@seeds
def test_the_printed_effect_agrees_with_the_headline(seed):
    means = np.tile(np.where(np.arange(40) < 10, 2.0, 200), (60, 1))
    means[:12, :10] *= 4
    result = gs.detect(GENERATOR(seed).poisson(means), transform="pearson", **QUICK)
    assert result.significant and result.mean_inside < result.mean_outside
    found = re.search(r"mean (\S+) inside, against (\S+) in the rest of its columns", str(result))
    assert (float(found[1]), float(found[2])) == pytest.approx((8, 2), rel=0.2)


@seeds
@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_a_later_block_under_margins_is_outlined_though_the_fit_absorbs_it(seed, alternative):
    X = GENERATOR(seed).random((60, 40)) < 0.1
    X[:25, :15] = X[25:35, 15:23] = True
    X = X if alternative == "greater" else ~X
    results = gs.find_blocks(X, permute="margins", alternative=alternative, max_blocks=2, **QUICK)
    assert jaccard(results[0].block, range(25, 35), range(15, 23)) > 0.9
    assert jaccard(results[1].block, range(25), range(15)) > 0.9


SHAPE = (80, 40)
NAMED = {
    "correlated 0/1": (
        lambda g: real_noise.correlated(g, SHAPE, 0.5) > 0.5,
        {"permute": "margins"},
        "stay correlated.*No null here fits",
    ),
    "Poisson counts": (
        lambda g: real_noise.poisson_counts(g, SHAPE),
        {"permute": "columns", "standardize": "rows"},
        "^(?!.*correlated)",
    ),
    "sparse counts": (
        lambda g: real_noise.sparse_counts(g, (400, 100)),
        {"transform": "pearson-sparse"},
        "^$",
    ),
    "eight blocks": (lambda g: real_noise.eight_blocks(g, (160, 80)), {}, "^$"),
    "a copy": (lambda g: real_noise.with_a_copy(g, SHAPE), {}, r"copies of others \(7 of 3\)"),
    "codes": (lambda g: real_noise.with_codes(g, SHAPE), {}, "99.*code for a missing value"),
    "a code among answers": (
        lambda g: np.where(g.random(SHAPE) < 0.02, 9, g.integers(1, 6, SHAPE)),
        {},
        "holds 9 ",
    ),
    "a code among larger values": (
        lambda g: np.where(g.random(SHAPE) < 0.02, 999, g.integers(0, 5000, SHAPE)),
        {},
        "holds 999 ",
    ),
    "a triangle": (lambda g: np.triu(np.corrcoef(g.normal(size=(30, 40))), 1), {}, "one triangle"),
    "a triangle with gaps": (
        lambda g: np.where(np.tri(30), np.corrcoef(g.normal(size=(30, 40))), np.nan),
        {"nan_policy": "omit"},
        "one triangle",
    ),
}


@seeds
@pytest.mark.parametrize("name", NAMED)
@pytest.mark.usefixtures("short_pilot")
def test_the_guard_names_the_fault(name, seed):
    make, options, pattern = NAMED[name]
    assert re.search(pattern, said(make(GENERATOR(seed)), **options))


@pytest.mark.usefixtures("short_pilot")
def test_the_guard_names_margins_on_most_small_presence_tables():
    tables = (real_noise.uneven_binary(GENERATOR(seed), (24, 16)) for seed in range(60))
    named = sum("use permute='margins'" in said(X) for X in tables)
    assert named >= binomial_bounds(60, 0.9)[0]


def calls_named_in(caveat, options):
    """Each call that the caveat says to use."""
    for call, gone in re.findall(
        r"(?:[Uu]se|nature,|exact;) ((?:\w+='[\w-]+'(?: with | and )?)+)(?: \(and no (.*?)\))?",
        caveat,
    ):
        kept = {name: value for name, value in options.items() if name not in gone}
        yield kept | dict(re.findall(r"(\w+)='([\w-]+)'", call))


AWKWARD = {
    "questionnaire": lambda g: real_noise.questionnaire(g, SHAPE),
    "moody respondents": lambda g: np.clip(
        real_noise.questionnaire(g, SHAPE, 0) + g.integers(-1, 2, (80, 1)), 1, 5
    ),
    "two-way, with tails": lambda g: g.standard_t(2, SHAPE) + noise((80, 1)) + 2 * noise(40),
    "correlated counts": lambda g: (
        real_noise.uneven_counts(g, SHAPE, 3 + real_noise.correlated(g, SHAPE, 0.9) / 2).T
    ),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("start", [{}, {"permute": "rows", "standardize": "rows"}], ids=str)
@pytest.mark.usefixtures("short_pilot")
def test_any_advice_ends_within_two_steps(name, start, seed):
    X = AWKWARD[name](GENERATOR(seed))

    def ends(options, steps):
        caveat = said(X, sizes=(4, 4), restarts=4, **options)
        if not caveat or "no null here fits" in caveat.lower():
            return True
        calls = list(calls_named_in(caveat, options))
        return steps > 0 and bool(calls) and all(ends(call, steps - 1) for call in calls)

    assert said(X, **start) and ends(start, 2)


def two_blocks(seed):
    X = planted((40, 30), (8, 6), 5, seed)
    X[20:28, 3:12] += 3
    return X


@seeds
def test_a_loaded_later_block_plots_what_it_scanned(seed):
    X = two_blocks(seed)
    later = gs.find_blocks(X, permute="columns", standardize="columns", max_blocks=2, **QUICK)[1]
    loaded = gs.Result.from_dict(json.loads(json.dumps(later.to_dict())))
    drawn = (r.plot(x, panel="matrix").axes[0].images[0] for r, x in ((later, None), (loaded, X)))
    np.testing.assert_array_equal(*(image.get_array().filled(np.nan) for image in drawn))


def test_a_later_block_from_a_version_2_file_is_plotted_rightly_or_says_so():
    from tests.release.calls_fae2f68 import MATRICES

    path = ROOT / "tests/release/fae2f68/results.json"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        image = gs.load_result(path)[1].plot(MATRICES["three"], panel="matrix").axes[0].images[0]
    assert image.get_array().mask.sum() == 6 * 5
    with pytest.warns(gs.ScanWarning, match="saved without all the cells"):
        gs.Result.from_dict(json.loads(path.read_text())["results"][1]).plot(MATRICES["three"])


@seeds
@pytest.mark.parametrize("kind", [np.asarray, lambda X: pd.DataFrame(X).add_prefix("c")])
def test_a_plot_refuses_another_matrix(seed, kind):
    X = kind(planted(seed=seed))
    result = gs.Result.from_dict(gs.detect(X, **QUICK).to_dict())
    changed = np.array(X)
    changed[-1, -1] += 1
    inside, outside = [1, 0, *range(2, 20)], [*range(18), 19, 18]
    for other in X.take(inside, axis=1), X.take(outside, axis=1), changed:
        with pytest.raises(ValueError, match="not the matrix that was tested"):
            result.plot(other, panel="block")
    assert result.plot(np.asarray(X, np.float32), panel="block").axes


def test_a_logarithmic_axis_says_so():
    for height, scale in (1, "linear"), (50, "symlog"):
        axes = gs.detect(planted((60, 40), (20, 15), height), **QUICK).plot(panel="null").axes[0]
        assert (axes.get_xscale(), "log" in axes.get_xlabel()) == (scale, scale == "symlog")


def edits(record, path=()):
    """For every field, and the first entry of every list: its path, and what to put there."""
    for key in record if isinstance(record, dict) else range(min(1, len(record))):
        value = record[key]
        for edit in ..., None, "text", [], {}, -1, value[:-1] if isinstance(value, list) else 0.5:
            yield (*path, key), edit
        if isinstance(value, dict | list):
            yield from edits(value, (*path, key))


@pytest.mark.parametrize("function", [gs.detect, gs.find_blocks])
def test_an_edited_result_is_refused_by_its_field_or_still_works(function, tmp_path):
    frame = pd.DataFrame(two_blocks(0)).add_prefix("c")
    record = function(frame, row_strata=[0, 1] * 20, **QUICK).to_dict()
    refused, text = 0, json.dumps(record)
    for path, edit in edits(record):
        if function is gs.find_blocks and (path[0] not in ("results", "final") or len(path) > 3):
            continue
        holder = edited = json.loads(text)
        for key in path[:-1]:
            holder = holder[key]
        holder.pop(path[-1]) if edit is ... else holder.__setitem__(path[-1], edit)
        try:
            loaded = (gs.Result if function is gs.detect else gs.Results).from_dict(edited)
        except ValueError as error:
            refused += 1
            # One list may be named for another that no longer fits it.
            # With a size gone, it is the scores that are too many.
            names = [*map(str, path), *["size_scores"] * (path[-1] == "sizes")]
            assert any(name in str(error) for name in names), path
        else:
            assert str(loaded) and loaded._repr_html_() and loaded.to_dict() and loaded.methods()
    assert refused > 200


def test_a_checkpoint_whose_block_was_corrected_runs_the_later_tests_again(tmp_path, monkeypatch):
    X, options, path = two_blocks(0), QUICK | {"max_blocks": 3}, tmp_path / "run.npz"
    with monkeypatch.context() as earlier:
        cut = gs.detect(X[:7], **QUICK).block
        take = Remainder.take_first
        earlier.setattr(
            Remainder,
            "take_first",
            lambda self, it: take(self, it._replace(block=position_of(cut))),
        )
        gs.find_blocks(X, checkpoint=path, **options)
    with np.load(path) as stored:
        before = stored["data"].tolist()
    with pytest.warns(gs.ScanWarning, match="before test 2.*run again"):
        resumed = gs.find_blocks(X, checkpoint=path, **options)
    assert resumed.to_dict() == gs.find_blocks(X, **options).to_dict()
    with np.load(path) as stored:
        assert stored["data"].tolist()[: len(before)] == before


@pytest.mark.parametrize(
    "options",
    [
        {"permute": "margins"},
        {"transform": "pearson"},
        {"transform": "pearson-sparse", "permute": "rows"},
        {"permute": ["flip-rows", "flip-columns", "margins"]},
        {"permute": "columns", "row_strata": [0, 1] * 30},
    ],
    ids=str,
)
@pytest.mark.usefixtures("short_pilot")
def test_a_power_study_takes_every_null(options):
    table = gs.power_study((60, 40), (14, 10), signals=[0, 2.5], replicates=4, **options, **QUICK)
    mean = table.groupby("signal")["pvalue"].mean()
    assert mean[2.5] < mean[0]


def test_a_power_study_names_the_family_that_a_null_needs():
    with pytest.raises(ValueError, match="use families='rademacher'"):
        gs.power_study((20, 12), (4, 4), permute="margins", families="normal")


@seeds
def test_categories_that_are_numbers_are_data(seed):
    frame = pd.DataFrame(GENERATOR(seed).integers(1, 6, (30, 8))).mask(noise((30, 8)) > 2)
    results = (gs.detect(X, nan_policy="omit", **QUICK) for X in (frame, frame.astype("category")))
    assert_same_result(*results)


@seeds
@pytest.mark.parametrize("name", ["dose", "year", "start", "run", "Week (h)"])
@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.usefixtures("short_pilot")
def test_a_name_alone_leaves_a_line_in_the_data(seed, name, turned):
    values = GENERATOR(seed).poisson(20, (12, 5)) if seed else noise((12, 5)).round(2)
    frame = pd.DataFrame(1.0 * values, list("abcdefghijkl"), ["mass", name, "pH", "area", "cost"])
    text, flag = (frame.T if turned else frame).to_csv(), "rows" if turned else "columns"
    with pytest.warns(gs.ScanWarning, match=f"{re.escape(name)}.*--drop-{flag}.*--keep") as caught:
        read = gs.read_matrix(io.StringIO(text))
    pd.testing.assert_frame_equal(read.T if turned else read, frame)
    assert gs.detect(read, **QUICK).caveats[0] == str(caught[0].message)
    for settled in (
        read.drop(**{"index" if turned else flag: name}),
        gs.read_matrix(io.StringIO(text), keep=name),
    ):
        assert "annotation" not in said(settled)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("dose", [0.1, 1, 10] * 4),
        ("year", [1994, 2011, 2003, 1987] * 2 + [2001, 1999, 2020, 1990]),
        ("start", GENERATOR(0).integers(10**4, 10**8, 12)),
        ("time", np.arange(12) / 2),
        ("batch", [3] * 12),
    ],
)
def test_a_name_and_values_that_agree_are_asked_about(name, values):
    frame = pd.DataFrame(noise((12, 4)), list("abcdefghijkl"), list("wxyz")).assign(
        **{name: values}
    )
    with pytest.raises(ValueError, match=f"--drop-columns {name}"):
        gs.read_matrix(io.StringIO(frame.to_csv()))
