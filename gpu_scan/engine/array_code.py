"""Small samples of the array code that a call runs on a GPU, beside the draw and the search.

The self-check runs each with NumPy and with CuPy, and their answers must be equal.
"""

from typing import Any

import numpy as np

from gpu_scan._common import Array
from gpu_scan.backends.block_sums import batched_sums, packed, unpacked
from gpu_scan.inputs.arrays.device_arrays import as_float64
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.values.stack_grid import to_grids
from gpu_scan.nulls.reusable import Reusable
from gpu_scan.nulls.shuffle import shuffled_slots
from gpu_scan.nulls.table import reusable_null
from gpu_scan.search.philox import CELLS, words
from gpu_scan.stats.tally import Scale

_KEY, _SHAPE = (0x9E3779B1, 0x85EBCA77), (5, 37)


def _stack(xp: Any) -> Array:
    """Give matrices of fractions, of ties, and of subnormal floats with one large one."""
    bits = words(np, _SHAPE[0] * _SHAPE[1], 0, 0, CELLS, _KEY).reshape(_SHAPE)
    tiny = np.where(bits == bits.max(), 1.0, (bits % 99 - 49.0) * 2.0**-140)
    return as_float64(xp, xp.asarray(np.array([bits / 2**31 - 1, bits % 5, tiny], np.float32)))


def _on_the_host(array: Array) -> Array:
    return array if isinstance(array, np.ndarray) else array.get()


def rounding(xp: Any) -> list[Array]:
    stack = _stack(xp)
    flat = stack.reshape(len(stack), -1)
    ends = _on_the_host(xp.stack([flat.min(axis=1), flat.max(axis=1)]))
    return list(to_grids(xp, _on_the_host, stack, ends, xp.empty((2, *flat.shape), np.float64)))


def summing(xp: Any) -> list[Array]:
    """This alone needs cuBLAS."""
    stack = _stack(xp)
    rows, columns = packed(xp, stack.swapaxes(1, 2)[:, :2] > 0), packed(xp, stack[:, :2] > 0)
    return [batched_sums(xp, stack, rows, columns), unpacked(xp, columns, _SHAPE[1])]


def _prepared_for(xp: Any, null: Reusable) -> list[Array]:
    cells = null.prepare(null.stand_in(_SHAPE), _KEY).grid.cells
    tables = {name: xp.asarray(table) for name, table in null.stack_tables(cells, _KEY).items()}
    return [null.stack_cells(xp, _stack(xp), tables)]


def ranking(xp: Any) -> list[Array]:
    return _prepared_for(xp, reusable_null("rank", Options()))


def standardising(xp: Any) -> list[Array]:
    return _prepared_for(xp, reusable_null("normal", Options()))


def copying(xp: Any) -> list[Array]:
    group_start = xp.asarray(np.repeat([0, 20], 20).astype(np.int32))
    slots = shuffled_slots(xp, xp.arange(3, dtype=np.int64), group_start, _KEY)
    return [_stack(xp).ravel()[slots]]


def tallying(xp: Any) -> list[Array]:
    sums = words(np, 7, 0, np.arange(5), CELLS, _KEY).astype(np.int64) << 8
    scale, on_the_device = Scale.from_pilot(sums), xp.asarray(sums)
    reached = (on_the_device >= on_the_device[0]).sum(axis=0)
    return [reached, scale.scores(on_the_device, xp).max(axis=1), scale.bins(on_the_device, xp)]
