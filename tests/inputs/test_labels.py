"""Facts about samples reach the right samples, or something says that they may not."""

import importlib
import io
import json
import tempfile
import warnings
from pathlib import Path

import anndata
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import gpu_scan as gs
from gpu_scan.cli.main import main
from gpu_scan.files.tables.layouts import LAYOUTS
from gpu_scan.inputs.labels.spellings import places_of
from tests.support.helpers import assert_same_result
from tests.support.matrices import noise

QUICK = {"sizes": [(2, 2), (3, 3)], "restarts": 1, "n_resamples": 19, "rng": 0}
COUNT = 24
NAMES = [f"S{i}" for i in range(COUNT)]
WELL = np.arange(COUNT) >= 12
SITE = np.array(["north", "south"] * 12)
FACTS = pd.DataFrame({"state": np.where(WELL, "well", "ill"), "site": SITE}, NAMES)
X = pd.DataFrame(noise((COUNT, 6)), NAMES).add_prefix("g")
NAMED = {"control_rows": "state=well", "row_strata": "site"}
RIGHT = WELL.tolist(), SITE.tolist()
seeds = pytest.mark.parametrize("seed", range(3))
pytestmark = pytest.mark.usefixtures("short_pilot")


def design(X, sheet, **options):
    options = gs.detect(X, row_annotations=sheet, **NAMED | QUICK | options).options
    return options["control_rows"], options["row_strata"]


def order(seed):
    return np.random.default_rng(seed).permutation(COUNT)


def as_file(sheet, folder, **form):
    sheet.to_csv(path := Path(folder, "sheet.csv"), **form)
    return path


IDS = {"text": np.array(NAMES), "from 0": np.arange(COUNT), "from 1": np.arange(COUNT) + 1}
MATRICES = {
    "pandas": lambda frame: frame,
    "AnnData": lambda frame: anndata.AnnData(frame.rename(index=str)),
    "xarray": xr.DataArray,
    "polars": lambda frame: pl.DataFrame(frame.rename(index=str).reset_index().to_dict("list")),
    "Dask": lambda frame: dd.from_pandas(frame, npartitions=2, sort=False),
}
SHEETS = {
    "index": lambda sheet, _: sheet,
    "first column": lambda sheet, _: sheet.reset_index(),
    "last column": lambda sheet, _: sheet.reset_index().iloc[:, ::-1],
    "polars": lambda sheet, _: pl.DataFrame(sheet.reset_index().to_dict("list")),
    "pyarrow": lambda sheet, _: pa.table(sheet.reset_index().to_dict("list")),
    "file": as_file,
    "from R": lambda s, folder: as_file(s.reset_index().set_axis(range(1, COUNT + 1)), folder),
}
ORDERS = st.permutations(range(COUNT)) | st.just(list(range(COUNT)))
UNUSED = st.dictionaries(
    st.sampled_from(["run_order", "mate", "tube", "donor", "note"]), ORDERS, max_size=3
)


@settings(max_examples=200)
@given(
    ids=st.sampled_from(list(IDS)),
    id_name=st.sampled_from([None, "sample", "patient", "chip"]),
    orders=st.tuples(ORDERS, ORDERS),
    unused=UNUSED,
    containers=st.tuples(st.sampled_from(list(MATRICES)), st.sampled_from(list(SHEETS))),
)
def test_no_order_column_or_container_changes_the_answer_in_silence(
    ids, id_name, orders, unused, containers
):
    labels, (rows, entries) = IDS[ids], orders
    frame = X.set_axis(labels).iloc[rows]
    sheet = FACTS.set_axis(pd.Index(labels, name=id_name))
    sheet = sheet.assign(**{name: labels[places] for name, places in unused.items()}).iloc[entries]
    matrix = MATRICES[containers[0]](frame)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            held = SHEETS[containers[1]](sheet, folder)
            result = gs.detect(matrix, row_annotations=held, **NAMED, **QUICK)
        except ValueError as error:
            assert unused and "could hold the IDs" in str(error)
            return
        again = gs.detect(matrix, rng=result.seed, **result.options)
        right = gs.detect(frame, control_rows=WELL[rows], row_strata=SITE[rows], **QUICK)
    assert_same_result(again, result, apart_from=["caveats"])
    doubted = any("IDs" in caveat or "misaligned" in caveat for caveat in result.caveats)
    if not doubted:
        assert (result.options, result.pvalue) == (right.options, right.pvalue)
        np.testing.assert_array_equal(result.null_distribution, right.null_distribution)
    assert not (doubted and ids != "from 0" and id_name == "sample")


@seeds
def test_a_run_order_is_not_taken_for_the_ids(seed, tmp_path):
    numbered = X.set_axis(range(1, COUNT + 1))
    sheet = FACTS.set_axis(numbered.index).assign(run_order=order(seed) + 1)
    for named in sheet.rename_axis("patient"), sheet.rename_axis("patient").reset_index():
        assert design(numbered, named) == RIGHT
    for unnamed in sheet, as_file(sheet, tmp_path):
        with pytest.warns(gs.ScanWarning, match="and 'run_order' could hold the IDs"):
            assert design(numbered, unnamed) == RIGHT
    with pytest.warns(gs.ScanWarning, match="both the index and 'mate'"):
        assert design(X, FACTS.assign(mate=IDS["text"][order(seed)])) == RIGHT
    with pytest.warns(gs.ScanWarning, match="by 'run_order', since nothing else"):
        design(numbered, sheet.set_axis(NAMES))


@seeds
def test_row_numbers_give_way_to_a_named_column_but_not_in_silence(seed):
    numbered = X.set_axis(range(1, COUNT + 1))
    sheet = FACTS.assign(tube=numbered.index).iloc[order(seed)].set_axis(numbered.index)
    with pytest.warns(gs.ScanWarning, match="both 'tube' and the index"):
        assert design(numbered, sheet) == RIGHT
    slip = sheet.rename(columns={"tube": "sample"}).replace({"sample": {7: 77}})
    with pytest.warns(gs.ScanWarning, match="the second lacks 7"):
        design(numbered, slip)


@seeds
def test_a_default_index_on_either_side_is_no_evidence(seed):
    frame, sheet = (table.reset_index(drop=True).iloc[order(seed)] for table in (X, FACTS))
    right = WELL[order(seed)].tolist(), SITE[order(seed)].tolist()
    assert design(frame, sheet) == right
    for pair in (frame.reset_index(drop=True), sheet), (frame, sheet.reset_index(drop=True)):
        with pytest.warns(gs.ScanWarning, match="misaligned"):
            design(*pair)
    assert design(frame, sheet.sort_index().loc[frame.index]) == right
    with pytest.warns(gs.ScanWarning, match="24 entries and X has 20 rows"):
        design(X.to_numpy()[:20], sheet.sort_index(), row_strata=SITE[:20])
    with pytest.raises(ValueError, match="has 24 labels, but X has 20 rows"):
        gs.detect(X.to_numpy()[:20], row_strata=pd.Series(SITE))


VECTORS = {
    "Dask": lambda values: da.from_array(values, chunks=7),
    "Dask Series": lambda values: dd.from_pandas(pd.Series(values, NAMES)[::-1], 2, sort=False),
    "xarray": xr.DataArray,
    "chunked xarray": lambda values: xr.DataArray(values).chunk(),
    "xarray by label": lambda values: xr.DataArray(pd.Series(values, NAMES)[::-1]),
    "pyarrow": pa.array,
    "chunked pyarrow": lambda values: pa.chunked_array([values[:5], values[5:]]),
    "polars": pl.Series,
    "iterator": iter,
    "0-D arrays": lambda values: list(xr.DataArray(values)),
    "torch": lambda values: importlib.import_module("torch").tensor(values),
}


@pytest.mark.parametrize(
    "library",
    [*(pytest.param(n, marks=[pytest.mark.tensors] * (n == "torch")) for n in VECTORS), "CuPy"],
)
def test_a_vector_of_any_library_is_a_mask_or_strata(library, request):
    convert = VECTORS.get(library) or request.getfixturevalue("install_cupy")().asarray
    pairs, options = np.arange(COUNT) % 12, QUICK | {"backend": "numba"}
    assert_same_result(
        gs.detect(X, control_rows=convert(WELL), row_strata=convert(pairs), **options),
        gs.detect(X, control_rows=WELL, row_strata=pairs, **options),
    )


def test_a_missing_value_is_no_stratum_and_no_case():
    gap = np.arange(COUNT) == 3
    for strata in np.ma.array(WELL, mask=gap), pa.array(WELL, mask=gap):
        for option in "row_strata", "control_rows":
            with pytest.raises(ValueError, match=r"missing for.*'S3'"):
                gs.detect(X, **{option: strata})


def test_lazy_and_backed_matrices_are_read_or_refused(tmp_path):
    lazy = da.from_array(X.to_numpy(), chunks=(10, 6))
    anndata.AnnData(sparse.csr_matrix(X)).write_h5ad(tmp_path / "X.h5ad")
    expected = gs.detect(X.to_numpy(), **QUICK).null_distribution
    for matrix in (
        lazy,
        anndata.AnnData(lazy.map_blocks(sparse.csr_matrix)),
        xr.DataArray(lazy),
        MATRICES["Dask"](X),
        anndata.read_h5ad(tmp_path / "X.h5ad", backed="r").X,
    ):
        np.testing.assert_array_equal(gs.detect(matrix, **QUICK).null_distribution, expected)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        gs.detect(lazy[lazy[:, 0] > 0])
    with pytest.raises(ValueError, match="too large"):
        gs.detect(da.zeros((10**5, 10**5)))
    with pytest.raises(TypeError, match="load it into an array"):
        gs.detect(iter(X))


def test_only_a_column_that_is_used_must_agree_between_runs():
    runs = pd.concat([FACTS, FACTS]).assign(run=range(2 * COUNT), lane=[1] * COUNT + [2] * COUNT)
    assert design(X, runs) == RIGHT
    with pytest.raises(ValueError, match="'S0' more than once, with different values of 'lane'"):
        design(X, runs, row_strata="lane")
    with pytest.warns(gs.ScanWarning, match="differ in 'lane', so no block"):
        found = gs.find_blocks(X, row_annotations=runs, **QUICK)
    assert list(found.to_dict()["annotations"]["rows"]) == ["state", "site"]


HEADINGS = {
    "LFQ?intensity?*": "LFQ intensity {}",
    "*?Intensity": "{} Intensity",
    "*?Peak?area": "{} Peak area",
    "*?Peak?height": "{} Peak height",
    "datafile[:.]*[:.]area": "datafile:{}:area",
    "datafile[:.]*[:.]height": "datafile:{}:height",
    "GSM[0-9]*": "{}",
}


@pytest.mark.parametrize("heading", [*HEADINGS.values(), "aligned/{}.bam"])
@pytest.mark.parametrize("through_r", [False, True])
def test_a_layouts_headings_and_rs_names_match_the_sheet(heading, through_r, tmp_path):
    assert {glob for layout in LAYOUTS for glob in layout.data_columns} == set(HEADINGS)
    ids = [f"day-{i} a" for i in range(COUNT)]
    labels = [heading.format(name) for name in ids]
    if through_r and "/" not in heading:
        labels = [label.translate(str.maketrans(" -:", "...")) for label in labels]
    sheet = FACTS.set_axis(ids)[::-1]
    for held in sheet, as_file(sheet, tmp_path, sep=";"):
        assert design(X.set_axis(labels), held) == RIGHT


def test_a_loose_spelling_never_confuses_two_names():
    assert places_of(["X1.a", "X2.a"], ["2-a", "1-a"]) == [[1], [0]]
    assert places_of(["CD4+"], ["CD4-"]) == places_of(["CD4."], ["CD4-", "CD4+"]) == [[]]
    assert places_of(["S.1", "S-1", "7", "007"], ["S-1", 7]) == [[], [0], [1], []]
    assert places_of(["a Peak area", "a Peak height"], ["a"]) == [[], []]
    assert places_of([1, "1"], ["1", 1]) == [[1], [0]]


def test_when_nothing_matches_both_spellings_are_shown(tmp_path):
    sheet = FACTS.rename(index=lambda name: f"pt_{name}").reset_index().iloc[:, ::-1]
    for held in sheet, as_file(sheet, tmp_path, sep=";", index=False):
        with pytest.raises(ValueError, match=r"rows 'S0', 'S1'.* it has 'pt_S0', 'pt_S1'"):
            design(X, held)


@pytest.mark.parametrize(
    "headings", [",Clinical,,Lab", "Who,Clinical,,", "Who,Clinical,Clinical,Lab", "Who,,Lab"]
)
@pytest.mark.parametrize("id_name", ["sample", "tube"])
def test_group_headings_above_the_header_are_passed_over(headings, id_name, tmp_path):
    other = pd.DataFrame({"state": "odd", "site": "east"}, ["S99"])
    sheet = pd.concat([other, FACTS]).assign(lab="A").rename_axis(id_name)
    (tmp_path / "sheet.csv").write_text(f"{headings}\n{sheet.to_csv()}")
    assert design(X, tmp_path / "sheet.csv") == RIGHT


def test_several_columns_cross_as_strata(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sheet = FACTS.assign(sex=np.arange(COUNT) // 2 % 2)
    crossed = gs.detect(X, row_strata=list(zip(sheet["site"], sheet["sex"], strict=True)), **QUICK)
    for matrix, held in (X, sheet[::-1]), (X.join(sheet[["site", "sex"]]), None):
        result = gs.detect(matrix, row_annotations=held, row_strata=["site", "sex"], **QUICK)
        assert result.options["row_strata"] == crossed.options["row_strata"]
        np.testing.assert_array_equal(result.null_distribution, crossed.null_distribution)
        assert_same_result(gs.detect(matrix, rng=result.seed, **result.options), result)
    with pytest.raises(ValueError, match="'sexe' names no annotation"):
        design(X, sheet, row_strata=["site", "sexe"])
    X.to_csv("X.csv")
    X.join(sheet[["site", "sex"]]).to_csv("both.csv")
    for inputs in f"X.csv --row-annotations {as_file(sheet, '.')}", "both.csv":
        assert main(f"detect {inputs} --row-strata site,sex --sizes 2x2".split()) == 0
        printed = capsys.readouterr().out
        assert "in 4 row strata" in printed and "24 × 6" in printed


def test_a_column_that_gives_the_design_is_not_scanned_and_the_record_says_so():
    table = X.assign(batch=np.arange(COUNT) % 2, well=1 * WELL)
    for options in (
        {"row_strata": table["batch"][::-1], "control_rows": table["well"] == 1},
        {"row_strata": table["batch"].to_numpy(), "control_rows": "well=1"},
        {"row_strata": table["batch"], "drop_columns": "well"},
    ):
        result = gs.detect(table, **options, **QUICK)
        loaded = gs.Result.from_dict(json.loads(json.dumps(result.to_dict())))
        assert result.labels[1] == list(X) and "'batch'" in str(loaded)
        assert_same_result(gs.detect(table, rng=loaded.seed, **loaded.options), result)
        assert loaded.plot(table, panel="matrix").axes[0].images[0].get_array().shape == X.shape
    with pytest.warns(gs.ScanWarning, match="'wel', which names no one column"):
        gs.detect(X, drop_columns="wel", **QUICK)


def test_data_that_happens_to_equal_the_strata_is_scanned_by_the_repeat_too():
    table, sheet = X.assign(g6=np.arange(COUNT) % 2), FACTS.assign(batch=np.arange(COUNT) % 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = gs.detect(table, row_annotations=sheet, row_strata="batch", **QUICK)
        assert_same_result(gs.detect(table, rng=result.seed, **result.options), result)
    assert result.labels[1] == list(table)


def test_a_files_annotations_of_rows_do_not_reach_numbered_columns():
    text = pd.DataFrame(X.to_numpy()).assign(batch=SITE).to_csv(index=False, header=False)
    frame = gs.read_matrix(io.StringIO(text), header=False, row_labels=False, drop_columns=6)
    (name,) = frame.attrs["row_annotations"]
    assert gs.detect(frame.T, column_strata=name, **QUICK).options["column_strata"] == list(SITE)
    for matrix, option in (frame, "column_strata"), (frame.T, "row_strata"):
        with pytest.raises(ValueError, match="names no annotation"):
            gs.detect(matrix, **{option: name})
