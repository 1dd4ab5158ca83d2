"""Draw null matrices that hold X's own values, on the device where X lies."""

import math
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from gpu_scan._common import Array
from gpu_scan.backends.base import Backend
from gpu_scan.backends.cuda.devices import check_array_code
from gpu_scan.backends.cuda.on_device import free_memory
from gpu_scan.backends.registry import Hardware, host_backend
from gpu_scan.engine.array_code import copying
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.machine import machine_memory
from gpu_scan.inputs.options import Arguments
from gpu_scan.inputs.partition import SCHEMES
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.table import null_for
from gpu_scan.procedures.resolve import checked_design
from gpu_scan.running.residence import Residence
from gpu_scan.search.philox import key_from
from gpu_scan.search.plan import MAX_RESAMPLES, make_plan
from gpu_scan.search.problem import SearchProblem

_SHARE_OF_MEMORY = 0.5
"""The rest is for whatever the caller computes from the batch."""
_CELLS_AT_ONCE, _CELLS_AT_ONCE_ON_A_GPU = 2**18, 2**24


def null_copies(X: Any, count: int, start: int, given: Arguments) -> Array:
    count = checks.whole("n", count, 0, MAX_RESAMPLES)
    start = checks.whole("start", start, 0, MAX_RESAMPLES - count)
    seed, home = checks.seed_from(given["rng"]), Residence.of(X)
    X = home.adopted(X)
    seen = home.run(lambda: _seen_on_the_host(X, given)) if home.on_a_device else X
    matrix, _, options = checked_design(seen, given)
    null = null_for(options)
    is_plain = home.on_a_device or (type(X) in (np.ndarray, np.memmap) and X.dtype.kind in "biuf")
    own = X if is_plain else matrix.values.astype(matrix.dtype)
    return home.run(lambda: _drawn(null, matrix, own, range(start, start + count), seed, home))


def _seen_on_the_host(X: Array, given: Arguments) -> Any:
    """Give zeros for a matrix on a GPU, if its values have no part in how its cells move."""
    if X.ndim == 2 and X.size and given["permute"] in SCHEMES:
        ends = [float(end.astype(np.float64)) for end in (X.min(), X.max())]
        if all(map(math.isfinite, ends)):
            return np.broadcast_to(0.0, X.shape)
    return X


def _drawn(
    null: Null, matrix: Matrix, own: Array, copies: range, seed: int, home: Residence
) -> Array:
    xp, key, plan = home.xp, key_from(seed), make_plan(matrix.shape, (1, 1), 1, 0)
    _refuse_if_too_large(len(copies), own, home)
    if home.device is not None:
        check_array_code(xp, home.device, copying)
    tracing, stack = null.tracing(matrix, key), xp.empty((len(copies), *own.shape), own.dtype)
    tables = {name: xp.asarray(table) for name, table in tracing.tables.items()}
    flat, first = own.ravel(), 1 + plan.search.pilot + copies.start
    step = max(1, (_CELLS_AT_ONCE_ON_A_GPU if home.on_a_device else _CELLS_AT_ONCE) // own.size)
    shared: dict[str, Any] = {"plan": plan, "key": key, "null": null, "tables": tracing.for_draws}
    with ExitStack() as opened:
        backends = [
            opened.enter_context(closing(_backend(SearchProblem(cells=cells, **shared), home)))
            for cells in tracing.tracers
        ]
        for done in range(0, len(copies), step):
            numbers = first + xp.arange(done, min(done + step, len(copies)), dtype=np.int64)
            drawn = [backend.draw(numbers) for backend in backends]
            stack[done : done + step] = flat[null.sources(xp, drawn, tables, numbers, key)]
    return stack


def _backend(problem: SearchProblem, home: Residence) -> Backend:
    if not home.on_a_device:
        return host_backend("auto")(problem)
    return home.hardware_for(Hardware.checked(backend="auto"), None).open(problem)[0]


def _refuse_if_too_large(count: int, own: Array, home: Residence) -> None:
    each, room = own.size * own.dtype.itemsize, machine_memory()
    if home.device is not None:
        room = free_memory(home.xp, home.device)
    if count > 1 and count * each > _SHARE_OF_MEMORY * room:
        most = max(1, int(_SHARE_OF_MEMORY * room / each))
        raise ValueError(
            f"{count:,} null matrices take {count * each / 1e9:,.1f} GB, and there is room for "
            f"{most:,}. Draw them in ranges of at most n={most}, with start= and the same rng."
        )
