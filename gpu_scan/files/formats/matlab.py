"""MATLAB's .mat. From version 7.3 it is HDF5."""

from typing import IO, Any

import numpy as np

from gpu_scan.files.formats.arrays import dense
from gpu_scan.files.formats.hdf5 import checked, compressed
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import Reading
from gpu_scan.inputs import checks
from gpu_scan.inputs.matrix import Matrix

# It has no mark, but a type, two sizes, a flag and a name's length, in either order of bytes.
_VERSION_4 = (
    rb"(?s)[\0-\x34]\0{3}.{8}[\0\1]\0{3}[\2-\x40]\0{3}[A-Za-z]\w*\0",
    rb"(?s)\0\0[\3\4].{9}\0{3}[\0\1]\0{3}[\2-\x40][A-Za-z]\w*\0",
)
_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def recognises(source: Source) -> bool:
    return source.starts(rb"(?s)MATLAB \d\.\d MAT-file|.{124}(\0\x01IM|\x01\0MI)") or any(
        source.starts(pattern) for pattern in _VERSION_4
    )


def read(source: Source, reading: Reading) -> Matrix:
    if source.store is None:
        return _before_hdf5(source.file, reading)
    return _in_hdf5(source.store, reading)


def _matrices_among(shapes: dict[str, tuple[int, ...]]) -> list[str]:
    """To MATLAB, numbers and vectors are matrices too."""
    return [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]


def _before_hdf5(file: IO[bytes], reading: Reading) -> Matrix:
    from scipy.io import loadmat, whosmat

    reading.refuse_all_but("a MATLAB file", "sheet")
    shapes = {name: shape for name, shape, kind in whosmat(file) if kind in _NUMBERS}
    name = reading.choose(list(shapes), _matrices_among(shapes), "variable")
    checks.fits_in_memory(shapes[name])
    reading.notes.append("no labels")
    file.seek(0)
    return dense(loadmat(file, variable_names=[name])[name])


def _in_hdf5(store: Any, reading: Reading) -> Matrix:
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
