"""Blocks against annotations; and blocks in an AnnData, a figure and a methods paragraph."""

import functools
import json

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy.stats import fisher_exact, mannwhitneyu

import gpu_scan as gs
from tests.support.helpers import ROOT, binomial_bounds
from tests.support.matrices import noise, three_groups

QUICK = {"n_resamples": 39, "rng": 0, "max_blocks": 3}
X, TRUTH = three_groups()
FRAME = pd.DataFrame(X).add_prefix("g").add_prefix("s", axis=0)
SHEET = pd.DataFrame(
    {
        "tissue": np.select(TRUTH, ["liver", "lung", "$\\skin<b>"], "other"),
        "age": np.round(50 + 5 * noise((len(X), 1), 3)[:, 0] + 20 * TRUTH[1]),
        "batch": pd.Categorical(np.arange(len(X)) % 3),
    },
    FRAME.index,
)


@functools.cache
def found():
    return gs.biclusters(FRAME, "rows", row_annotations=SHEET, **QUICK)


def test_pvalues_are_scipys_and_holms():
    sheet = SHEET.mask(noise(SHEET.shape, 4) > 1.5)
    table = found().enrichment(sheet)
    assert len(table) == 3 * (4 + 1 + 3)
    for row in table.itertuples():
        known = sheet[row.annotation].notna().to_numpy()
        values, inside = sheet[row.annotation][known], found().row_masks[row.block - 1][known]
        if row.annotation == "age":
            expected = mannwhitneyu(values[inside], values[~inside]).pvalue
            assert row.median_inside == values[inside].median()
        else:
            has = values.astype(str) == row.level
            counts = [[(has & side).sum(), (~has & side).sum()] for side in (inside, ~inside)]
            assert [row.inside, row.outside] == [counts[0][0], counts[1][0]]
            expected = fisher_exact(counts, alternative="greater").pvalue
        assert row.pvalue == pytest.approx(expected, rel=1e-9)
        smaller = np.sort(table["pvalue"][table["pvalue"] <= row.pvalue])
        holm = max(p * (len(table) - rank) for rank, p in enumerate(smaller))
        assert row.adjusted_pvalue == pytest.approx(min(holm, 1))


def test_shuffled_labels_hold_the_level():
    trials, generator = 150, np.random.default_rng(0)
    shuffled = (
        SHEET.iloc[generator.permutation(len(X))].set_axis(SHEET.index) for _ in range(trials)
    )
    rejected = sum(found().enrichment(s)["adjusted_pvalue"].min() <= 0.05 for s in shuffled)
    assert rejected <= binomial_bounds(trials, 0.05)[1]


def test_every_form_of_annotation_is_matched(tmp_path):
    whole = found().enrichment()
    SHEET[::-1].rename_axis("sample").to_csv(tmp_path / "sheet.csv")
    for given in SHEET, SHEET[::-1], SHEET.reset_index()[::-1], tmp_path / "sheet.csv":
        pd.testing.assert_frame_equal(found().enrichment(given), whole)
    expected = whole.query("annotation == 'tissue'")["pvalue"].tolist()
    tissue = SHEET["tissue"]
    for given in tissue[::-1], tissue.to_numpy(), list(tissue), tissue.to_dict():
        assert found().enrichment(given)["pvalue"].tolist() == expected
    pathway = pd.Series(["a"] * 12 + ["b"] * 18, FRAME.columns[:30])
    with pytest.warns(gs.ScanWarning, match="only 50% of X's columns"):
        best = found().enrichment(pathway).nsmallest(1, "pvalue").iloc[0]
    assert best["axis"] == "column" and best["inside_total"] + best["outside_total"] == 30
    for given, message in (
        (tissue.reset_index(drop=True), "series.to_numpy"),
        ([1, 2, 3], "has 3 values, but X has 72 rows and 60 columns"),
        (list(FRAME.index), "one by one"),
    ):
        with pytest.raises(ValueError, match=message):
            found().enrichment(given)
    with pytest.raises(ValueError, match="X carried no annotations of its columns"):
        found().enrichment(axis="columns")


def test_strata_and_controls_get_no_pvalue():
    within = gs.biclusters(FRAME, "rows", row_annotations=SHEET, row_strata="batch", **QUICK)
    for table, name in (
        (within.enrichment(), "batch"),
        (within.enrichment(SHEET.rename(columns={"batch": "plate"})), "plate"),
    ):
        assert (table["adjusted_pvalue"].isna() == (table["annotation"] == name)).all()
    options = {"control_rows": "tissue=other", "row_annotations": SHEET, "sizes": "lean"}
    table = gs.find_blocks(FRAME, **options, **QUICK).enrichment()
    assert (table["pvalue"].isna() == (table["annotation"] == "tissue")).all()
    assert set(table["inside_total"] + table["outside_total"]) == {TRUTH.sum()}


def test_a_saved_result_prints_tabulates_and_plots_the_same(tmp_path):
    found().save(tmp_path / "r.json")
    json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    loaded = gs.load_result(tmp_path / "r.json")
    for method in "__repr__", "_repr_html_", "methods", "to_dict":
        assert getattr(loaded, method)() == getattr(found(), method)()
    for method in "to_frame", "members", "enrichment":
        pd.testing.assert_frame_equal(getattr(loaded, method)(), getattr(found(), method)())
    assert "14 of 14 liver (tissue;" in str(loaded) and "<b>" not in loaded._repr_html_()
    figures = found().plot(), loaded.plot(FRAME)
    images = [[np.asarray(i.get_array()) for a in f.axes for i in a.images] for f in figures]
    np.testing.assert_equal(*images)
    for name, value in (
        ("annotations", {"rows": {"age": [1]}, "columns": {}, "in_design": []}),
        ("results", [found()[0].to_dict() | {"ranking": [[0], [0]]}]),
    ):
        with pytest.raises(ValueError, match="must be"):
            gs.Results.from_dict(found().to_dict() | {name: value})


def test_version_3_opens():
    old = gs.load_result(ROOT / "tests/fixtures/results-v3.json")
    assert old.row_masks.sum(axis=1).tolist() == [6, 7] and np.isnan(old[0].confirmed_pvalue)
    assert gs.Results.from_dict(old.to_dict()).members().equals(old.members())


def test_the_figure_has_one_scale_bars_and_letters(tmp_path):
    figure = found().plot()
    figure.savefig(tmp_path / "figure.png")
    axes = {a.get_label(): a for a in figure.axes}
    assert len({image.get_clim() for image in axes["bands"].images}) == 1
    assert "standard deviations" in axes["<colorbar>"].get_xlabel()
    assert [label.get_text() for label in axes["bars"].get_yticklabels()][:2] == ["tissue", "age"]
    assert [axes[name].get_title("left") for name in ("bars", "evidence", "shares")] == list("ABC")
    assert "$\\skin<b>" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_members_are_those_of_the_masks_with_the_strongest_first():
    members = found().members()
    for axis, masks in ("row", found().row_masks), ("column", found().column_masks):
        own = members[members["axis"] == axis]
        assert masks.dtype == bool and masks.sum() == len(own)
        assert masks[own["block"] - 1, own["position"]].all()
    Y = noise((60, 40))
    Y[:12, :10] += 3
    Y[:12, 7] += 6
    first = gs.biclusters(Y, "rows", **QUICK).members().query("axis == 'column'").iloc[0]
    assert first["position"] == 7


def test_an_annotated_anndata_saves_reopens_and_loses_nothing(tmp_path):
    adata = anndata.AnnData(FRAME.assign(untested=1.0)[::-1].copy(), SHEET[::-1].copy())
    for _ in range(2):
        found().annotate(adata)
    adata.write_h5ad(tmp_path / "a.h5ad")
    adata = anndata.read_h5ad(tmp_path / "a.h5ad")
    for number, result in enumerate(found(), 1):
        assert set(adata.obs_names[adata.obs[f"bicluster_{number}"]]) == {*result.block.row_labels}
        assert list(adata.var_names[adata.var[f"bicluster_{number}"]]) == result.block.column_labels
    assert str(gs.Results.from_dict(json.loads(adata.uns["bicluster"]["record"]))) == str(found())
    again = gs.biclusters(adata.to_df().T, "columns", **QUICK | {"max_blocks": 1})
    again.annotate(adata)
    assert list(adata.obs) == [*SHEET, "bicluster_1"]
    assert set(gs.biclusters(adata, **QUICK).enrichment()["annotation"]) == set(SHEET)
    adata.obs["mine_2"] = 0
    with pytest.raises(ValueError, match="already has 'mine_2'"):
        found().annotate(adata, "mine")
    with pytest.raises(ValueError, match="do not match"):
        found().annotate(anndata.AnnData(X[:9]))
    assert "mine_1" not in adata.obs


def test_methods_say_what_was_run():
    words = found().methods()
    for part in "39 permutations within columns", "39 sign flips", "seed 0", gs.__version__:
        assert part in words
    assert "Holm's method" in words and "Shabalin AA" in words and "Lause" not in words
    words = gs.detect(X, control_rows=~TRUTH.any(axis=0), n_resamples=39, rng=7).methods()
    for part in "choices of the cases", "is exact", "seed 7", "Liu Y, Guo J", "decorrelated":
        assert part in words
