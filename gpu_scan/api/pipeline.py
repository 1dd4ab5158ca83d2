"""The one test: prepare, observe, and sample the null.

`detect`, `find_blocks`, `calibrate` and the power study all call `run_test`. They differ in how
they sample the null, and in what they make of the outcome.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gpu_scan.api.settings import Settings
from gpu_scan.backends.schedule import BestBySize
from gpu_scan.inputs.groups import SCHEMES
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.nulls.base import ScannedValues
from gpu_scan.nulls.rotations import Rotations, line_orders
from gpu_scan.running.checkpoint import digest
from gpu_scan.running.progress import Progress
from gpu_scan.running.run import Resources, Run, start_run
from gpu_scan.running.versions import Record
from gpu_scan.search import fast
from gpu_scan.search.problem import SearchProblem
from gpu_scan.stats.tally import CountBins, CountExceedances, NullSample, Reducer, Scale

_MANY_CELLS = 10**6

Sample = TypeVar("Sample")


@dataclass(frozen=True, eq=False)
class PreparedTest:
    matrix: Matrix
    """As it was given."""
    scanned: ScannedValues
    settings: Settings

    @property
    def rotations(self) -> Rotations | None:
        settings = self.settings
        return settings.null.rotations(self.matrix, self.scanned) if settings.plan.is_fast else None

    @property
    def rotated(self) -> bool | None:
        return bool(self.rotations) if self.settings.plan.is_fast else None

    def problem(self, *, with_null: bool = True) -> SearchProblem:
        null, key, plan = self.settings.null, self.settings.key, self.settings.plan
        shared: dict[str, Any] = {"plan": plan, "key": key, "signs": null.options.signs}
        shared["in_bytes"] = all(view.grid.in_bytes for view in self.scanned.views)
        if with_null and (rotations := self.rotations):
            orders = line_orders(null.groups, plan.shape, key)
            cells = self.scanned.grid.cells[np.ix_(*orders)]
            tables = rotations.tables(null.groups, cells, key)
            return SearchProblem(
                cells=cells, null=rotations, tables=tables, line_orders=orders, **shared
            )
        (cells, tables), *further = (
            (
                null.searched(view.grid.cells),
                null.tables(self.matrix, view, key) if with_null else {},
            )
            for view in self.scanned.views
        )
        return SearchProblem(
            cells=cells,
            null=null if with_null else None,
            tables=tables,
            further_views=tuple(further),
            **shared,
        )


@dataclass(frozen=True, eq=False)
class Observed:
    """A test whose own matrix has been searched. Its run is open while the null is sampled."""

    prepared: PreparedTest
    best: BestBySize
    run: Run


def prepare(matrix: Matrix, settings: Settings) -> PreparedTest:
    scanned = settings.null.prepare(matrix, settings.key)
    if settings.plan.is_fast and math.prod(settings.plan.shape) >= fast.FEWEST_CELLS_FOR_BYTES:
        scanned = settings.null.in_bytes(scanned)
    return PreparedTest(matrix, scanned, settings)


def _progress_of(settings: Settings, resources: Resources, function: str) -> Progress:
    """Opened before the matrix is prepared, which may itself take seconds."""
    plan, options, shortcuts = settings.plan, settings.options, []
    if plan.options["sizes"] in (None, "all", "lean"):
        gain = "about twice as fast, or more" if plan.is_lean else "several times faster"
        shortcuts.append(f"sizes='fast' (--sizes fast) is {gain}")
    if (
        function not in ("calibrate", "confirm")
        and options.correction == "maxt"
        and not options.stop_after
    ):
        shortcuts.append("stop_after=20 (--stop-after 20) ends it early if there is no block")
    plain = not (
        options.standardize or options.row_strata or options.column_strata or options.controls
    )
    if function == "detect" and plain and options.permute in SCHEMES:
        shortcuts.append("one calibration serves the rank tests of all matrices of this shape")
    return Progress(
        resources.progress,
        plan.pilot + settings.n_resamples,
        shortcuts=shortcuts,
        may_stop_early=options.stop_after is not None,
        surely_long=math.prod(plan.shape) >= _MANY_CELLS,
    )


def permutations(test: Observed, earlier: Scale | None = None) -> NullSample:
    """The usual way to sample the null. It may borrow from an earlier test's pilot."""
    scale = test.run.pilot(earlier)
    return _sampled(test, scale, CountExceedances(test.best.sums, scale))


def reusable_permutations(test: Observed) -> NullSample:
    """A sample that other matrices can be compared with too."""
    scale = test.run.pilot()
    return _sampled(test, scale, CountBins(scale))


def _sampled(test: Observed, scale: Scale, reducer: Reducer) -> NullSample:
    run, settings, observed = test.run, test.prepared.settings, test.best.sums
    stopped_early = run.permute(
        reducer,
        settings.n_resamples,
        stop_after=settings.options.stop_after,
        level=scale.scores(observed).max(),
    )
    return NullSample(scale, run.state.null, stopped_early)


def run_test(
    matrix: Matrix,
    settings: Settings,
    resources: Resources,
    sample_null: Callable[[Observed], Sample],
    *,
    function: str = "detect",
    draws: bool = True,
) -> tuple[Observed, Sample]:
    """`function` is the public one that asks. Without `draws`, the null is not sent to workers."""
    with _progress_of(settings, resources, function) as progress:
        prepared = prepare(matrix, settings)
        if resources.checkpoint:
            resources.checkpoint.claim(_identity(prepared, function))
        problem = prepared.problem(with_null=draws)
        with start_run(problem, settings.n_resamples, resources, progress) as run:
            test = Observed(prepared, run.observe(), run)
            return test, sample_null(test)


def observed_alone(prepared: PreparedTest, resources: Resources) -> Observed:
    """The search of one matrix, whose null has been sampled already."""
    with start_run(
        prepared.problem(with_null=False), 0, replace(resources, checkpoint=None)
    ) as run:
        return Observed(prepared, run.observe(), run)


def _identity(prepared: PreparedTest, function: str) -> Record:
    if function == "calibrate":
        return prepared.settings.identity(function)
    values, options = prepared.scanned.values, prepared.settings.options
    # The integers and the gaps are all that the tally depends on, and the range gives the units.
    # Single precision hides the last-bit differences between two machines' logarithms.
    fractions, exponents = np.frexp([np.nanmin(values), np.nanmax(values)])
    units = fractions.astype(np.float32), exponents.astype(np.int64)
    return prepared.settings.identity(
        "detect",
        correction=options.correction,
        nan_policy=options.nan_policy,
        stop_after=options.stop_after,
        data=digest(
            *(view.grid.cells for view in prepared.scanned.views), np.isnan(values), *units
        ),
    )
