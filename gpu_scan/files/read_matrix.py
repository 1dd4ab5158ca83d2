"""`read_matrix`: check its options, and hand back a DataFrame."""

import io
import numbers
import re
from collections.abc import Sequence
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from gpu_scan._common import FilePath, ScanWarning
from gpu_scan._console import for_console
from gpu_scan._types import DataFrame
from gpu_scan.files import limits
from gpu_scan.files.formats.cell_ranger import read_folder
from gpu_scan.files.formats.known import read_file
from gpu_scan.files.read_options import ReadError, Reading, Report, Selector, option
from gpu_scan.files.tables.missing_marks import without_marks
from gpu_scan.files.text.delimited import SEPARATORS
from gpu_scan.files.text.numbers import is_number
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.labels.annotations import attach, attach_genes
from gpu_scan.inputs.labels.carried import BLOCK_COLUMNS
from gpu_scan.inputs.partition import AXES

Lines = str | int | Sequence[str | int]


def read_matrix(
    path: FilePath | IO[Any],
    *,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    header_rows: int | None = None,
    row_labels: bool | str | None = None,
    skip_rows: int | None = None,
    columns: Lines = (),
    drop_columns: Lines = (),
    drop_rows: Lines = (),
    keep: Lines = (),
    pivot: Lines = (),
    fill: float | None = None,
    sum_repeats: bool = False,
    sheet: str | int | None = None,
    layer: str | None = None,
    table: int | None = None,
    missing: str | float | Sequence[str | float] = (),
    pad_rows: bool = False,
    feature_type: str | None = None,
) -> DataFrame:
    """Read a matrix and its labels as a DataFrame of floats.

    Reads delimited text, Excel, GCT, GEO, MatrixMarket, Cell Ranger, BIOM, .h5ad, Parquet, Feather,
    and NumPy's, MATLAB's and R's files, compressed or not. Each option overrides a guess.
    A file that could be read in two ways raises a ValueError that names the options to settle it.

    Parameters
    ----------
    path : path or open file
        A file, or a Cell Ranger folder.
    sep : str, optional
        One character, or "tab", "space", "comma", "semicolon" or "bar".
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        A Python codec, such as "cp1251".
    header : bool, optional
        Whether the first row holds column labels.
    header_rows : int, optional
        How many rows do. Several give a MultiIndex.
    row_labels : bool or str, optional
        Whether the first column holds row labels, or the name of the one that does.
    skip_rows : int, optional
        Lines to skip before the table.
    columns : str, int or a list of them
        The data columns: names, globs such as `"LFQ intensity *"`, or positions from 0.
    drop_columns, drop_rows : str, int or a list of them
        Lines to set aside as annotations, named in the same ways.
    keep : str, int or a list of them
        Rows or columns that are data, though they look like annotations.
    pivot : (row, column, value) or (row, column)
        The columns of a long table, which has a line for each cell. Two count the lines of a log.
    fill : float, optional
        The value of the pairs that a long table lacks. By default: missing, or 0 in counts.
    sum_repeats : bool
        Whether to add up the values of a pair that is on several lines.
    sheet : str or int, optional
        The name or position (from 0) of a sheet, array or variable.
    layer : str, optional
        The layer of an .h5ad file to read in place of X, or "raw".
    table : int, optional
        Which of several tables, one below another, to read. The first is 0.
    missing : str, float or a list of them
        Further marks for a missing cell, such as `"***"` or -999.
    pad_rows : bool
        Whether a row may lack its last cells, which are then missing.
    feature_type : str, optional
        The features of Cell Ranger's to read in place of "Gene Expression", or "all".

    Returns
    -------
    pandas.DataFrame
        Its `attrs["read"]` says what was made of the file. `attrs["row_annotations"]` and
        `attrs["column_annotations"]` hold what was set aside, and `detect` can take strata from
        them by name.

    See Also
    --------
    detect, biclusters

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("gene;Length;a;b\\nTP53;9;1,5;2\\nMYC;7;0;4")
    >>> frame = read_matrix(file, drop_columns="Length")
    >>> frame.loc["TP53"].tolist(), frame.attrs["row_annotations"]
    ([1.5, 2.0], {'Length': ('9', '7')})
    """
    reading = checked_reading(
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        header=header,
        header_rows=header_rows,
        row_labels=row_labels,
        skip_rows=skip_rows,
        columns=columns,
        drop_columns=drop_columns,
        drop_rows=drop_rows,
        keep=keep,
        pivot=pivot,
        fill=fill,
        sum_repeats=sum_repeats,
        sheet=sheet,
        layer=layer,
        table=table,
        missing=missing,
        pad_rows=pad_rows,
        feature_type=feature_type,
    )
    return read_frame(path, reading)


def checked_reading(**given: Any) -> Reading:
    sep, header, row_labels = given["sep"], given["header"], given["row_labels"]
    if sep is not None:
        given["sep"] = sep = (SEPARATORS | {"\\t": "\t"}).get(sep, sep)
        if not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n':
            known = f"one character (for '::', give ':') or one of {list(SEPARATORS)}"
            raise ValueError(f"sep must be {known}, not {sep!r}.")
    if not isinstance(header, bool | None):
        raise ValueError(f"header must be True, False or None, not {header!r}. See header_rows.")
    if not isinstance(row_labels, bool | str | None):
        raise ValueError(f"row_labels must be True, False, None or a name, not {row_labels!r}.")
    checks.choice("decimal", given["decimal"], (None, ".", ","))
    for name in ("skip_rows", "header_rows", "table"):
        if given[name] is not None:
            given[name] = checks.whole(name, given[name], 0)
    for name in ("columns", "drop_columns", "drop_rows", "keep", "pivot"):
        given[name] = _selectors(name, given[name])
    given["keep"] = tuple(
        part for word in map(str, given["keep"]) for part in (word, *word.split(","))
    )
    given["missing"] = _marks(given["missing"])
    for name in "pad_rows", "sum_repeats":
        if not isinstance(given[name], bool):
            raise ValueError(f"{name} must be True or False, not {given[name]!r}.")
    if given["fill"] is not None:
        given["fill"] = checks.real("fill", given["fill"])
    reading = Reading(**given)
    if reading.header_rows is not None and header not in (None, bool(reading.header_rows)):
        raise ValueError(
            f"{option('header', header)} contradicts {option('header_rows')}. Leave one out."
        )
    if (reading.fill is not None or reading.sum_repeats) and not reading.pivot:
        name = "sum_repeats" if reading.sum_repeats else "fill"
        raise ValueError(f"{option(name)} is for long tables. Give {option('pivot')} too.")
    for name in ("columns", "drop_columns", "drop_rows", "keep", "row_labels"):
        if reading.pivot and given[name] not in (None, ()):
            raise ValueError(
                f"{option('pivot')} names all that is read, so leave out {option(name)}."
            )
    return reading


def _marks(value: Any) -> tuple[str, ...]:
    marks = []
    for mark in checks.as_list(value):
        if isinstance(mark, bool) or not isinstance(mark, str | numbers.Real):
            raise ValueError(f"missing must be words or numbers, not {value!r}.")
        # The comma of -99,9 is no list's.
        whole = is_number(text := str(mark).strip()) or re.search(r"\D.*\d,\d|^,|,$", text)
        marks += [text] if whole else [part.strip() for part in text.split(",")]
    return tuple(dict.fromkeys(marks))


def _selectors(name: str, value: Any) -> tuple[Selector, ...]:
    listed = checks.as_list(value)
    if not all(
        isinstance(item, str) or (isinstance(item, numbers.Integral) and int(item) >= 0)
        for item in listed
    ):
        raise ValueError(f"{name} must be names, or positions from 0, not {value!r}.")
    return tuple(item if isinstance(item, str) else int(item) for item in listed)


def read_frame(source: Any, reading: Reading) -> Any:
    named = isinstance(source, str | PathLike)
    if not named and not hasattr(source, "read"):
        raise TypeError(f"path must be a name or an open file, not a {type(source).__name__}.")
    path = Path(source).expanduser() if named else None
    folder = path if path and path.is_dir() else None
    with path.open("rb") if path and not folder else nullcontext(source) as file:
        try:
            matrix = read_folder(folder, reading) if folder else _read_open(file, reading)
            if not matrix.values.size:
                raise ReadError("It has labels but no columns of numbers.")
            return _as_frame(without_marks(matrix, reading), reading.report)
        except (ImportError, MemoryError, ScanWarning):
            raise
        except Exception as error:
            # Each format's library has its own errors for a damaged file.
            damage = f"It seems damaged or cut short ({error})."
            cause = error if isinstance(error, ValueError) else damage
            if isinstance(error, checks.MatrixTooLarge):
                cause = checks.too_large(error.shape, reading.use)
            name = source if named else getattr(source, "name", "the file")
            raise ValueError(f"Cannot read {name}. {cause}") from error


def _read_open(file: IO[Any], reading: Reading) -> Matrix:
    """From where the file stands. It is left open."""
    if isinstance(file.read(0), str):
        if reading.encoding:
            raise ReadError(f"It is open as text, so leave out {option('encoding')}.")
        return read_file(io.BytesIO(file.read().encode()), reading)
    if not getattr(file, "seekable", bool)() or file.tell():
        file = io.BytesIO(limits.whole(file))
    return read_file(file, reading)


def _as_index(labels: list[Any] | None) -> Any:
    """pandas is slow to make an array of a long list of words."""
    return np.fromiter(labels, object) if labels and isinstance(labels[0], str) else labels


def _as_frame(matrix: Matrix, report: Report) -> Any:
    import pandas as pd

    rows, columns = (
        pd.MultiIndex.from_tuples(labels, names=report.level_names[axis])
        if axis in report.level_names
        else _as_index(labels)
        for axis, labels in zip(AXES, (matrix.row_labels, matrix.column_labels), strict=True)
    )
    frame = pd.DataFrame(matrix.values, rows, columns, copy=False)
    missing = int(np.isnan(matrix.values).sum())
    frame.attrs["read"] = for_console(
        f"{matrix.shape[0]} × {matrix.shape[1]} ({'; '.join(report.notes)}), "
        f"{missing or 'no'} missing cell{'s' * (missing != 1)}"
    )
    attach(frame, report.annotations)
    if matrix.genes:
        attach_genes(frame, matrix.genes)
    if report.doubted_lines:
        frame.attrs["doubted_lines"] = report.doubted_lines
    if report.block_columns:
        frame.attrs[BLOCK_COLUMNS] = report.block_columns
    return frame
