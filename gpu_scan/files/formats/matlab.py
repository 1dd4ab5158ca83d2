"""MATLAB's .mat. From version 7.3 it is HDF5."""

from typing import IO, Any

import numpy as np

from gpu_scan.files.formats.arrays import dense
from gpu_scan.files.formats.hdf5 import checked, compressed
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import Reading
from gpu_scan.inputs import checks
from gpu_scan.inputs.matrix import Matrix

_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def recognises(source: Source) -> bool:
    return source.starts(rb"MATLAB (5\.0|7\.3) MAT-file")


def read(source: Source, reading: Reading) -> Matrix:
    if source.store is None:
        return _version_5(source.file, reading)
    return _version_7_3(source.store, reading)


def _matrices_among(shapes: dict[str, tuple[int, ...]]) -> list[str]:
    """To MATLAB, numbers and vectors are matrices too."""
    return [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]


def _version_5(file: IO[bytes], reading: Reading) -> Matrix:
    from scipy.io import loadmat, whosmat

    reading.refuse_all_but("a MATLAB file", "sheet")
    shapes = {name: shape for name, shape, kind in whosmat(file) if kind in _NUMBERS}
    name = reading.choose(list(shapes), _matrices_among(shapes), "variable")
    checks.fits_in_memory(shapes[name])
    reading.notes.append("no labels")
    file.seek(0)
    return dense(loadmat(file, variable_names=[name])[name])


def _version_7_3(store: Any, reading: Reading) -> Matrix:
    """MATLAB stores column by column, so HDF5 shows the transpose."""
    reading.refuse_all_but("a MATLAB file", "sheet")
    shapes = {}
    for name, node in store.items():
        if node.attrs.get("MATLAB_class", b"").decode() in _NUMBERS:
            sparse = "MATLAB_sparse" in node.attrs
            shapes[name] = (
                (len(node["jc"]) - 1, int(node.attrs["MATLAB_sparse"])) if sparse else node.shape
            )
    name = reading.choose(list(shapes), _matrices_among(shapes), "variable")
    checks.fits_in_memory(shapes[name])
    if "MATLAB_sparse" in store[name].attrs:
        values = compressed(store[name], shapes[name], ("data", "ir", "jc"))
    else:
        values = dense(checked(store[name])[()]).values
    reading.notes.append("no labels")
    return Matrix(np.ascontiguousarray(values.T))
