"""Files of typed arrays: .npy, .npz, MATLAB and Parquet. Nothing is ever unpickled."""

import zipfile
from typing import IO, Any

import numpy as np

from gpu_scan._common import missing_extra
from gpu_scan.files import limits
from gpu_scan.files.reading import SPLIT_OPTIONS, ReadError, Reading
from gpu_scan.files.split import split
from gpu_scan.files.table import table_of_frame
from gpu_scan.inputs import checks
from gpu_scan.inputs.matrix import Matrix, coerced

MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def dense(cells: Any) -> Matrix:
    """SciPy trusts a sparse matrix's indices, and a damaged file's would lead outside it."""
    if hasattr(cells, "check_format"):
        cells.check_format(full_check=True)
    return coerced(cells)


def _array_shape(file: IO[bytes]) -> tuple[int, ...]:
    """From the header alone, so that nothing is allocated for an array that will be refused."""
    version = np.lib.format.read_magic(file)
    header = (
        np.lib.format.read_array_header_1_0
        if version == (1, 0)
        else np.lib.format.read_array_header_2_0
    )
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
    return coerced(np.lib.format.read_array(file, allow_pickle=False))


def read_npy(file: IO[bytes], reading: Reading) -> Matrix:
    reading.refuse_all_but("a .npy array")
    reading.notes.append("no labels")
    return _array(file)


def read_npz(file: IO[bytes], archive: zipfile.ZipFile, reading: Reading) -> Matrix:
    reading.refuse_all_but("a .npz archive", "sheet")
    reading.notes.append("no labels")
    names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
    shapes = {name: _array_shape(archive.open(f"{name}.npy")) for name in names}
    if {"format", "shape", "data"} <= set(names):
        from scipy.sparse import load_npz

        for shape in shapes.values():
            checks.fits_in_memory(shape)
        file.seek(0)
        return dense(load_npz(file))
    matrices = [name for name in names if len(shapes[name]) == 2]
    return _array(archive.open(f"{reading.choose(names, matrices or names, 'array')}.npy"))


def matrices_among(shapes: dict[str, tuple[int, ...]]) -> list[str]:
    """To MATLAB, numbers and vectors are matrices too."""
    return [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]


def read_mat(file: IO[bytes], reading: Reading) -> Matrix:
    from scipy.io import loadmat, whosmat

    reading.refuse_all_but("a MATLAB file", "sheet")
    shapes = {name: shape for name, shape, kind in whosmat(file) if kind in MATLAB_NUMBERS}
    name = reading.choose(list(shapes), matrices_among(shapes), "variable")
    checks.fits_in_memory(shapes[name])
    reading.notes.append("no labels")
    file.seek(0)
    return dense(loadmat(file, variable_names=[name])[name])


def read_parquet(file: IO[bytes], reading: Reading) -> Matrix:
    reading.refuse_all_but("Parquet", *SPLIT_OPTIONS)
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise missing_extra("Reading Parquet", "pyarrow", "parquet") from None
    parquet = ParquetFile(file)
    facts = parquet.metadata
    checks.fits_in_memory((facts.num_rows, facts.num_columns))
    limits.check_held(sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups)))
    return split(table_of_frame(parquet.read(use_threads=False).to_pandas()), reading)
