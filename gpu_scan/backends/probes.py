"""Tiny problems that use every part of a backend, and the check of its answers to them."""

import functools
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from gpu_scan._common import Array, Shape
from gpu_scan.backends.arrays import ArrayBackend
from gpu_scan.backends.base import Backend
from gpu_scan.backends.schedule import null_sums, scan_observed
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import FLIPS, Options
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values.grid import LARGEST_BYTE, largest_cell
from gpu_scan.nulls.adjusted import AdjustedControls
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.controls import Controls
from gpu_scan.nulls.flips import Flips
from gpu_scan.nulls.freedman_lane import FreedmanLane
from gpu_scan.nulls.listing import ListedControls
from gpu_scan.nulls.margins import Margins
from gpu_scan.nulls.reusable import Family
from gpu_scan.nulls.rotations import Rotations
from gpu_scan.nulls.shuffle import Shuffle, slots
from gpu_scan.search.philox import CELLS, words
from gpu_scan.search.plan import make_plan
from gpu_scan.search.problem import ArrayCode, SearchProblem

_KEY = (0x9E3779B1, 0x85EBCA77)
_LONG_AXIS = 512
_STRATA: dict[str, Any] = {
    "row_strata": (0, 1, 0, 1, 1, 0, 1, 1, 0),
    "column_strata": (0, 1, 1, 0, 1) * 9,
}
_CONTROLS, _AGES = (True, True, False) * 3, (31.0, 58.0, 44.0, 70.0, 25.0, 49.0, 63.0, 37.0, 52.0)
_ADJUSTED = Options(control_rows=_CONTROLS, covariates=(("age", _AGES),))

MakeBackend = Callable[[SearchProblem], Backend]


def _random_cells() -> Array:
    return words(np, 37 * 45, 0, 0, CELLS, _KEY).astype(np.int64).reshape(37, 45)


def _tied() -> SearchProblem:
    """Ties, gaps and ragged words."""
    cells = _random_cells()
    return SearchProblem(
        cells=(cells % 5 - 2).astype(np.int16),
        plan=make_plan((37, 45), [(3, 20), (4, 20), (3, 33), (4, 33), (37, 2)], 2, 2),
        key=_KEY,
        signs=(1, -1),
        null=Shuffle(Options(permute="columns")),
        tables=slots(Partition("columns"), cells % 11 > 0),
    )


def _long() -> SearchProblem:
    return SearchProblem(
        cells=np.resize(_random_cells() % 60001 - 30000, (3, 2100)).astype(np.int16),
        plan=make_plan((3, 2100), [(2, 700), (2, 1100)], 1, 1),
        key=_KEY,
        null=Family(Options(), "normal"),
        tables={
            "levels": np.arange(-32000, 32000, 1000, dtype=np.int16),
            "cutoffs": np.arange(1, 64, dtype=np.uint64) << np.uint64(58),
        },
    )


def _with_gaps(null: Null, levels: int = 9) -> SearchProblem:
    values = _random_cells()[: len(_STRATA["row_strata"])]
    matrix = Matrix(np.where(values % 11 > 0, values % levels, np.nan))
    (cells, tables), *further = (
        (null.searched(view.grid.cells), null.tables(matrix, view, _KEY))
        for view in null.prepare(matrix, _KEY).views
    )
    plan = make_plan(cells.shape, (3, 2), 1, 0)
    return SearchProblem(
        cells=cells, plan=plan, key=_KEY, null=null, tables=tables, further_views=tuple(further)
    )


def _of_samples(kind: type[Null], by_row: Options, by_column: Options) -> list[SearchProblem]:
    return [
        _with_gaps(kind(replace(options, **{name: _STRATA[name]})))
        for options, name in zip((by_row, by_column), _STRATA, strict=True)
    ]


def _rotated(permute: str, largest: int) -> SearchProblem:
    partition = Shuffle(Options(permute=permute, row_strata=(0, 1) * 18 + (0,))).partition
    null, cells = Rotations.within(partition), _random_cells() % (2 * largest + 1) - largest
    tables = null.tables(partition, cells.astype(np.int16), _KEY)
    return replace(
        _tied(),
        cells=cells.astype(np.int16),
        signs=(-1,),
        null=null,
        tables=tables,
        in_bytes=largest <= LARGEST_BYTE,
    )


_PROBES: dict[str | None, Callable[[], list[SearchProblem]]] = {
    "shuffle": lambda: [_tied()],
    "sample": lambda: [_long()],
    "flips": lambda: _of_samples(Flips, *(Options(permute=p, decorrelate=True) for p in FLIPS)),
    "cases": lambda: _of_samples(
        Controls,
        Options(control_rows=_CONTROLS),
        Options(control_columns=(True, False, False) * 15),
    ),
    "listed": lambda: [_with_gaps(ListedControls(Options(control_rows=_CONTROLS)))],
    "odds": lambda: [_with_gaps(AdjustedControls(_ADJUSTED))],
    "residuals": lambda: [_with_gaps(FreedmanLane(_ADJUSTED))],
    "curveball": lambda: [_with_gaps(Margins(Options(permute="margins", **_STRATA)), levels=2)],
    "rotations": lambda: [_rotated("all", 30000), _rotated("columns", LARGEST_BYTE)],
}


@functools.cache
def probe_problems(*kernels: str | None) -> tuple[SearchProblem, ...]:
    """For the nulls that these kernels draw, or for all."""
    return tuple(problem for name in kernels or _PROBES for problem in _PROBES.get(name, list)())


def search_problem(shape: Shape, most_restarts: int = 5, in_bytes: bool = False) -> SearchProblem:
    """Ties, both signs, neighbours, few restarts and many, and a limit on steps, at this shape."""
    heights, widths = ({min(length, k) for k in (5, 9)} for length in shape)
    # A fifth size makes more tasks than a block has teams. On a long axis it is large, so that it
    # changes more lines than a team's list holds, and its sums are seldom tied.
    fifth = tuple(-(-3 * length // 4) if max(shape) > _LONG_AXIS else 1 for length in shape)
    plan = make_plan(shape, [*sorted(product(heights, widths)), fifth], restarts=1, rounds=1)
    restarts, most_steps = plan.restarts.copy(), plan.most_steps.copy()
    restarts[0], most_steps[-2:] = most_restarts, 3
    # Most cells are at the top, so that different blocks have the same sum.
    cells = (
        np.resize(words(np, 1009, 0, 0, CELLS, _KEY) % 31, shape).astype(np.int16).clip(0, 6) - 3
    )
    plan = replace(plan, restarts=restarts, most_steps=most_steps)
    cells *= np.int16((LARGEST_BYTE if in_bytes else largest_cell(shape)) // 3)
    return SearchProblem(cells=cells, plan=plan, key=_KEY, signs=(1, -1), in_bytes=in_bytes)


def drawn(backend: Backend) -> list[Array]:
    numbers = backend.xp.arange(1, 4, dtype=np.int64)
    return [backend.to_host(backend.draw(numbers, view)) for view in range(len(backend.views))]


def observed(backend: Backend) -> list[Array]:
    best = scan_observed(backend)
    return [best.sums, best.rows, best.columns]


def _everything(backend: Backend) -> list[Array]:
    return [*observed(backend), backend.to_host(null_sums(backend, 1, 4))]


def check(
    make_backend: MakeBackend, answers: Callable[[Backend], list[Array]], *problems: SearchProblem
) -> None:
    """Raise unless the backend gives exactly NumPy's answers."""
    for problem in problems:
        with closing(make_backend(problem)) as backend, backend.activated():
            given = answers(backend)
        if not all(map(np.array_equal, answers(ArrayBackend(problem)), given)):
            raise RuntimeError("its answers on a test problem differ from NumPy's")


def check_array_code(cupy: Any, sample: ArrayCode) -> None:
    given = (a if isinstance(a, np.ndarray) else cupy.asnumpy(a) for a in sample(cupy))
    if not all(map(np.array_equal, sample(np), given)):
        raise RuntimeError("its answers on a test problem differ from NumPy's")


def check_draws(make_backend: MakeBackend, *kernels: str | None) -> None:
    check(make_backend, drawn, *probe_problems(*kernels))


def check_search(
    make_backend: MakeBackend, shape: Shape, most_restarts: int = 5, in_bytes: bool = False
) -> None:
    check(make_backend, observed, search_problem(shape, most_restarts, in_bytes))


def check_against_numpy(make_backend: MakeBackend) -> None:
    check(make_backend, _everything, *probe_problems())
