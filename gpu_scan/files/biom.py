"""BIOM tables: observations by samples. Version 1 is JSON, and version 2 is HDF5."""

import json
from typing import Any

import numpy as np

from gpu_scan.files.reading import ReadError, Reading
from gpu_scan.inputs import checks
from gpu_scan.inputs.matrix import Matrix, coerced


def read_json(text: str, reading: Reading) -> Matrix:
    from scipy.sparse import coo_array

    reading.refuse_all_but("BIOM", "encoding")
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
            reading.report.annotations[axis][name] = [joined(known.get(name)) for known in facts]
    reading.notes.append("labels from its IDs")
    taxa, samples = ([line["id"] for line in table[axis]] for axis in ("rows", "columns"))
    return Matrix(values, taxa, samples, "rows")


def joined(fact: Any) -> Any:
    """A lineage is stored as a list."""
    return "; ".join(map(str, fact)) if isinstance(fact, list) else fact
