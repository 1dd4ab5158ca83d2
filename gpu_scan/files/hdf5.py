"""HDF5 files: AnnData, Cell Ranger, BIOM 2 and MATLAB 7.3."""

from typing import IO, Any

import numpy as np

from gpu_scan._common import Floats, missing_extra
from gpu_scan.files import limits
from gpu_scan.files.array_formats import MATLAB_NUMBERS, dense, matrices_among
from gpu_scan.files.biom import joined
from gpu_scan.files.reading import ReadError, Reading
from gpu_scan.files.table import annotation
from gpu_scan.inputs import checks
from gpu_scan.inputs.matrix import Matrix


def read_hdf5(file: IO[bytes], reading: Reading) -> Matrix:
    try:
        import h5py
    except ImportError:
        raise missing_extra("Reading HDF5", "h5py", "h5ad") from None
    is_matlab = file.read(6) == b"MATLAB"
    with h5py.File(file, "r") as store:
        groups = [name for name in store if isinstance(store.get(name), h5py.Group)]
        genomes = [name for name in groups if {"barcodes", "indptr"} <= set(store[name])]
        if is_matlab:
            return _matlab(store, reading)
        if {"obs", "var"} <= set(store):
            return _anndata(store, reading)
        if {"observation", "sample"} <= set(groups):
            return _biom(store, reading)
        if genomes:
            reading.refuse_all_but("Cell Ranger's HDF5", "sheet")
            return _cell_ranger(store[reading.choose(genomes, genomes, "group")], reading)
    raise ReadError(
        "It is HDF5, but not from AnnData, Cell Ranger, BIOM or MATLAB. "
        "Save the matrix as .h5ad or .npy."
    )


def _checked(node: Any) -> Any:
    """The dataset or group, if what it declares can be held and lies in this file."""
    datasets = [node] if hasattr(node, "nbytes") else []
    if not datasets:
        node.visititems(lambda _, item: datasets.append(item) if hasattr(item, "nbytes") else None)
    if any(dataset.external or dataset.is_virtual for dataset in datasets):
        raise ReadError("Its data lie in other files, which are never opened. Save it as one file.")
    limits.check_held(sum(dataset.nbytes for dataset in datasets))
    return node


def _strings(dataset: Any) -> list[Any]:
    values = _checked(dataset)[()]
    return (
        np.char.decode(values.astype("S"), "utf-8", "replace")
        if values.dtype.kind in "SO"
        else values
    ).tolist()


def _compressed(
    group: Any, shape: tuple[int, int], names: tuple[str, ...] = ("data", "indices", "indptr")
) -> Floats:
    """A matrix stored row by row."""
    from scipy.sparse import csr_array

    checks.fits_in_memory(shape)
    return dense(csr_array(tuple(_checked(group[name])[()] for name in names), shape)).values


def _cell_ranger(group: Any, reading: Reading) -> Matrix:
    # Before version 3 there was no group of features.
    features = group.get("features") or {"id": group["genes"], "name": group["gene_names"]}
    genes, cells = _strings(features["name"]), _strings(group["barcodes"])
    for name in ("id", "feature_type", "genome"):
        if name in features:
            reading.report.annotations["rows"][name] = _strings(features[name])
    reading.notes.append("genes × cells")
    return Matrix(
        np.ascontiguousarray(_compressed(group, (len(cells), len(genes))).T), genes, cells, "rows"
    )


def _biom(store: Any, reading: Reading) -> Matrix:
    reading.refuse_all_but("BIOM")
    rows, columns = (_strings(store[name]["ids"]) for name in ("observation", "sample"))
    for axis, name in ("rows", "observation"), ("columns", "sample"):
        for fact, dataset in store[name].get("metadata", {}).items():
            reading.report.annotations[axis][fact] = annotation(
                list(map(joined, _strings(dataset)))
            )
    reading.notes.append("labels from its IDs")
    return Matrix(
        _compressed(store["observation/matrix"], (len(rows), len(columns))), rows, columns, "rows"
    )


def _anndata(store: Any, reading: Reading) -> Matrix:
    reading.refuse_all_but("AnnData", "layer")
    try:
        from anndata.io import read_elem
    except ImportError:
        raise missing_extra("Reading .h5ad", "anndata", "h5ad") from None
    paths = {"X": "X", "raw": "raw/X"} | {
        name: f"layers/{name}" for name in store.get("layers", ())
    }
    names = [
        name
        for name, path in paths.items()
        if path in store and getattr(store[path], "ndim", 2) == 2
    ]
    layer = (
        "X"
        if reading.layer is None and "X" in names
        else reading.choose(names, names, "layer", "layer")
    )
    obs, var = (
        read_elem(_checked(store[path]))
        for path in ("obs", "raw/var" if paths[layer] == "raw/X" else "var")
    )
    checks.fits_in_memory((len(obs), len(var)))
    values = dense(read_elem(_checked(store[paths[layer]]))).values
    for axis, facts in ("rows", obs), ("columns", var):
        plain = facts.astype(object).where(facts.notna(), None)
        reading.report.annotations[axis].update(plain.to_dict("list"))
    reading.notes.append("labels from obs_names and var_names")
    return Matrix(values, obs.index.tolist(), var.index.tolist(), "columns")


def _matlab(store: Any, reading: Reading) -> Matrix:
    """MATLAB stores column by column, so HDF5 shows the transpose."""
    reading.refuse_all_but("a MATLAB file", "sheet")
    shapes = {}
    for name, node in store.items():
        if node.attrs.get("MATLAB_class", b"").decode() in MATLAB_NUMBERS:
            sparse = "MATLAB_sparse" in node.attrs
            shapes[name] = (
                (len(node["jc"]) - 1, int(node.attrs["MATLAB_sparse"])) if sparse else node.shape
            )
    name = reading.choose(list(shapes), matrices_among(shapes), "variable")
    checks.fits_in_memory(shapes[name])
    if "MATLAB_sparse" in store[name].attrs:
        values = _compressed(store[name], shapes[name], ("data", "ir", "jc"))
    else:
        values = dense(_checked(store[name])[()]).values
    reading.notes.append("no labels")
    return Matrix(np.ascontiguousarray(values.T))
