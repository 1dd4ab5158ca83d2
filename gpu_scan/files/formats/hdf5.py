"""What the formats that are built on HDF5 share, and the refusal of any other."""

from typing import Any

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.files import limits
from gpu_scan.files.formats.arrays import dense
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import ReadError, Reading
from gpu_scan.inputs import checks
from gpu_scan.inputs.matrix import Matrix


def recognises(source: Source) -> bool:
    return source.store is not None


def read(source: Source, reading: Reading) -> Matrix:
    raise ReadError(
        "It is HDF5, but not from AnnData, Cell Ranger, BIOM or MATLAB. "
        "Save the matrix as .h5ad or .npy."
    )


def checked(node: Any) -> Any:
    """The dataset or group, if what it declares can be held and lies in this file."""
    datasets = [node] if hasattr(node, "nbytes") else []
    if not datasets:
        node.visititems(lambda _, item: datasets.append(item) if hasattr(item, "nbytes") else None)
    if any(dataset.external or dataset.is_virtual for dataset in datasets):
        raise ReadError("Its data lie in other files, which are never opened. Save it as one file.")
    limits.check_held(sum(dataset.nbytes for dataset in datasets))
    return node


def strings(dataset: Any) -> list[Any]:
    values = checked(dataset)[()]
    return (
        np.char.decode(values.astype("S"), "utf-8", "replace")
        if values.dtype.kind in "SO"
        else values
    ).tolist()


def compressed(
    group: Any, shape: tuple[int, int], names: tuple[str, ...] = ("data", "indices", "indptr")
) -> Floats:
    """A matrix stored row by row."""
    from scipy.sparse import csr_array

    checks.fits_in_memory(shape)
    return dense(csr_array(tuple(checked(group[name])[()] for name in names), shape)).values
