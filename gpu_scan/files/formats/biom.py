"""BIOM tables: observations by samples. Version 1 is JSON, and version 2 is HDF5."""

import json
import re
from typing import Any

import numpy as np

from gpu_scan.files.formats.hdf5 import compressed, strings
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import ReadError, Reading
from gpu_scan.files.tables.table import annotation
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix, coerced


def recognises(source: Source) -> bool:
    if source.store is None:
        return re.match(r'\s*\{\s*"', source.first_lines) is not None
    return {"observation", "sample"} <= set(source.groups)


def read(source: Source, reading: Reading) -> Matrix:
    is_json = source.store is None
    reading.refuse_all_but("BIOM", *["encoding"] * is_json)
    reading.notes.append("labels from its IDs")
    return _json(source.text.whole(), reading) if is_json else _hdf5(source.store, reading)


def _hdf5(store: Any, reading: Reading) -> Matrix:
    rows, columns = (strings(store[name]["ids"]) for name in ("observation", "sample"))
    for axis, name in ("rows", "observation"), ("columns", "sample"):
        for fact, dataset in store[name].get("metadata", {}).items():
            cells = list(map(_joined, strings(dataset)))
            reading.report.annotations[axis][fact] = annotation(cells)
    values = compressed(store["observation/matrix"], (len(rows), len(columns)))
    return Matrix(values, rows, columns, "rows")


def _json(text: str, reading: Reading) -> Matrix:
    from scipy.sparse import coo_array

    table = json.loads(text)
    if not {"rows", "columns", "data", "matrix_type"} <= table.keys():
        raise ReadError("It is JSON, but not a BIOM table. Save the matrix as CSV.")
    shape = len(table["rows"]), len(table["columns"])
    checks.fits_in_memory(shape)
    cells = table["data"]
    if table["matrix_type"] == "sparse":
        rows, columns, values = np.array(cells, np.float64).reshape(-1, 3).T
        cells = coo_array((values, (rows.astype(np.int64), columns.astype(np.int64))), shape)
    values = coerced(cells).values
    if values.shape != shape:
        raise ReadError("Its data do not fit its lists of rows and columns. Write it again.")
    for axis in ("rows", "columns"):
        facts = [line.get("metadata") or {} for line in table[axis]]
        for name in dict.fromkeys(name for known in facts for name in known):
            reading.report.annotations[axis][name] = [_joined(known.get(name)) for known in facts]
    taxa, samples = ([line["id"] for line in table[axis]] for axis in ("rows", "columns"))
    return Matrix(values, taxa, samples, "rows")


def _joined(fact: Any) -> Any:
    """A lineage is stored as a list."""
    return "; ".join(map(str, fact)) if isinstance(fact, list) else fact
