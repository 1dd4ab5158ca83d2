"""What the formats that hold sparse arrays share."""

from typing import Any

from gpu_scan.inputs.arrays.matrix import Matrix, coerced


def dense(cells: Any) -> Matrix:
    """SciPy trusts a sparse matrix's indices, and a damaged file's would lead outside it."""
    if hasattr(cells, "check_format"):
        cells.check_format(full_check=True)
    return coerced(cells)
