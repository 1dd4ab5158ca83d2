"""`predict`, `scores` and `replicate`."""

import io
import json

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import gpu_scan as gs
from gpu_scan.cli.main import main
from tests.release.answers import PINNED
from tests.support import real_noise
from tests.support.helpers import binomial_bounds
from tests.support.matrices import noise

QUICK = {"n_resamples": 39, "rng": 0, "confirm": None, "stop_after": 2}
GENES = [f"g{j}" for j in range(60)]


def cohort(seed, samples=60, shift=3):
    """Every fourth sample is high in 12 genes, and the next one low in 10 others."""
    X = noise((samples, 60), seed)
    X[::4, :12] += shift
    X[1::4, 20:30] -= shift
    return pd.DataFrame(X, [f"S{seed}-{i}" for i in range(samples)], GENES)


def counts(seed):
    depths = np.random.default_rng(seed).lognormal(0, 0.5, (80, 1))
    lift = np.outer(np.arange(80) % 4 == 0, np.arange(200) < 20)
    return np.random.default_rng(seed).poisson(depths * (0.5 + 6 * lift))


NEW = cohort(1)
TRUE = np.arange(60)[:, None] % 4 == [0, 1]


@pytest.fixture(scope="module")
def found():
    found = gs.biclusters(cohort(0), "rows", max_blocks=2, **QUICK)
    assert [block.block.direction for block in found] == ["greater", "less"]
    return found


def test_the_scores_are_those_of_the_plain_recipe(found):
    first = cohort(0).to_numpy()
    quantiles = np.sort(first, axis=0)[1::3]

    def scored(X):
        ranks = (X[:, None] > quantiles).sum(axis=1) + (X[:, None] == quantiles).sum(axis=1) / 2
        scores = stats.norm.ppf((ranks + 0.5) / 21)
        return scores - scores.mean(axis=1, keepdims=True)

    for number, block in enumerate((result.block for result in found), 1):
        old, new = (scored(X)[:, block.columns] for X in (first, NEW.to_numpy()))
        others = old[~block.row_mask].mean(axis=0)
        shift = old[block.row_mask].mean(axis=0) - others
        expected = (new - others) @ shift / (shift @ shift)
        np.testing.assert_allclose(found.scores(NEW)[number], expected, atol=1e-5)
    placed = found.predict(NEW)
    assert (placed.to_numpy() == TRUE).all() and placed.index.equals(NEW.index)


def test_every_form_of_new_samples(found):
    expected = found.scores(NEW).to_numpy()
    for X in NEW[GENES[::-1]].assign(site="a"), NEW.T, anndata.AnnData(NEW):
        np.testing.assert_array_equal(found.scores(X), expected)
    np.testing.assert_array_equal(found.scores(NEW.iloc[5]), expected[5:6])
    for X, rows in (sparse.csc_array(NEW), slice(None)), (NEW.iloc[5].tolist(), slice(5, 6)):
        with pytest.warns(gs.ScanWarning, match="by position"):
            np.testing.assert_allclose(found.scores(X), expected[rows], atol=2e-6)


def test_missing_variables_and_cells_are_allowed_for(found):
    with pytest.warns(gs.ScanWarning, match=r"lacks 15 of the 60 .*'g0'.* at least 70%"):
        scores = found.scores(NEW.drop(columns=GENES[::4]))
    assert ((scores > 0.5).to_numpy() == TRUE).mean() > 0.97
    np.testing.assert_allclose(
        found.scores(NEW.assign(**dict.fromkeys(GENES[::4], np.nan))), scores
    )
    with pytest.warns(gs.ScanWarning, match="at least 0%"):
        assert found.scores(NEW.drop(columns=GENES[:19]))[1].isna().all()


def test_another_platform(found):
    other = np.exp(NEW) * np.arange(1, 61) + 100
    with pytest.warns(gs.ScanWarning, match="same_platform=False"):
        found.predict(other)
    assert (found.predict(other, same_platform=False).to_numpy() == TRUE).all()
    with pytest.raises(ValueError, match="at least 10"):
        found.predict(other[:3], same_platform=False)


def test_counts_are_placed_whatever_their_depth_and_storage():
    found, new = gs.biclusters(counts(0).T, "columns", max_blocks=1, **QUICK), counts(1).T
    scores = found.scores(new)
    assert ((scores[1] > 0.5) == (np.arange(80) % 4 == 0)).all()
    for X in sparse.coo_matrix(new), 8 * new:
        np.testing.assert_allclose(found.scores(X), scores, atol=2e-6)
    with pytest.raises(ValueError, match="raw counts"):
        found.predict(new - 1)


@pytest.mark.parametrize(
    ("X", "words"),
    [
        (NEW.add_prefix("x"), "'g0'.* 'xg0'"),
        (NEW.to_numpy()[:, 1:], "59 columns, but 60"),
        (NEW.assign(g3=np.inf), "infinite"),
        (NEW[:0], "empty"),
    ],
)
def test_bad_new_samples(found, X, words):
    for method in found.predict, found.replicate:
        with pytest.raises(ValueError, match=words):
            method(X)


def test_results_that_cannot_place_say_why():
    with pytest.raises(ValueError, match="which axis holds the samples"):
        gs.find_blocks(noise((9, 9)), n_resamples=19, rng=0).predict(noise((9, 9)))
    old = gs.load_result(PINNED.with_name("0d84e6a") / "results-biclusters.json")
    X = pd.DataFrame(noise((30, len(old[0].labels[1]))), columns=old[0].labels[1])
    with pytest.raises(ValueError, match="Run the search again"):
        old.predict(X)
    assert len(old.replicate(X)) == len(old)
    nothing = gs.biclusters(noise((30, 20)), "rows", **QUICK)
    assert gs.Results.from_dict(nothing.to_dict()).predict(noise((5, 20), 1)).shape == (5, 0)
    assert nothing.replicate(noise((25, 20), 1)).empty


def test_blocks_of_cases_place_new_samples_too():
    found = gs.find_blocks(cohort(0), control_rows=np.arange(60) % 4 > 1, max_blocks=1, **QUICK)
    assert (found.predict(NEW)[1] == TRUE[:, 0]).mean() > 0.95


def test_a_saved_result_predicts_from_files(found, tmp_path, capsys):
    found.save(result := tmp_path / "found.json")
    NEW.rename(index={"S1-0": "=1+1"}).to_csv(tmp_path / "new.csv")
    anndata.AnnData(NEW).write_h5ad(tmp_path / "new.h5ad")
    for name, first in ("new.csv", "'=1+1"), ("new.h5ad", "S1-0"):
        assert main(["predict", str(result), str(tmp_path / name)]) == 0
        table = pd.read_csv(io.StringIO(capsys.readouterr().out))
        assert (
            table["sample"][0] == first and (table.filter(like="block_").to_numpy() == TRUE).all()
        )
        np.testing.assert_allclose(table.filter(like="score_"), found.scores(NEW))
    record = json.loads(result.read_text())
    del record["placer"]["quantiles"][0]
    with pytest.raises(ValueError, match=r"placer\.quantiles"):
        gs.Results.from_dict(record)


def test_annotate_marks_predictions_as_such(found, tmp_path):
    adata = anndata.AnnData(NEW)
    for _ in "first", "again":
        found.annotate(adata, predict=True)
    adata.write_h5ad(tmp_path / "marked.h5ad")
    assert list(adata.obs) == ["bicluster_1_predicted", "bicluster_2_predicted"]
    assert (adata.obs.to_numpy() == TRUE).all() and adata.var.empty
    assert anndata.read_h5ad(tmp_path / "marked.h5ad").uns["bicluster"]["predicted"]


def test_a_second_cohort_has_the_groups_only_if_it_has_them(found):
    same = found.replicate(np.exp(cohort(2, 200)))
    assert (same[["together_pvalue", "apart_pvalue"]] <= 0.01).all(axis=None)
    smooth = cohort(2, 200, shift=0)
    smooth.iloc[:, :12] += 2 * noise((200, 1), 3)
    table = found.replicate(smooth)
    assert table["together_pvalue"][0] == 0.002 and (table["apart_pvalue"] > 0.05).all()


def test_batches_and_samples_seen_before(found):
    batch, X = np.arange(200) % 2, cohort(2, 200, shift=0)
    X.iloc[:, :12] += 4 * batch[:, None]
    assert (
        found.replicate(X)["apart_pvalue"][0]
        < 0.05
        < found.replicate(X, strata=batch)["apart_pvalue"][0]
    )
    with pytest.warns(gs.ScanWarning, match="same name in both cohorts"):
        found.replicate(cohort(0))


def test_the_levels_of_replicate(found):
    trials, rejected = 150, np.zeros(2)
    for seed in range(trials):
        X = real_noise.correlated(np.random.default_rng(seed), (50, 60), 0.5)
        X = pd.DataFrame(np.random.default_rng(seed).permutation(X.T).T, columns=GENES)
        table = found.replicate(X, n_resamples=39, rng=seed)
        rejected += (table[["together_pvalue", "apart_pvalue"]] <= 0.05).any().to_numpy()
    assert (rejected <= binomial_bounds(trials, 0.05)[1]).all()


@pytest.mark.filterwarnings("ignore:X_new lacks")
@pytest.mark.parametrize("others", [0, 5, 20, 30, 38])
@pytest.mark.parametrize("as_gaps", [False, True])
def test_a_panel_places_the_same_samples_or_is_refused(found, others, as_gaps):
    own = GENES[:12] + GENES[20:30]
    panel = NEW[own + [gene for gene in GENES if gene not in own][:others]]
    panel = panel.reindex(columns=GENES) if as_gaps else panel
    if others <= 5:
        with pytest.raises(ValueError, match="a panel of a block's markers cannot place it"):
            found.predict(panel)
    else:
        assert (found.predict(panel).to_numpy() == TRUE).all()


def test_one_sample_with_only_the_markers_is_not_placed_in_silence(found):
    gappy = NEW.copy()
    gappy.iloc[0, 12:] = np.nan
    with pytest.warns(gs.ScanWarning, match="1 of the new samples are missing too many"):
        scores = found.scores(gappy)
    assert scores.iloc[0].isna().all()
    np.testing.assert_allclose(scores[1:], found.scores(NEW)[1:], atol=2e-6)


def test_a_sample_with_none_of_a_blocks_variables_is_named(found):
    gappy = NEW.copy()
    gappy.iloc[1, 20:30] = np.nan
    with pytest.warns(gs.ScanWarning, match="1 of the new samples are missing all of a block's"):
        assert found.scores(gappy).isna().sum().tolist() == [0, 1]


def test_numbered_variables_are_matched_by_number():
    first, new = (pd.DataFrame(X.to_numpy()) for X in (cohort(0), NEW))
    for tested, given in (first, new.iloc[:, ::-1]), (first.iloc[:, ::-1], new):
        placed = gs.biclusters(tested, "rows", max_blocks=2, **QUICK).predict(given)
        assert (placed.to_numpy() == TRUE).all()


def test_one_sample_may_come_from_any_library(found):
    import dask.array
    import polars
    import pyarrow
    import xarray

    one, expected = NEW.iloc[4], found.scores(NEW).to_numpy()[4:5]
    np.testing.assert_array_equal(found.scores(xarray.DataArray(one[::-1])), expected)
    for kind in tuple, xarray.DataArray, dask.array.from_array, polars.Series, pyarrow.array:
        with pytest.warns(gs.ScanWarning, match="by position"):
            np.testing.assert_array_equal(found.scores(kind(one.to_numpy())), expected)


@pytest.mark.parametrize(
    ("field", "edit"),
    [
        *((name, lambda lists: [own[:1] for own in lists]) for name in ("shifts", "baselines")),
        ("quantiles", lambda lists: [own[:1] for own in lists]),
        ("quantiles", lambda lists: [own[::-1] for own in lists]),
        ("places", lambda lists: [[0] * len(own) for own in lists]),
        ("variables", lambda places: places[::-1]),
        ("centres_by", lambda marks: [False] * len(marks)),
    ],
)
def test_an_edited_placer_is_refused_by_name(found, field, edit):
    record = found.to_dict()
    record["placer"][field] = edit(record["placer"][field])
    with pytest.raises(ValueError, match=f"placer.{field}"):
        gs.Results.from_dict(record)


@pytest.mark.parametrize("options", [{"subsample": 150}, {"confirm": "split"}])
def test_with_strata_a_part_gives_the_members_that_the_whole_does(options):
    X, batch, group = noise((240, 60)), np.arange(240) % 3, np.arange(240) % 4 == 0
    X[:, :12] += (3 * group + 4 * (batch == 0))[:, None]
    found = gs.biclusters(X, "rows", row_strata=batch, max_blocks=1, **QUICK | options)
    assert (found.row_masks[0] == group).all()


def test_annotate_refuses_cells_that_have_other_numbers():
    cells = anndata.AnnData(np.vstack([cohort(0), NEW]))
    found = gs.biclusters(cells[:60].copy(), max_blocks=1, **QUICK)
    with pytest.raises(ValueError, match="do not match"):
        found.annotate(cells[60:].copy())
    found.annotate(same := cells[:60].copy())
    assert same.obs["bicluster_1"].sum() == 15
