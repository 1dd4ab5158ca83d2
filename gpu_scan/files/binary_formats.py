"""Binary files: .npy, .npz, xlsx, Parquet and .h5ad. Nothing is ever unpickled."""

import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np

from gpu_scan._common import missing_extra
from gpu_scan.files import labels
from gpu_scan.files.numbers import is_number
from gpu_scan.files.reading import ReadError, Reading, Row, option
from gpu_scan.files.table import chosen_columns, matrix_from
from gpu_scan.files.text_formats import TABLE_OPTIONS
from gpu_scan.inputs import checks
from gpu_scan.inputs.matrix import Matrix, coerced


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


def _chosen(names: Sequence[str], filled: Sequence[str], reading: Reading, noun: str) -> str:
    """The sheet or array asked for, by name or position, or else the only one with content."""
    wanted = reading.sheet
    if wanted is None and len(filled) == 1:
        name = filled[0]
    elif wanted in names:
        name = str(wanted)
    elif str(wanted).isdigit() and int(str(wanted)) < len(names):
        name = names[int(str(wanted))]
    elif wanted is None and not filled:
        raise ReadError(f"It has no {noun} that holds a matrix.")
    else:
        fault = f"more than one {noun}" if wanted is None else f"no {noun} {wanted!r}"
        raise ReadError(f"It has {fault}. Choose from {list(filled)} with {option('sheet')}.")
    reading.notes.append(f"{noun} {name!r}")
    return name


def read_npz(file: IO[bytes], archive: zipfile.ZipFile, reading: Reading) -> Matrix:
    reading.refuse_all_but("a .npz archive", "sheet")
    reading.notes.append("no labels")
    names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
    if {"format", "shape", "data"} <= set(names):
        from scipy.sparse import load_npz

        file.seek(0)
        sparse = load_npz(file)
        if hasattr(sparse, "check_format"):
            sparse.check_format(full_check=True)
        return coerced(sparse)
    matrices = [name for name in names if len(_array_shape(archive.open(f"{name}.npy"))) == 2]
    return _array(archive.open(f"{_chosen(names, matrices or names, reading, 'array')}.npy"))


def read_xlsx(file: IO[bytes], reading: Reading) -> Matrix:
    from openpyxl import load_workbook

    reading.refuse_all_but("an Excel workbook", "sheet", *TABLE_OPTIONS)
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it drops; only values matter here.
        warnings.filterwarnings("ignore", module="openpyxl")
        sheets = {
            sheet.title: sheet
            for sheet in load_workbook(file, read_only=True, data_only=True).worksheets
        }
        for sheet in sheets.values():
            sheet.reset_dimensions()
        filled = [
            name
            for name, sheet in sheets.items()
            if any(is_number(_cell_text(value)) for row in sheet.values for value in row)
        ]
        values = list(sheets[_chosen(list(sheets), filled, reading, "sheet")].values)
    width = max(map(len, values), default=0)
    rows: list[Row] = [
        (number, [_cell_text(value) for value in row] + [""] * (width - len(row)))
        for number, row in enumerate(values, 1)
    ]
    return matrix_from(rows[reading.skip_rows or 0 :], reading)


def _cell_text(value: Any) -> str:
    return "" if value is None else str(value).strip()


def read_parquet(file: IO[bytes], reading: Reading) -> Matrix:
    import pandas as pd

    reading.refuse_all_but("Parquet", "row_labels", "drop_columns")
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise missing_extra("Reading Parquet", "pyarrow", "parquet") from None
    parquet = ParquetFile(file)
    checks.fits_in_memory((parquet.metadata.num_rows, parquet.metadata.num_columns))
    frame = parquet.read(use_threads=False).to_pandas()
    frame = frame.iloc[:, chosen_columns(list(map(str, frame.columns)), reading)]
    unlabelled = frame.index.equals(pd.RangeIndex(len(frame)))
    in_first_column = reading.row_labels
    if in_first_column is None and unlabelled and len(frame):
        sample = (
            frame.iloc[:2000, :50].apply(pd.to_numeric, errors="coerce").astype(float).to_numpy().T
        )
        column = [_cell_text(value) for value in frame.iloc[:, 0]]
        header = list(map(str, frame.columns))
        in_first_column = labels.first_column_is_labels(column, header, sample[0], sample[1:])
    if in_first_column:
        reading.notes.append(f"row labels from column {frame.columns[0]!r}")
        return replace(coerced(frame.iloc[:, 1:]), row_labels=frame.iloc[:, 0].tolist())
    reading.notes.append("no row labels" if unlabelled else "row labels from its index")
    return coerced(frame)


def read_h5ad(file: IO[bytes], reading: Reading) -> Matrix:
    reading.refuse_all_but("AnnData")
    try:
        import h5py
        from anndata.io import read_elem
    except ImportError:
        raise missing_extra("Reading .h5ad", "anndata", "h5ad") from None
    with h5py.File(file, "r") as store:
        if not {"X", "obs", "var"} <= set(store):
            raise ReadError(
                "It is HDF5, but not an AnnData with an X. Save the matrix with write_h5ad."
            )
        rows, columns = (read_elem(store[name]).index.tolist() for name in ("obs", "var"))
        checks.fits_in_memory((len(rows), len(columns)))
        reading.notes.append("labels from obs_names and var_names")
        return Matrix(coerced(read_elem(store["X"])).values, rows, columns)
