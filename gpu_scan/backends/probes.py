"""Tiny problems that use every part of a backend, and the check of its answers to them."""

import functools
from collections.abc import Callable

import numpy as np

from gpu_scan._common import Array
from gpu_scan.backends.arrays import ArrayBackend
from gpu_scan.backends.base import Backend
from gpu_scan.backends.schedule import null_sums, scan_observed
from gpu_scan.inputs.groups import Groups
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.flips import Flips
from gpu_scan.nulls.margins import Margins
from gpu_scan.nulls.reusable import Family
from gpu_scan.nulls.shuffle import Shuffle, slots
from gpu_scan.search.philox import CELLS, words
from gpu_scan.search.plan import make_plan
from gpu_scan.search.problem import Problem


@functools.cache
def probe_problems() -> tuple[Problem, ...]:
    """Ties, gaps and ragged words; an axis too long for shared memory; and each way to draw."""
    key = (0x9E3779B1, 0x85EBCA77)
    drawn = words(np, 37 * 45, 0, 0, CELLS, key).astype(np.int64).reshape(37, 45)
    tied = Problem(
        cells=(drawn % 5 - 2).astype(np.int16),
        plan=make_plan((37, 45), [(3, 20), (4, 20), (3, 33), (4, 33), (37, 2)], 2, 2),
        key=key,
        signs=(1, -1),
        null=Shuffle(Options(permute="columns")),
        tables=slots(Groups("columns"), drawn % 11 > 0),
    )
    long = Problem(
        cells=np.resize(drawn % 60001 - 30000, (3, 2100)).astype(np.int16),
        plan=make_plan((3, 2100), [(2, 700), (2, 1100)], 1, 1),
        key=key,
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
        scanned = null.prepare(gappy, key)
        plan, tables = make_plan(gappy.shape, (3, 2), 1, 0), null.tables(gappy, scanned, key)
        others.append(
            Problem(cells=scanned.grid.cells, plan=plan, key=key, null=null, tables=tables)
        )
    return tied, long, *others


def _answers(backend: Backend) -> list[Array]:
    with backend.activated():
        (best,) = scan_observed(backend)
        return [best.sums, best.rows, best.columns, backend.to_host(null_sums(backend, 1, 4))]


def check_against_numpy(make_backend: Callable[[Problem], Backend]) -> None:
    """Raise unless the backend gives exactly NumPy's answers."""
    for problem in probe_problems():
        expected, given = _answers(ArrayBackend(problem)), _answers(make_backend(problem))
        if not all(map(np.array_equal, expected, given)):
            raise RuntimeError("its answers on a test problem differ from NumPy's")
