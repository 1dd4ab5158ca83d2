"""AnnData's .h5ad."""

from pathlib import Path
from typing import Any

from gpu_scan._common import needing_extra
from gpu_scan.files import limits
from gpu_scan.files.formats.hdf5 import checked
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import Reading
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.labels.carried import block_columns

_OUR_PARTS = {"format", "record", "columns"}


def recognises(source: Source) -> bool:
    return {"obs", "var"} <= set(source.store or ())


def _our_entries(store: Any) -> dict[str, Any]:
    """Read only what `annotate` may have written, since the rest of `uns` may be huge."""
    from anndata.io import read_elem

    entries = store["uns"].items() if hasattr(store.get("uns"), "items") else ()
    ours = (e for e in entries if hasattr(e[1], "keys") and set(e[1]) >= _OUR_PARTS)
    return {key: read_elem(checked(entry)) for key, entry in ours}


def read(source: Source, reading: Reading) -> Matrix:
    store: Any = source.store
    reading.refuse_all_but("AnnData", "layer")
    with needing_extra("Reading .h5ad", "anndata", "h5ad"):
        from anndata.io import read_elem
    paths = {"X": "X", "raw": "raw/X"} | {n: f"layers/{n}" for n in store.get("layers", ())}
    names = [n for n, at in paths.items() if at in store and getattr(store[at], "ndim", 2) == 2]
    is_default = reading.layer is None and "X" in names
    layer = "X" if is_default else reading.choose(names, names, "layer", "layer")
    genes = "raw/var" if paths[layer] == "raw/X" else "var"
    obs, var = (read_elem(checked(store[path])) for path in ("obs", genes))
    checks.fits_in_memory((len(obs), len(var)))
    values = limits.dense(read_elem(checked(store[paths[layer]]))).values
    for axis, facts in ("rows", obs), ("columns", var):
        plain = facts.astype(object).where(facts.notna(), None)
        reading.report.annotations[axis].update(plain.to_dict("list"))
    reading.report.block_columns += block_columns(_our_entries(store))
    reading.notes.append("labels from obs_names and var_names")
    return Matrix(values, obs.index.tolist(), var.index.tolist(), "columns")


def opened_on_disk(path: str) -> Any:
    """Give an AnnData whose X stays in the file, or None if the file is not of that kind."""
    with needing_extra("Reading .h5ad", "anndata", "h5ad"):
        import h5py
        from anndata import AnnData
        from anndata.io import read_elem, sparse_dataset
    if not h5py.is_hdf5(whole_path := Path(path).expanduser()):
        return None
    store = h5py.File(whole_path, "r")
    if not {"obs", "var", "X"} <= set(store):
        return None
    obs, var, cells = (checked(store[name], held=name != "X") for name in ("obs", "var", "X"))
    X = sparse_dataset(cells) if isinstance(cells, h5py.Group) else cells
    return AnnData(X, read_elem(obs), read_elem(var), _our_entries(store))
