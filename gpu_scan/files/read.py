"""`read_matrix`: tell a file's format from its content, and read it."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpu_scan._common import FilePath, ScanWarning
from gpu_scan._console import for_console
from gpu_scan.files import binary_formats
from gpu_scan.files.delimited import SEPARATORS
from gpu_scan.files.reading import ReadError, Reading
from gpu_scan.files.text_formats import read_text
from gpu_scan.inputs import checks
from gpu_scan.inputs.matrix import Matrix

_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"\xfd7zXZ": lzma.decompress,
    **{b"BZh%d1AY&SY" % level: bz2.decompress for level in range(1, 10)},
}
_MOST_LAYERS = 3


def read_matrix(
    path: FilePath,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    row_labels: bool | str | None = None,
    skip_rows: int | None = None,
    drop_columns: str | Sequence[str] = (),
    sheet: str | int | None = None,
) -> Any:
    """Read a matrix and its labels as a DataFrame of floats.

    Reads delimited text, xlsx, GCT, GEO series matrices, MatrixMarket, .npy, .npz, Parquet and
    .h5ad, compressed or not. `frame.attrs["read"]` says what was made of the file. Each option
    overrides a guess, and a file that could be read in two ways raises a ValueError.

    Parameters
    ----------
    path : path
        The file.
    sep : str, optional
        One character, or "tab", "space", "comma", "semicolon" or "bar".
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        A Python codec, such as "cp1251".
    header : bool, optional
        Whether the first row holds column labels.
    row_labels : bool or str, optional
        Whether the first column holds row labels, or the name of the one that does.
    skip_rows : int, optional
        Lines to skip before the table.
    drop_columns : str or a list of str
        Columns to leave out.
    sheet : str or int, optional
        The name or position (from 0) of a workbook's sheet or an archive's array.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.csv")
    ...     _ = path.write_text("gene;liver;colon\\nTP53;1,5;2\\nBRCA1;0;4\\n")
    ...     read_matrix(path).loc["TP53"].tolist()
    [1.5, 2.0]
    """
    import pandas as pd

    if sep is not None:
        sep = (SEPARATORS | {"\\t": "\t"}).get(sep, sep)
        if not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n':
            raise ValueError(
                f"sep must be one character or one of {list(SEPARATORS)}, not {sep!r}."
            )
    if header is not None and not isinstance(header, bool):
        raise ValueError(f"header must be True, False or None, not {header!r}. See also skip_rows.")
    if row_labels is not None and not isinstance(row_labels, bool | str):
        raise ValueError(
            f"row_labels must be True, False, None or a column's name, not {row_labels!r}."
        )
    reading = Reading(
        sep,
        checks.choice("decimal", decimal, (None, ".", ",")),
        encoding,
        header,
        row_labels,
        None if skip_rows is None else checks.whole("skip_rows", skip_rows, 0),
        (drop_columns,) if isinstance(drop_columns, str) else tuple(drop_columns),
        sheet,
    )
    with Path(path).expanduser().open("rb") as file:
        try:
            matrix = _read(file if file.seekable() else io.BytesIO(file.read()), reading)
            if not matrix.values.size:
                raise ReadError("It has labels but no columns of numbers.")
        except (ImportError, MemoryError, ScanWarning):
            raise
        except Exception as error:
            # Each format's library has its own errors for a damaged file.
            cause = (
                error
                if isinstance(error, ValueError)
                else f"It seems damaged or cut short ({error})."
            )
            raise ValueError(f"Cannot read {path}. {cause}") from error
    frame = pd.DataFrame(matrix.values, matrix.row_labels, matrix.column_labels, copy=False)
    missing = int(np.isnan(matrix.values).sum())
    frame.attrs["read"] = for_console(
        f"{matrix.shape[0]} × {matrix.shape[1]} ({'; '.join(reading.notes)}), "
        f"{missing or 'no'} missing cell{'s' * (missing != 1)}"
    )
    return frame


def _read(file: IO[bytes], reading: Reading, layers: int = 0) -> Matrix:
    if layers > _MOST_LAYERS:
        raise ReadError("It is compressed many times over. Unpack it first.")
    head = file.read(16)
    file.seek(0)
    for magic, decompress in _DECOMPRESSORS.items():
        if head.startswith(magic):
            return _read(io.BytesIO(decompress(file.read())), reading, layers + 1)
    if head.startswith(b"\x93NUMPY"):
        return binary_formats.read_npy(file, reading)
    if head.startswith(b"PAR1") and not head[4:5].isalnum() and head[4:5] not in b",;\t _":
        return binary_formats.read_parquet(file, reading)
    if head.startswith(b"\x89HDF"):
        return binary_formats.read_h5ad(file, reading)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise ReadError(
            "It is an old .xls or a password-protected workbook. Save it as .xlsx or CSV."
        )
    if not head.startswith(b"PK\x03\x04"):
        return read_text(file.read(), reading)
    archive = zipfile.ZipFile(file)
    names = [
        name for name in archive.namelist() if not name.startswith("__MACOSX") and name[-1] != "/"
    ]
    if "xl/workbook.xml" in names:
        return binary_formats.read_xlsx(file, reading)
    if all(name.endswith(".npy") for name in names):
        return binary_formats.read_npz(file, archive, reading)
    if len(names) > 1:
        raise ReadError(
            "It is an archive of several files. Unpack it, or save the table as .xlsx or CSV."
        )
    return _read(io.BytesIO(archive.read(names[0])), reading, layers + 1)
