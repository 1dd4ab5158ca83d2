"""What the formats that are built on HDF5 share, and the plain arrays of any other."""

from typing import Any

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.files import limits
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import ReadError, Reading, option
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix

_NAMES_SHOWN = 20


def recognises(source: Source) -> bool:
    return source.store is not None


def read(source: Source, reading: Reading) -> Matrix:
    reading.refuse_all_but("HDF5", "sheet")
    names: list[str] = []

    def note(name: str, node: Any) -> None:
        if getattr(node, "ndim", 0) == 2 and node.dtype.kind in "biuf":
            names.append(name)

    source.store.visititems(note)
    if reading.sheet is None or not names:
        # Which way round it lies, and where its labels are, only its maker knows.
        use = option("sheet", *names[:1])
        cure = f"To read one of {names[:_NAMES_SHOWN]} as it lies, use {use}. " if names else ""
        raise ReadError(
            "It is HDF5, but not from AnnData, Cell Ranger, BIOM or MATLAB. "
            f"{cure}To keep labels, save the matrix as .h5ad or CSV."
        )
    dataset = source.store[reading.choose(names, names, "array")]
    checks.fits_in_memory(dataset.shape)
    reading.notes.append("no labels")
    return limits.dense(checked(dataset)[()])


def checked(node: Any, *, held: bool = True) -> Any:
    """Give the dataset or group, if it lies in this file and, if it is to be `held`, fits."""
    datasets = [node] if hasattr(node, "nbytes") else []
    if not datasets:
        node.visititems(lambda _, item: datasets.append(item) if hasattr(item, "nbytes") else None)
    if any(dataset.external or dataset.is_virtual for dataset in datasets):
        raise ReadError("Its data lie in other files, which are never opened. Save it as one file.")
    limits.check_held(sum(dataset.nbytes for dataset in datasets) * held)
    return node


def strings(dataset: Any) -> list[Any]:
    values = checked(dataset)[()]
    if values.dtype.kind in "SO":
        values = np.char.decode(values.astype("S"), "utf-8", "replace")
    return values.tolist()


def compressed(
    group: Any, shape: tuple[int, int], names: tuple[str, ...] = ("data", "indices", "indptr")
) -> Floats:
    """A matrix stored row by row."""
    from scipy.sparse import csr_array

    checks.fits_in_memory(shape)
    return limits.dense(csr_array(tuple(checked(group[name])[()] for name in names), shape)).values
