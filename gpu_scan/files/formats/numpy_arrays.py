""".npy and .npz. Nothing is ever unpickled."""

import zipfile
from typing import IO

import numpy.lib.format as npy

from gpu_scan.files import limits
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import ReadError, Reading
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix, coerced


def recognises(source: Source) -> bool:
    return source.archive is not None or source.starts(rb"\x93NUMPY")


def read(source: Source, reading: Reading) -> Matrix:
    usable = ("a .npz archive", "sheet") if source.archive else ("a .npy array",)
    reading.refuse_all_but(*usable)
    reading.notes.append("no labels")
    return _npz(source.file, source.archive, reading) if source.archive else _array(source.file)


def _array_shape(file: IO[bytes]) -> tuple[int, ...]:
    """From the header alone, so that nothing is allocated for an array that will be refused."""
    is_first_version = npy.read_magic(file) == (1, 0)
    header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    file.seek(0)
    return () if dtype.hasobject else shape


def _array(file: IO[bytes]) -> Matrix:
    shape = _array_shape(file)
    if not shape:
        raise ReadError(
            "It holds a single value or pickled objects, which are never opened. "
            "Save a numeric 2-D array."
        )
    checks.fits_in_memory(shape)
    return coerced(npy.read_array(file, allow_pickle=False))


def _npz(file: IO[bytes], archive: zipfile.ZipFile, reading: Reading) -> Matrix:
    names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
    shapes = {name: _array_shape(archive.open(f"{name}.npy")) for name in names}
    if {"format", "shape", "data"} <= set(names):
        from scipy.sparse import load_npz

        for shape in shapes.values():
            checks.fits_in_memory(shape)
        file.seek(0)
        return limits.dense(load_npz(file))
    matrices = [name for name in names if len(shapes[name]) == 2]
    return _array(archive.open(f"{reading.choose(names, matrices or names, 'array')}.npy"))
