"""Tiny problems that use every part of a backend, and the check of its answers to them."""

import functools
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import product

import numpy as np

from gpu_scan._common import Array, Shape
from gpu_scan.backends.arrays import ArrayBackend
from gpu_scan.backends.base import Backend
from gpu_scan.backends.schedule import null_sums, scan_observed
from gpu_scan.inputs.grid import largest_cell
from gpu_scan.inputs.groups import Groups
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.flips import Flips
from gpu_scan.nulls.margins import Margins
from gpu_scan.nulls.reusable import Family
from gpu_scan.nulls.rotations import Rotations
from gpu_scan.nulls.shuffle import Shuffle, slots
from gpu_scan.search.philox import CELLS, words
from gpu_scan.search.plan import make_plan
from gpu_scan.search.problem import SearchProblem

_KEY = (0x9E3779B1, 0x85EBCA77)

MakeBackend = Callable[[SearchProblem], Backend]


@functools.cache
def probe_problems() -> tuple[SearchProblem, ...]:
    """Ties, gaps and ragged words; a long axis; and each way to draw."""
    drawn = words(np, 37 * 45, 0, 0, CELLS, _KEY).astype(np.int64).reshape(37, 45)
    tied = SearchProblem(
        cells=(drawn % 5 - 2).astype(np.int16),
        plan=make_plan((37, 45), [(3, 20), (4, 20), (3, 33), (4, 33), (37, 2)], 2, 2),
        key=_KEY,
        signs=(1, -1),
        null=Shuffle(Options(permute="columns")),
        tables=slots(Groups("columns"), drawn % 11 > 0),
    )
    long = SearchProblem(
        cells=np.resize(drawn % 60001 - 30000, (3, 2100)).astype(np.int16),
        plan=make_plan((3, 2100), [(2, 700), (2, 1100)], 1, 1),
        key=_KEY,
        null=Family(Options(), "normal"),
        tables={
            "levels": np.arange(-32000, 32000, 1000, dtype=np.int16),
            "cutoffs": np.arange(1, 64, dtype=np.uint64) << np.uint64(58),
        },
    )
    gappy = Matrix(np.where(drawn % 11 > 0, drawn % 2, np.nan)[:7, :6])
    in_strata = Options(permute="flip-rows", row_strata=(0, 1, 0, 1, 1, 0, 1))
    others = []
    for null in Flips(in_strata), Margins(in_strata):
        scanned = null.prepare(gappy, _KEY)
        plan, tables = make_plan(gappy.shape, (3, 2), 1, 0), null.tables(gappy, scanned, _KEY)
        others.append(
            SearchProblem(cells=scanned.grid.cells, plan=plan, key=_KEY, null=null, tables=tables)
        )
    in_strata = Options(row_strata=(0, 1) * 18 + (0,))
    rotations, groups = Rotations.within(Shuffle(in_strata).groups), Shuffle(in_strata).groups
    for cells, in_bytes in (long.cells.ravel()[: drawn.size], False), (drawn % 255 - 127, True):
        cells = cells.astype(np.int16).reshape(drawn.shape)
        tables = rotations.tables(groups, cells, _KEY)
        others.append(
            replace(
                tied, cells=cells, signs=(-1,), null=rotations, tables=tables, in_bytes=in_bytes
            )
        )
    return tied, long, *others


def search_problem(shape: Shape) -> SearchProblem:
    """Ties, both signs, neighbours, few restarts and many, and a limit on steps, at this shape."""
    heights, widths = ({min(length, k) for k in (5, 9)} for length in shape)
    plan = make_plan(shape, sorted(product(heights, widths)), restarts=1, rounds=1)
    restarts, most_steps = plan.restarts.copy(), plan.most_steps.copy()
    restarts[0], most_steps[-1] = 5, 3
    # Most cells are at the top, so that different blocks have the same sum.
    cells = (
        np.resize(words(np, 1009, 0, 0, CELLS, _KEY) % 31, shape).astype(np.int16).clip(0, 6) - 3
    )
    plan = replace(plan, restarts=restarts, most_steps=most_steps)
    return SearchProblem(
        cells=cells * np.int16(largest_cell(shape) // 3), plan=plan, key=_KEY, signs=(1, -1)
    )


def _drawn(backend: Backend) -> list[Array]:
    return [backend.to_host(backend.draw(backend.xp.arange(1, 4, dtype=np.int64)))]


def observed(backend: Backend) -> list[Array]:
    (best,) = scan_observed(backend)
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


def check_draws(make_backend: MakeBackend) -> None:
    check(make_backend, _drawn, *probe_problems())


def check_search(make_backend: MakeBackend, shape: Shape) -> None:
    check(make_backend, observed, search_problem(shape))


def check_against_numpy(make_backend: MakeBackend) -> None:
    check(make_backend, _everything, *probe_problems())
