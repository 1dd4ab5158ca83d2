"""AnnData's .h5ad."""

from pathlib import Path
from typing import Any

from gpu_scan._common import missing_extra
from gpu_scan.files.formats.arrays import dense
from gpu_scan.files.formats.hdf5 import checked
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import Reading
from gpu_scan.inputs import checks
from gpu_scan.inputs.carried import block_columns
from gpu_scan.inputs.matrix import Matrix


def recognises(source: Source) -> bool:
    return {"obs", "var"} <= set(source.store or ())


def _likely_ours(store: Any) -> list[str]:
    entries = store["uns"].items() if hasattr(store.get("uns"), "items") else ()
    parts = {"format", "record", "columns"}
    return [key for key, entry in entries if hasattr(entry, "keys") and parts <= set(entry)]


def read(source: Source, reading: Reading) -> Matrix:
    store: Any = source.store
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
        read_elem(checked(store[path]))
        for path in ("obs", "raw/var" if paths[layer] == "raw/X" else "var")
    )
    checks.fits_in_memory((len(obs), len(var)))
    values = dense(read_elem(checked(store[paths[layer]]))).values
    for axis, facts in ("rows", obs), ("columns", var):
        plain = facts.astype(object).where(facts.notna(), None)
        reading.report.annotations[axis].update(plain.to_dict("list"))
    # Only the entries that `annotate` wrote are read, since the rest of `uns` may be huge.
    entries = {key: checked(store["uns"][key]) for key in _likely_ours(store)}
    reading.report.block_columns += block_columns({k: read_elem(e) for k, e in entries.items()})
    reading.notes.append("labels from obs_names and var_names")
    return Matrix(values, obs.index.tolist(), var.index.tolist(), "columns")


def opened_on_disk(path: str) -> Any:
    """Give an AnnData whose X stays in the file, or None if the file is not of that kind."""
    try:
        import h5py
        from anndata import AnnData
        from anndata.io import read_elem, sparse_dataset
    except ImportError:
        raise missing_extra("Reading .h5ad", "anndata", "h5ad") from None
    if not h5py.is_hdf5(whole_path := Path(path).expanduser()):
        return None
    store = h5py.File(whole_path, "r")
    if not {"obs", "var", "X"} <= set(store):
        return None
    obs, var, cells = (checked(store[name], held=name != "X") for name in ("obs", "var", "X"))
    entries = {key: read_elem(checked(store["uns"][key])) for key in _likely_ours(store)}
    X = sparse_dataset(cells) if isinstance(cells, h5py.Group) else cells
    return AnnData(X, read_elem(obs), read_elem(var), entries)
