"""`enrichment`, `annotate` and `plot` give each line its own facts."""

import functools

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pytest

import gpu_scan as gs
from tests.support.matrices import noise

QUICK = {"n_resamples": 39, "rng": 0, "max_blocks": 1, "confirm": None}
NAMES = [f"S{i}" for i in range(60)]
TYPE = np.array(["x"] * 12 + ["y"] * 48)
AGE = (45 + 5 * noise((60, 1), 5)[:, 0] + 25 * (TYPE == "x")).round(1)
seeds = pytest.mark.parametrize("seed", range(2))


def planted(shape=(60, 40), seed=0):
    X = noise(shape, seed)
    X[:12, :10] += 3
    return X


@functools.cache
def labelled():
    sheet = pd.DataFrame({"type": TYPE, "age": AGE}, NAMES)
    return gs.biclusters(pd.DataFrame(planted(), NAMES), "rows", row_annotations=sheet, **QUICK)


@seeds
def test_a_bare_array_marks_an_anndata_in_its_order(seed):
    adata = anndata.AnnData(planted())[np.random.default_rng(seed).permutation(60)].copy()
    found = gs.biclusters(adata.X, "rows", **QUICK)
    with pytest.warns(gs.ScanWarning, match="marked in its present order"):
        found.annotate(adata)
    assert set(adata.obs_names[adata.obs["bicluster_1"]]) == set(map(str, range(12)))


def test_default_names_do_not_prove_that_another_cohort_is_a_part():
    found = gs.biclusters(anndata.AnnData(planted()), **QUICK)
    with pytest.warns(gs.ScanWarning, match="20 entries and X has 60 rows"):
        found.annotate(anndata.AnnData(noise((20, 40))))
    with pytest.raises(ValueError, match="do not match"):
        found.annotate(anndata.AnnData(noise((90, 40)))[30:].copy())


@pytest.mark.filterwarnings("ignore:In this matrix the genes")
@pytest.mark.parametrize("samples", ["rows", "columns"])
def test_obs_and_var_are_not_swapped(samples):
    adata = anndata.AnnData(planted((40, 60)))
    for tested, transposed in (adata, False), (adata.X, False), (adata.X.T, True):
        gs.biclusters(tested, samples, **QUICK).annotate(adata)
        marked = [np.flatnonzero(t["bicluster_1"]).tolist() for t in (adata.obs, adata.var)]
        assert marked == [list(range(12)), list(range(10))], transposed
    square = anndata.AnnData(planted((40, 40)))
    with pytest.warns(gs.ScanWarning, match="either way round"):
        gs.biclusters(square, "columns", **QUICK).annotate(square)
    assert square.obs["bicluster_1"].sum() == 12


def test_blocks_written_into_a_file_are_no_evidence_but_can_be_strata(tmp_path):
    adata = anndata.AnnData(planted(), pd.DataFrame({"type": TYPE}, NAMES))
    gs.biclusters(adata, **QUICK).annotate(adata)
    adata.write_h5ad(tmp_path / "a.h5ad")
    frame = gs.read_matrix(tmp_path / "a.h5ad")
    assert set(gs.biclusters(frame, **QUICK).enrichment()["annotation"]) == {"type"}
    assert "2 row strata" in gs.detect(frame, row_strata="bicluster_1", sizes=(2, 2), rng=0).null


def test_facts_of_samples_are_not_given_to_numbered_genes():
    with pytest.raises(ValueError, match=r"no entry for the rows 'S0'.*to_numpy"):
        labelled().enrichment(pd.Series(TYPE))
    assert set(labelled().enrichment(pd.Series(TYPE[:40]))["axis"]) == {"column"}


def test_ids_and_row_numbers_are_never_tested():
    numbers = np.arange(60)
    ids = {"patient_id": 7 * numbers, "Unnamed: 0": numbers + 1, "SampleID": numbers + 500}
    sheet = pd.DataFrame(ids | {"lipid": AGE, "run_order": numbers[::-1] + 100})
    for index in numbers, numbers + 1001, pd.Index(numbers + 1, name="tube"):
        frame = pd.DataFrame(planted(), index).add_prefix("g")
        found = gs.biclusters(frame, "rows", row_annotations=sheet.set_axis(index), **QUICK)
        assert set(found.enrichment()["annotation"]) == {"lipid", "run_order"}


def test_an_annotation_is_chosen_by_name():
    found, whole = labelled(), labelled().enrichment()
    assert found.enrichment("type")["pvalue"].tolist() == list(
        whole.query("annotation == 'type'")["pvalue"]
    )
    pd.testing.assert_frame_equal(found.enrichment(["type", "age"]), whole)
    bars = {axes.get_label(): axes for axes in found.plot(annotations="age").axes}["bars"]
    assert [label.get_text() for label in bars.get_yticklabels()] == ["age"]
    with pytest.raises(ValueError, match=r"'typ', which is no file.*There are 'type', 'age'"):
        found.enrichment("typ")


def test_a_table_of_another_library_keeps_its_first_column():
    table = pl.DataFrame({"type": TYPE, "age": AGE, "sample": NAMES}).reverse()
    pd.testing.assert_frame_equal(labelled().enrichment(table), labelled().enrichment())


def test_numbers_as_people_type_them(tmp_path):
    sheet, path = pd.DataFrame({"age": AGE}, NAMES), tmp_path / "sheet.csv"
    sheet.to_csv(path, sep=";", decimal=",")
    pd.testing.assert_frame_equal(labelled().enrichment(path), labelled().enrichment(sheet))
    gap = sheet.index.to_numpy()[:, None] == "S50"
    sheet.astype(object).mask(gap, "unknown").to_csv(path)
    with pytest.warns(gs.ScanWarning, match="'age' holds numbers, but also 'unknown'"):
        worded = labelled().enrichment(path)
    pd.testing.assert_frame_equal(worded, labelled().enrichment(sheet.mask(gap)))
    sheet.assign(age=[f"{100 * age:,.0f}" for age in AGE], type=TYPE).to_csv(path)
    with pytest.warns(gs.ScanWarning, match="decimal mark or a thousands separator"):
        assert set(labelled().enrichment(path)["annotation"]) == {"type"}
    reads = pd.Series((20 * AGE).round(), NAMES, name="reads")
    reads.map("{:,.0f}".format).str.replace(",", " ").to_csv(path, sep=";")
    pd.testing.assert_frame_equal(labelled().enrichment(path), labelled().enrichment(reads))
    reads.map("{:,.0f}".format).str.replace(",", ".").to_csv(path, sep=";")
    with pytest.warns(gs.ScanWarning, match="thousands separator, and was read as a decimal"):
        labelled().enrichment(path)


def test_methods_say_whether_the_fast_search_rotated():
    options = {"sizes": "fast", "n_resamples": 19, "rng": 0}
    rotated = gs.detect(planted(), **options)
    for result in rotated, gs.Result.from_dict(rotated.to_dict()):
        assert "Each permutation rotated" in result.methods() and "(1989)" in result.methods()
    assert "rotat" not in gs.detect(planted((60, 20)), **options).methods()
    older = gs.Result.from_dict(rotated.to_dict() | {"format_version": 4})
    assert "Unless lines were short" in older.methods()
