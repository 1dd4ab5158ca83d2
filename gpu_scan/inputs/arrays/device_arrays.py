"""Array operations that CuPy can get wrong in silence. Each serves NumPy too."""

import re
from typing import Any

import numpy as np

from gpu_scan._common import Array

_FIRST_SAFE_SORT = (14, 1)
"""Before this version, a sort that cannot get its workspace raises nothing (cupy/cupy 9894)."""
_SIGN, _EXPONENT, _FRACTION = -(2**31), 0xFF << 23, 2**23 - 1
"""The bits of a float32, read as an int32."""


def _sorts_safely(xp: Any) -> bool:
    version = re.findall(r"\d+", getattr(xp, "__version__", ""))
    return xp is np or tuple(map(int, version[:2])) >= _FIRST_SAFE_SORT


def _raise_if(faults: Array) -> None:
    """A MemoryError makes a run halve its batch, and try again."""
    if int(faults):
        raise MemoryError("CuPy had no room to sort. Free some GPU memory, or use CuPy 14.1.")


def sorted_rows(xp: Any, table: Array) -> Array:
    """Sort each row of a table of 64-bit numbers, none of them NaN."""
    ordered = xp.sort(table, axis=1)
    if not _sorts_safely(xp):
        # Sums of the bits wrap round, and so are the same in any order. Adding 0 turns -0 into 0.
        before, after = (
            xp.ascontiguousarray(a + 0).view(np.int64).sum(axis=1) for a in (table, ordered)
        )
        _raise_if((ordered[:, 1:] < ordered[:, :-1]).sum() + (before != after).sum())
    return ordered


def stable_order(xp: Any, table: Array, *, has_ties: bool = True) -> Array:
    """Give the places that sort each row, with the lowest place first among equal values."""
    # CuPy's sort is always stable. NumPy's stable one is slow, and only ties need it.
    order = table.argsort(axis=1, kind="stable") if xp is np and has_ties else table.argsort(axis=1)
    if not _sorts_safely(xp):
        length = table.shape[1]
        _raise_if(((order < 0) | (order >= length)).sum())
        values = table.ravel().take(order + xp.arange(0, table.size, length)[:, None])
        tied = (values[:, 1:] == values[:, :-1]) & (order[:, 1:] > order[:, :-1])
        _raise_if((~((values[:, 1:] > values[:, :-1]) | tied)).sum())
    return order


def as_float64(xp: Any, values: Array) -> Array:
    """Widen exactly. CuPy compiles with -ftz=true, which would make a subnormal float32 0."""
    wide = xp.ascontiguousarray(values, np.float64)
    if xp is np or values.dtype != np.float32:
        return wide
    bits = xp.ascontiguousarray(values).view(np.int32)
    tiny = (bits & _FRACTION).astype(np.float64) * 2.0**-149
    return xp.where(bits & _EXPONENT == 0, xp.where(bits & _SIGN == 0, tiny, -tiny), wide)
