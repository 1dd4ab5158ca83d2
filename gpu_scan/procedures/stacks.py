"""Scan every matrix of a stack, or test each against a calibration, a batch at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpu_scan._common import Array, Floats, Mask, warn
from gpu_scan._console import listed
from gpu_scan.backends.base import Backend
from gpu_scan.engine.array_code import ranking, rounding, standardising, summing
from gpu_scan.engine.prepared import prepare
from gpu_scan.engine.settings import Settings
from gpu_scan.engine.stored_null import StoredNull
from gpu_scan.guard.advice import misfit
from gpu_scan.inputs.arrays.libraries import is_instance
from gpu_scan.inputs.arrays.matrix import Matrix, as_matrix
from gpu_scan.inputs.arrays.stacks import Stack, as_stack, in_matrix, is_stack
from gpu_scan.inputs.machine import exceeds_memory
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values.grid import coarse_grid_caveat, coarseness, to_grid
from gpu_scan.inputs.values.stack_grid import to_grids
from gpu_scan.inputs.values.transforms import standardized
from gpu_scan.nulls.reusable import Reusable
from gpu_scan.results.scanned_blocks import Blocks
from gpu_scan.running.residence import Residence
from gpu_scan.running.run import Resources
from gpu_scan.running.stacks import map_stack, matrix_of
from gpu_scan.search.philox import key_from
from gpu_scan.search.plan import Plan
from gpu_scan.search.problem import SearchProblem
from gpu_scan.stats.locate import corners, locate
from gpu_scan.stats.tally import Scale

_GUARDED = 3
"""How many evenly spaced matrices the guard checks. It is slower than a scan, so it sees few."""

_LARGE = 2**18


def located_stack(X: Any) -> Stack:
    """Take a stack as it is, or make one of a single matrix."""
    home = Residence.of(X := X.data if is_instance(X, "xarray", "DataArray") and X.ndim == 3 else X)
    X = home.adopted(X)
    if is_stack(X):
        return as_stack(X)
    alone = home.run(
        lambda: X[None] if home.on_a_device and X.ndim == 2 else as_matrix(X).values[None]
    )
    return replace(as_stack(alone), is_one_matrix=True)


def scan_stack(
    stack: Stack, plan: Plan, signs: tuple[int, ...], seed: int, resources: Resources
) -> tuple[Floats, Blocks]:
    """Give the best sums and blocks, with no axis of matrices if the caller gave just one."""
    each = len(plan.sizes) * (9 + sum(4 * -(-length // 32) for length in plan.shape))
    # Joining the pieces holds them twice.
    if exceeds_memory(2 * each * stack.count):
        raise ValueError(
            f"The blocks of {stack.count:,} matrices at {len(plan.sizes):,} sizes take "
            f"{each * stack.count / 1e9:,.1f} GB, too much to hold. Scan the stack in parts, with "
            "the same rng, or use fewer sizes."
        )
    blank = np.zeros(plan.shape, np.int16)
    problem = SearchProblem(
        cells=blank, plan=plan, key=key_from(seed), signs=signs, array_code=(rounding, summing)
    )
    blurred, *found = map_stack(_scan_batch, stack, problem, resources)
    if blurred.any():
        which = f"In matrix {listed(np.flatnonzero(blurred).tolist())} of the stack: "
        warn(which * (not stack.is_one_matrix) + coarse_grid_caveat("all"))
    home = Residence.of(stack.source)
    if stack.is_one_matrix:
        found = home.run(lambda: [array[0] for array in found])
    statistics, sides, rows, columns = found
    return statistics, Blocks(sides, (home.holding(rows), home.holding(columns)), plan.shape)


def _scan_batch(backend: Backend, values: Array, first: int) -> tuple[Array, ...]:
    xp, signs = backend.xp, backend.problem.signs
    cells, blurred = _rounded(backend, values, _finite_ends(backend, values, first))
    state = backend.search_as_observed(cells, signs[0])
    members, sides = backend.packed_members(state), np.full(state.sums.shape, signs[0], np.int8)
    if len(signs) > 1:
        low = backend.search_as_observed(cells, -1)
        # Of the high block and the low one, keep that whose mean is further from the matrix's.
        total = cells.reshape(len(cells), -1).sum(axis=1, dtype=np.int64)[:, None]
        shares = xp.asarray(2 * backend.plan.sizes.prod(axis=1) / backend.problem.cells.size)
        lower = state.sums - low.sums < total * shares
        pairs = zip(backend.packed_members(low), members, strict=True)
        members = [xp.where(lower[..., None], *pair) for pair in pairs]
        sides[backend.to_host(lower)] = -1
    return blurred, backend.to_host(backend.block_sums(values, *members)), sides, *members


def _rounded(backend: Backend, values: Array, ends: Floats) -> tuple[Array, Mask]:
    """Round a batch as `to_grids` does. On a CPU, a large matrix is quicker alone, in pieces."""
    if backend.xp is not np or values[0].size < _LARGE:
        room = backend.room_to_round(len(values))
        return to_grids(backend.xp, backend.to_host, values, ends, room)
    grids = list(map(to_grid, values))
    blurred = [bool(coarseness(*pair, Partition())) for pair in zip(values, grids, strict=True)]
    return np.stack([grid.cells for grid in grids]), np.array(blurred)


def _finite_ends(backend: Backend, values: Array, first: int) -> Floats:
    flat = values.reshape(len(values), -1)
    ends = backend.to_host(backend.xp.stack([flat.min(axis=1), flat.max(axis=1)]))
    _refuse(~np.isfinite(ends).all(axis=0), as_matrix, backend, values, first)
    return ends


def _refuse(
    faulty: Mask, check: Callable[[Floats], Any], backend: Backend, values: Array, first: int
) -> None:
    """Have the check of one matrix raise its own error for the first that is faulty."""
    for place in np.flatnonzero(faulty).tolist():
        in_matrix(first + place, check, backend.to_host(values[place]))


def pvalues_of_stack(
    stack: Stack, stored: StoredNull, settings: Settings, resources: Resources
) -> Array:
    null, shape = settings.null, settings.plan.shape
    assert isinstance(null, Reusable)
    if stack.is_one_matrix:
        raise ValueError(
            "stack must be 3-D, with a matrix in each place of its first axis. For one matrix, "
            "use detect(X, calibration=...)."
        )
    if stack.shape != shape:
        raise ValueError(
            f"The stack's matrices have shape {stack.shape}, but the calibration is for shape "
            f"{shape}. Make one with calibrate({stack.shape})."
        )
    problem = prepare(null.stand_in(shape), settings).problem(with_null=False)
    problem = replace(problem, array_code=(ranking, standardising))
    problem.tables.update(null.stack_tables(problem.cells, settings.key))
    job = partial(_top_scores, null, stored.sample.scale)
    (scores,) = map_stack(job, stack, problem, resources)
    _warn_of_misfits(stack, settings, resources.client)
    return Residence.of(stack.source).holding(stored.sample.pvalues_of(scores))


def _top_scores(
    null: Reusable, scale: Scale, backend: Backend, values: Array, first: int
) -> tuple[Array, ...]:
    xp = backend.xp
    _finite_ends(backend, values, first)
    if (impossible := null.impossible_in(xp, values)) is not None:
        check = partial(_prepared_alone, null)
        _refuse(backend.to_host(impossible), check, backend, values, first)
    cells = null.stack_cells(xp, values, backend.tables)
    sums = [backend.search_as_observed(cells, sign).sums for sign in backend.problem.signs]
    return (backend.to_host(scale.scores(xp.concatenate(sums, axis=1), xp).max(axis=1)),)


def _prepared_alone(null: Reusable, values: Floats) -> None:
    null.prepare(Matrix(values), (0, 0))


def _warn_of_misfits(stack: Stack, settings: Settings, client: Any) -> None:
    """Warn if the null plainly fails to fit most of a few matrices."""
    null, signs = settings.null, settings.options.signs
    chosen = np.unique(np.linspace(0, stack.count - 1, _GUARDED).astype(int)).tolist()
    misfits: list[int] = []
    for looked, index in enumerate(chosen, 1):
        matrix = Matrix(matrix_of(stack, index, client))
        scanned = null.prepare(matrix, settings.key)
        standard = standardized(scanned.values)
        block = locate(standard, signs, *corners(standard, signs))
        if caveats := null.caveats(matrix, scanned) + misfit(matrix, standard, block, null):
            misfits.append(index)
        if 2 * len(misfits) > len(chosen):
            warn(
                f"The calibration does not fit matrix {listed(misfits)} of the stack, and "
                f"may fit none. For matrix {index}, detect would say: {' '.join(caveats)}"
            )
        if 2 * max(len(misfits), looked - len(misfits)) > len(chosen):
            return
