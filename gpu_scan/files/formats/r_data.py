"""R's .rds and .RData. The parser is written in Python, and evaluates nothing."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_scan._common import needing_extra
from gpu_scan.files import limits
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import SPLIT_OPTIONS, ReadError, Reading, option
from gpu_scan.files.tables.split import split
from gpu_scan.files.tables.table import table_of_frame
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix

_EXPORTS = {
    b"ExpressionSet": ("Biobase::exprs(x)", "Biobase::pData(x)"),
    b"SummarizedExperiment": ("SummarizedExperiment::assay(x)", "SummarizedExperiment::colData(x)"),
}


def _no_matrix(data: bytes, fault: str = "no matrix, data frame or dgCMatrix") -> ReadError:
    values, more = "x", ""
    for name, (cells, sheet) in _EXPORTS.items():
        if name in data:
            values, more = cells, f'; write.csv(as.data.frame({sheet}), "samples.csv")'
            fault = f"an object of the class {name.decode()}"
    export = f'write.csv(as.matrix({values}), "matrix.csv"){more}'
    return ReadError(f"It holds {fault}. Load it in R as x, and run: {export}")


def recognises(source: Source) -> bool:
    # A column of text could begin with an A, but not go on with these versions of R.
    return source.starts(
        rb"RD[XA][23]\n[XA]\n|X\n\0\0\0|(RDA[23]\r\n)?A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n"
    )


def read(source: Source, reading: Reading) -> Matrix:
    with needing_extra("Reading R's files", "rdata", "r"):
        from rdata import conversion, parser
    data = limits.whole(source.file)
    if data.startswith((b"A\r", b"RDA")):
        data = data.replace(b"\r\n", b"\n")
    constructors = dict(parser.DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        constructors[name] = _bounded(constructors[name])
    dates = dict.fromkeys(
        ("Date", "POSIXct", "difftime"), lambda values, _: [f"date {v}" for v in values]
    )
    with warnings.catch_warnings():
        # It warns of each class that it has no Python type for.
        warnings.simplefilter("ignore")
        try:
            parsed = parser.parse_data(data, altrep_constructor_dict=constructors)
            content = conversion.convert(parsed, {**conversion.DEFAULT_CLASS_MAP, **dates})
        except ReadError:
            raise
        except Exception:
            # The parser fails in the same ways on a cut file and on an object that it lacks.
            raise _no_matrix(data, "what only R can open, or was cut short") from None
    usable = ("sheet",) if isinstance(content, dict) else ()
    if usable:
        content = _chosen({str(name): value for name, value in content.items()}, reading, data)
    if not _is_matrix(content):
        raise _no_matrix(data)
    if hasattr(content, "columns"):
        reading.refuse_all_but("an R data frame", *usable, *SPLIT_OPTIONS)
        if content.index.tolist() == list(range(1, len(content) + 1)):
            content = content.reset_index(drop=True)
        else:
            content = content.set_axis(list(map(str, content.index)))
        return split(table_of_frame(content.rename(columns=str)), reading)
    reading.refuse_all_but("an R matrix", *usable)
    return _labelled(content)


def _bounded(constructor: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """R stores 1:1e10 as three numbers."""

    def construct(state: Any) -> Any:
        limits.check_held(8 * float(state.value[0]))
        return constructor(state)

    return construct


def _is_matrix(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 2 or "dgCMatrix" in list(getattr(value, "class", ()))


def _chosen(objects: dict[str, Any], reading: Reading, data: bytes) -> Any:
    """Choose one of a workspace's objects. A list's matrices have names such as alon$x."""
    within = {
        name: {f"{name}${key}": each for key, each in value.items() if _is_matrix(each)}
        for name, value in objects.items()
        if isinstance(value, dict)
    }
    members = {name: each for found in within.values() for name, each in found.items()}
    matrices = [name for name, value in objects.items() if _is_matrix(value)] or list(members)
    if not matrices:
        raise _no_matrix(data)
    name = reading.choose([*objects, *members], matrices, "object")
    content, *others = within.get(name, {}).values() or [(objects | members)[name]]
    if others:
        choice = f"Choose from {list(within[name])} with {option('sheet')}"
        raise ReadError(f"The list {name!r} holds several matrices. {choice}.")
    return content


def _labelled(matrix: Any) -> Matrix:
    if hasattr(matrix, "Dimnames"):
        from scipy.sparse import csc_array

        shape = tuple(map(int, matrix.Dim))
        checks.fits_in_memory(shape)
        cells, names = csc_array((matrix.x, matrix.i, matrix.p), shape), matrix.Dimnames
    elif hasattr(matrix, "dims"):
        cells, names = matrix.data, [matrix.indexes.get(dimension) for dimension in matrix.dims]
    else:
        cells, names = matrix, [None, None]
    rows, columns = (None if np.ndim(labels) == 0 else list(map(str, labels)) for labels in names)
    return Matrix(limits.dense(cells).values, rows, columns)
