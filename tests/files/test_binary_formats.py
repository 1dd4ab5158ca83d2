"""Cell Ranger, AnnData, BIOM, MATLAB, R and old Excel, each written here in its tool's form."""

import gzip
import io
import json
import sys
from functools import partial

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

import gpu_scan as gs
from tests.support.helpers import saved

COUNTS = np.random.default_rng(0).poisson(1, (6, 4))
GENES, CELLS, IDS = list("ABCDEF"), list("wxyz"), [f"ENSG{i}" for i in range(6)]
TABLE = pd.DataFrame(1.0 * COUNTS, GENES, CELLS)


def in_hdf5(datasets, **options):
    def write(file):
        with h5py.File(file, "w", **options) as store:
            for name, values in datasets.items():
                store[name] = np.array(values, "S") if isinstance(values, list) else values

    return saved(write)


def parts(group, matrix):
    return {f"{group}/{name}": getattr(matrix, name) for name in ("data", "indices", "indptr")}


def old_workbook(file):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("counts")
    for i, row in enumerate(
        [["", *CELLS], *([g, *r] for g, r in zip(GENES, COUNTS.tolist(), strict=True))]
    ):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(file)


def biom(kind, data):
    lines = {"rows": GENES, "columns": CELLS}
    table = {k: [{"id": i, "metadata": {"lineage": ["k", i]}} for i in v] for k, v in lines.items()}
    return json.dumps(table | {"matrix_type": kind, "data": data}, indent=1)


BY_CELL, COO = sparse.csc_array(COUNTS), sparse.coo_array(COUNTS)
FORMS = {
    "Cell Ranger 3": in_hdf5(
        parts("matrix", BY_CELL)
        | {"matrix/barcodes": CELLS, "matrix/features/name": GENES, "matrix/features/id": IDS}
    ),
    "Cell Ranger 2": in_hdf5(
        parts("hg19", BY_CELL)
        | {"hg19/barcodes": CELLS, "hg19/gene_names": GENES, "hg19/genes": IDS}
    ),
    "BIOM 1, dense": biom("dense", COUNTS.tolist()),
    "BIOM 1, sparse": biom("sparse", np.transpose([COO.row, COO.col, COO.data]).tolist()),
    "BIOM 2": in_hdf5(
        parts("observation/matrix", sparse.csr_array(COUNTS))
        | {"observation/ids": GENES, "sample/ids": CELLS}
    ),
    "xls": saved(old_workbook),
    "Feather": saved(TABLE.reset_index().to_feather),
    "Feather, with an index": saved(lambda file: TABLE.to_feather(file, compression="zstd")),
}


@pytest.mark.parametrize("form", FORMS)
def test_labelled_forms(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), TABLE)


def test_indices_that_lead_outside_the_matrix_are_refused(read):
    content = parts("observation/matrix", sparse.csr_array(COUNTS))
    content["observation/matrix/indices"] = content["observation/matrix/indices"] + 10**6
    with pytest.raises(ValueError, match="Cannot read"):
        read(in_hdf5(content | {"observation/ids": GENES, "sample/ids": CELLS}))


@pytest.mark.parametrize(
    ("prefix", "suffix", "genes"), [("", ".gz", "features"), ("GSM1_", "", "genes")]
)
def test_a_cell_ranger_folder(tmp_path, prefix, suffix, genes):
    for name, content in {
        "matrix.mtx": saved(lambda file: scipy_io.mmwrite(file, COO)),
        f"{genes}.tsv": "".join(
            f"{i}\t{gene}\n" for i, gene in zip(IDS, GENES, strict=True)
        ).encode(),
        "barcodes.tsv": "\n".join(CELLS).encode(),
    }.items():
        (tmp_path / f"{prefix}{name}{suffix}").write_bytes(
            gzip.compress(content) if suffix else content
        )
    frame = gs.read_matrix(tmp_path)
    pd.testing.assert_frame_equal(frame, TABLE)
    assert frame.attrs["row_annotations"]["id"] == tuple(IDS)
    (tmp_path / f"{prefix}barcodes.tsv{suffix}").write_text("w\nx\n")
    with pytest.raises(ValueError, match="2 barcodes"):
        gs.read_matrix(tmp_path)


@pytest.mark.parametrize("form", ["HDF5", "folder"])
def test_cell_ranger_keeps_one_type_of_feature(tmp_path, form):
    types = ["Gene Expression"] * 4 + ["Antibody Capture"] * 2
    path = tmp_path / "matrix.h5" if form == "HDF5" else tmp_path
    features = {"id": IDS, "name": GENES, "feature_type": types}
    named = {f"matrix/features/{name}": values for name, values in features.items()}
    content = in_hdf5(parts("matrix", BY_CELL) | {"matrix/barcodes": CELLS} | named)
    (tmp_path / "matrix.h5").write_bytes(content)
    scipy_io.mmwrite(tmp_path / "matrix.mtx", COO)
    pd.DataFrame(features).to_csv(tmp_path / "features.tsv", sep="\t", header=False, index=False)
    (tmp_path / "barcodes.tsv").write_text("\n".join(CELLS))
    frame = gs.read_matrix(path)
    pd.testing.assert_frame_equal(frame, TABLE[:4])
    assert "set aside 2 of 'Antibody Capture'" in frame.attrs["read"]
    assert frame.attrs["row_annotations"]["id"] == tuple(IDS[:4])
    pd.testing.assert_frame_equal(gs.read_matrix(path, feature_type="antibody capture"), TABLE[4:])
    pd.testing.assert_frame_equal(gs.read_matrix(path, feature_type="all"), TABLE)
    with pytest.raises(ValueError, match=r"'Antibody Capture', 'all'.*--feature-type"):
        gs.read_matrix(path, feature_type="Peaks")


def test_any_other_hdf5_file_gives_an_array_by_name(read):
    content = in_hdf5({"run/counts": COUNTS, "run/ids": IDS}, userblock_size=1024)
    with pytest.raises(ValueError, match="--sheet run/counts"):
        read(content)
    np.testing.assert_array_equal(read(content, sheet="run/counts"), COUNTS)


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_rs_ascii_form(read, end):
    words = ["A", 2, 262914, 131840, 526, 24, *COUNTS.T.ravel(), 1026, 1, 262153, 3, "dim"]
    text = end.join(map(str, [*words, 13, 2, 6, 4, 254, ""]))
    np.testing.assert_array_equal(read(text), COUNTS)
    with pytest.raises(ValueError, match="cut short"):
        read(text[:50])
    assert read(end.join(["A", "2", "262914", "5"])).shape == (3, 1)


def test_layers_and_annotations_of_an_h5ad(tmp_path):
    import anndata

    path, layers = (
        tmp_path / "data.h5ad",
        {"counts": sparse.csr_matrix(TABLE), "double": 2 * COUNTS},
    )
    # From version 0.13, anndata puts X into the dict of layers that it is given.
    obs = pd.DataFrame({"batch": list("aaabbb")}, GENES)
    data = anndata.AnnData(TABLE + 1, obs, layers=dict(layers))
    data.raw = data
    data[:, :3].copy().write_h5ad(path)
    pd.testing.assert_frame_equal(gs.read_matrix(path, layer="counts"), TABLE.iloc[:, :3])
    pd.testing.assert_frame_equal(gs.read_matrix(path, layer="raw"), TABLE + 1)
    assert gs.read_matrix(path).attrs["row_annotations"] == {"batch": tuple("aaabbb")}
    anndata.AnnData(obs=data.obs, var=data.var, layers=layers).write_h5ad(path)
    with pytest.raises(ValueError, match=r"\['counts', 'double'\].*--layer"):
        gs.read_matrix(path)


def test_matlab(read):
    def mat(**variables):
        return saved(lambda file: scipy_io.savemat(file, variables, do_compression=True))

    def in_hdf5(file, version):
        with h5py.File(file, "w", userblock_size=512) as store:
            store.create_dataset("X", data=COUNTS.T).attrs["MATLAB_class"] = np.bytes_("int64")
        file.seek(0)
        file.write(f"MATLAB {version} MAT-file".encode())

    for content in (
        mat(X=COUNTS, n=6, name="run"),
        mat(X=sparse.csc_matrix(TABLE)),
        *(saved(partial(in_hdf5, version=version)) for version in ("7.3", "7.0")),
        saved(lambda file: scipy_io.savemat(file, {"n": 6, "X": 1.0 * COUNTS}, format="4")),
        np.array([1000, 6, 4, 0, 2], ">i4").tobytes() + b"X\0" + COUNTS.T.astype(">f8").tobytes(),
    ):
        np.testing.assert_array_equal(read(content), COUNTS)
    with pytest.raises(ValueError, match=r"\['X', 'Y'\].*--sheet"):
        read(mat(X=COUNTS, Y=np.eye(2)))


def r_vector(values, **attributes):
    """R's serialisation of a vector, a list or (with no values) an S4 object."""

    def number(*integers):
        return np.array(integers, ">i4").tobytes()

    def string(text):
        return number(0x40009, len(text)) + text.encode()

    if values is None:
        kind, body = 25, b""
    elif isinstance(values[0], bytes | str):
        is_list = isinstance(values[0], bytes)
        kind, body = (
            19 if is_list else 16,
            number(len(values)) + b"".join(values if is_list else map(string, values)),
        )
    else:
        whole = np.asarray(values).dtype.kind == "i"
        kind, body = (
            13 if whole else 14,
            number(len(values)) + np.array(values, ">i4" if whole else ">f8").tobytes(),
        )
    pairs = b"".join(
        number(0x402, 1) + string(name.rstrip("_")) + value for name, value in attributes.items()
    )
    flags = kind | 0x200 * bool(attributes) | 0x100 * ("class_" in attributes)
    return number(flags) + body + (pairs and pairs + number(254))


def rds(content):
    return gzip.compress(b"X\n" + np.array([2, 0x40000, 0x20300], ">i4").tobytes() + content)


def test_r_matrices_and_data_frames(read, tmp_path, monkeypatch):
    import rdata

    shape, names = r_vector([6, 4]), r_vector([r_vector(GENES), r_vector(CELLS)])
    dense = r_vector(COUNTS.T.ravel(), dim=shape, dimnames=names)
    slots = {"i": BY_CELL.indices, "p": BY_CELL.indptr, "x": 1.0 * BY_CELL.data}
    slots = {name: r_vector(values) for name, values in slots.items()}
    compressed = r_vector(None, **slots, Dim=shape, Dimnames=names, class_=r_vector(["dgCMatrix"]))
    for content in dense, compressed:
        pd.testing.assert_frame_equal(read(rds(content)), TABLE)
    with_gap = r_vector(
        np.array([1, -(2**31), 3, 4]),
        dim=r_vector([2, 2]),
        dimnames=r_vector([r_vector(["a", "b"])] * 2),
    )
    np.testing.assert_array_equal(read(rds(with_gap)), [[1, 3], [np.nan, 4]])

    days = r_vector(np.arange(6.0) ** 2, class_=r_vector(["Date"]))
    columns = [r_vector(GENES), *map(r_vector, COUNTS.T), days]
    framed = {"names": r_vector(["gene", *CELLS, "seen"]), "class_": r_vector(["data.frame"])}
    frame = rds(r_vector(columns, **framed, **{"row.names": r_vector([-(2**31), -6])}))
    with pytest.raises(ValueError, match="'seen' holds 'date"):
        read(frame)
    pd.testing.assert_frame_equal(read(frame, drop_columns="seen"), TABLE)

    # rdata cannot write the index of text that pandas 3 makes.
    counts = TABLE.set_axis(TABLE.index.astype(object))
    rdata.write_rda(tmp_path / "all.RData", {"counts": counts, "eye": np.eye(2), "n": 3})
    pd.testing.assert_frame_equal(gs.read_matrix(tmp_path / "all.RData", sheet="counts"), TABLE)
    with pytest.raises(ValueError, match="no matrix"):
        read(rds(r_vector([1, 2])))
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match=r"\.\[r\]"):
        read(rds(dense))


def test_an_open_file_is_read_from_where_it_stands_and_left_open():
    text = TABLE.to_csv()
    preceded = io.BytesIO(b"junk" + FORMS["xls"])
    preceded.read(4)
    for file in io.StringIO(text), io.BytesIO(gzip.compress(text.encode())), preceded:
        pd.testing.assert_frame_equal(gs.read_matrix(file), TABLE)
        assert not file.closed
    with pytest.raises(TypeError, match="open file"):
        gs.read_matrix(TABLE)


def test_a_virtual_dataset_is_not_followed(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["values"] = np.ones((2, 2))
    layout = h5py.VirtualLayout((2, 2), float)
    layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "values", (2, 2))
    with h5py.File(tmp_path / "table.h5", "w") as store:
        store.create_group("sample")
        store.create_group("observation").create_virtual_dataset("ids", layout)
    with pytest.raises(ValueError, match="lie in other files"):
        gs.read_matrix(tmp_path / "table.h5")
