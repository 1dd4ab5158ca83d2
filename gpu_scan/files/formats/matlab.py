"""MATLAB's .mat. From version 7.3 it is HDF5."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_scan.files import limits
from gpu_scan.files.formats.hdf5 import checked, compressed
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import Reading
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix

# It has no mark, but a type, two sizes, a flag and a name's length, in either order of bytes.
_VERSION_4 = (
    rb"(?s)[\0-\x34]\0{3}.{8}[\0\1]\0{3}[\2-\x40]\0{3}[A-Za-z]\w*\0",
    rb"(?s)\0\0[\3\4].{9}\0{3}[\0\1]\0{3}[\2-\x40][A-Za-z]\w*\0",
)
_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def recognises(source: Source) -> bool:
    marked = rb"(?s)MATLAB \d\.\d MAT-file|.{124}(\0\x01IM|\x01\0MI)"
    return any(map(source.starts, (marked, *_VERSION_4)))


def read(source: Source, reading: Reading) -> Matrix:
    from scipy.io import loadmat, whosmat

    reading.refuse_all_but("a MATLAB file", "sheet")
    listing = whosmat(source.file) if source.store is None else _listing(source.store)
    shapes = {name: shape for name, shape, kind in listing if kind in _NUMBERS}
    # To MATLAB, numbers and vectors are matrices too.
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
    name = reading.choose(list(shapes), matrices, "variable")
    checks.fits_in_memory(shapes[name])
    reading.notes.append("no labels")
    if source.store is None:
        source.file.seek(0)
        return limits.dense(loadmat(source.file, variable_names=[name])[name])
    if "MATLAB_sparse" in (node := source.store[name]).attrs:
        values = compressed(node, shapes[name], ("data", "ir", "jc"))
    else:
        values = limits.dense(checked(node)[()]).values
    # MATLAB stores column by column, so HDF5 shows the transpose.
    return Matrix(np.ascontiguousarray(values.T))


def _listing(store: Any) -> Iterator[tuple[str, Any, str]]:
    """Give each variable's name, shape and class, as `whosmat` does for older files."""
    for name, node in store.items():
        height = node.attrs.get("MATLAB_sparse")
        shape = getattr(node, "shape", ()) if height is None else (len(node["jc"]) - 1, int(height))
        yield name, shape, node.attrs.get("MATLAB_class", b"").decode()
