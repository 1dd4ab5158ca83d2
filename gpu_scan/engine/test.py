"""One test. `detect`, `find_blocks`, `biclusters`, `calibrate` and the power study all run it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import numpy as np

from gpu_scan._common import Cells, Integers
from gpu_scan.engine.prepared import Prepared, prepare
from gpu_scan.engine.settings import Settings
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.partition import SCHEMES
from gpu_scan.nulls.base import ScannedValues
from gpu_scan.running.blas import one_blas_thread
from gpu_scan.running.progress import Progress
from gpu_scan.running.run import Resources, Run, start_run
from gpu_scan.stats.bound import Bound, scan_bound
from gpu_scan.stats.stopping import ALL_PERMUTATIONS, AtExceedances, StoppingRule
from gpu_scan.stats.tally import CountBins, CountExceedances, NullSample, Reducer, Scale

Purpose = Literal["detect", "find_blocks", "confirm", "calibrate"]
_MANY_CELLS = 10**6
_MIDDLING_CELLS = range(2**17, 2**22)
"""For a larger matrix, the pilot and the guard at once would need too much memory."""
_SCREEN_PILOT, _SCREEN_LENGTH, _SCREEN_EXCEEDANCES = 24, 32, 6
"""A pilot so short would cost the full test 0.03 of power, but it can tell that p is large."""


class PermutationTest:
    """A matrix that has been scanned. While the test is open, its null can be sampled."""

    def __init__(self, prepared: Prepared, run: Run, rotated: bool | None) -> None:
        self.matrix, self.settings = prepared.matrix, prepared.settings
        self.scanned, self.observed = prepared.scanned, run.observe()
        self.backends, self.rotated, self._run = run.backends, rotated, run

    @contextmanager
    def beside_the_pilot(self, *, will_sample: bool) -> Iterator[None]:
        """Let the pilot run during other work, where that is a fair share of the whole call.

        BLAS is held to one thread, since its others would spin on through the permutations.
        """
        if self.matrix.values.size not in _MIDDLING_CELLS:
            yield
            return
        settings = self.settings
        if will_sample and settings.stopping_rule is ALL_PERMUTATIONS and not settings.null.listed:
            self._run.begin_pilot()
        with one_blas_thread():
            yield

    def sample_null(
        self, rule: StoppingRule, *, earlier: Scale | None = None, reusable: bool = False
    ) -> NullSample:
        """Search the pilot, and then permutations until the rule is met or there are none left.

        An `earlier` test's scale may shorten the pilot. A `reusable` sample keeps histograms, so
        that other matrices can be compared with it.
        """
        run, sums = self._run, self.observed.sums
        if count := self.settings.null.listed:
            return NullSample.of_a_list(sums, run.first_sums(count))
        if self.settings.automatic and (sample := self._screened(reusable)):
            return sample
        scale = run.pilot(earlier) if rule.needs_pilot else Scale.centred_on(sums)
        reducer, level = self._reducer(scale, reusable), scale.scores(sums).max()
        met = run.permute(reducer, self.settings.n_resamples, rule, level)
        return NullSample(scale, run.state.null, rule if met else ALL_PERMUTATIONS)

    def _reducer(self, scale: Scale, reusable: bool) -> Reducer:
        return CountBins(scale) if reusable else CountExceedances(self.observed.sums, scale)

    def _screened(self, reusable: bool) -> NullSample | None:
        """Run a rough test inside the pilot, and give its sample if it stops early.

        Its p-value is then large. Every smaller one comes from the full test, so both stay valid.
        """
        rule = AtExceedances(self.settings.options.stop_after or _SCREEN_EXCEEDANCES)
        end = min(_SCREEN_PILOT + _SCREEN_LENGTH, self.settings.plan.pilot)
        first = min(_SCREEN_PILOT, end // 2)
        scale = Scale.from_pilot(self._run.first_sums(first))
        level = scale.scores(self.observed.sums).max()
        for sums in self._run.growing_pilot(end):
            if needed := rule.needed_of(scale.scores(sums[first:]).max(axis=1) >= level, 0):
                tally = self._reducer(scale, reusable)(sums[first:][:needed], np, np.asarray)
                return NullSample(scale, tally, rule)
        return None

    @property
    def pilot_sums(self) -> Integers:
        """The sums of the null matrices that have been searched as the pilot."""
        return self._run.state.pilot.values

    def bound(self) -> Bound | None:
        """Bound the p-value with no permutations, if there is a proof for this null."""
        null, sizes = self.settings.null, self.settings.plan.sizes
        if not null.has_a_bound:
            return None
        cells, missing = self.scanned.grid.cells, np.isnan(self.scanned.values)
        return scan_bound(
            cells, missing, null.partition, sizes, null.options.signs, self.observed.sums
        )

    def batch(self, numbers: Sequence[int], view: int = 0) -> Cells:
        """Draw the null matrices with these numbers, on the integer grid that is searched."""
        return self._run.batch(np.asarray(numbers, np.int64), view)

    def of_other_values(self, scanned: ScannedValues, resources: Resources) -> "PermutationTest":
        """Scan other values on the same grid, to compare them with this test's sample."""
        prepared = Prepared(self.matrix, scanned, self.settings)
        with start_run(
            prepared.problem(with_null=False), 0, replace(resources, checkpoint=None)
        ) as run:
            return PermutationTest(prepared, run, self.rotated)


@contextmanager
def open_test(
    matrix: Matrix,
    settings: Settings,
    resources: Resources,
    purpose: Purpose = "detect",
    *,
    draws: bool = True,
) -> Iterator[PermutationTest]:
    """Prepare and scan the matrix. Unless the test `draws`, its null is not sent to the workers."""
    # The bar opens first, since preparing a large matrix takes seconds.
    with _progress_of(settings, resources, purpose) as progress:
        prepared = prepare(matrix, settings)
        if resources.checkpoint:
            of_a_shape = purpose == "calibrate"
            identity = settings.identity(purpose) if of_a_shape else prepared.identity()
            resources.checkpoint.claim(identity)
        problem = prepared.problem(with_null=draws)
        rotated = bool(problem.line_orders) if settings.plan.is_fast else None
        with start_run(problem, settings.planned, resources, progress) as run:
            yield PermutationTest(prepared, run, rotated)


def _progress_of(settings: Settings, resources: Resources, purpose: Purpose) -> Progress:
    plan, options, shortcuts = settings.plan, settings.options, []
    may_stop_early = settings.stopping_rule.may_stop_early
    if plan.options["sizes"] in (None, "all", "lean"):
        gain = "about twice as fast, or more" if plan.is_coarse else "several times faster"
        shortcuts.append(f"sizes='fast' (--sizes fast) is {gain}")
    if (
        purpose in ("detect", "find_blocks")
        and options.correction == "maxt"
        and not settings.null.listed
    ):
        clear = ", or a clear one" * settings.null.has_a_bound
        auto = f"n_resamples='auto' (--n-resamples auto) ends it early if there is no block{clear}"
        # A caller who gave stop_after has the early stop, and can still gain the bound.
        shortcuts += [auto] * (not settings.automatic and bool(clear or not may_stop_early))
    calibrates = options.permute in SCHEMES and not (options.standardize or options.in_use())
    if purpose == "detect" and calibrates:
        shortcuts.append("one calibration serves the rank tests of all matrices of this shape")
    return Progress(
        resources.progress,
        settings.null.listed or plan.pilot + settings.n_resamples,
        shortcuts=shortcuts,
        may_stop_early=may_stop_early,
        surely_long=math.prod(plan.shape) >= _MANY_CELLS,
    )
