"""Test for an episode, set its cells aside, and test what is left."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from gpu_scan._common import Floats, warned
from gpu_scan.backends.windows import Windows
from gpu_scan.engine.evidence import Evidence
from gpu_scan.engine.methods import method_for
from gpu_scan.engine.settings import Settings
from gpu_scan.engine.test import PermutationTest
from gpu_scan.guard.flaws import copies, of_copies
from gpu_scan.guard.series import few_shifts, lone_rise, of_totals, series_faults
from gpu_scan.guard.slow_changes import slow_changes, steep_trend
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.design.subjects import units_of
from gpu_scan.inputs.labels.times import times_in
from gpu_scan.inputs.partition import AXES
from gpu_scan.inputs.values.series import residuals
from gpu_scan.inputs.values.transforms import transformed
from gpu_scan.nulls.shifts import Shifts
from gpu_scan.procedures.base import Procedure
from gpu_scan.procedures.conclusion import conclude
from gpu_scan.procedures.request import Request
from gpu_scan.procedures.resolve import checked_design, resources_of
from gpu_scan.results.block import position_of
from gpu_scan.results.data import Details
from gpu_scan.results.result import Result
from gpu_scan.running.blocks_checkpoint import BlocksCheckpoint
from gpu_scan.running.checkpoint import seed_and_search
from gpu_scan.search.plan import make_plan
from gpu_scan.stats.block import BlockPosition, FoundBlock, block_mean
from gpu_scan.stats.episode import outlined

TRANSFORMS = ("normal", "rank", "log", "identity")
_BATCH = 256
_SHARP = 0.75
"""In SDs."""


def _without(matrix: Matrix, block: BlockPosition) -> Matrix:
    values = matrix.values.copy()
    values[block.cells] = np.nan
    return replace(matrix, values=values)


class Episodes(Procedure):
    null: Shifts

    @classmethod
    def of(cls, X: Any, given: Any) -> "Episodes":
        time = checks.choice("time", given["time"], AXES)
        if checks.choice("transform", given["transform"], (None, *TRANSFORMS)) == "identity":
            given = given | {"transform": None}
        matrix, design, options = checked_design(X, given, annotated=True)
        null = Shifts(options)
        times, series = null.by_time(matrix.values).shape
        dated = [axis for axis in AXES if times_in(matrix.labels_on(axis)) is not None]
        if dated == [null.within] and not isinstance(matrix.labels_on(null.within)[0], int):
            raise ValueError(f"The dates of X label its {null.within}. Give time={null.within!r}.")
        if series < 2 or times < 8:
            raise ValueError(
                f"An episode needs at least 2 series and 8 times. With time={time!r}, X has "
                f"{series:,} and {times:,}. Give more, or name the other axis."
            )
        longest = times // 4 if given["longest"] is None else given["longest"]
        longest = checks.whole(
            "longest", longest, 1, times // 2, words="None or a count of times, "
        )
        scan = Windows(null, null.circle(matrix), times, series, longest)
        stored = None if given["checkpoint"] is None else BlocksCheckpoint(given["checkpoint"])
        seed, search = seed_and_search(given["rng"], stored.of_test(0) if stored else None)
        plan = make_plan(matrix.shape, scan.sizes, 1, 0, search)
        settings = Settings(null=null, plan=plan, seed=seed, statistic=scan)
        method = method_for(given["n_resamples"], options, settings.tests)
        # No copy is ever held, so a batch need not shrink as the matrix grows.
        batch = _BATCH if given["batch"] is None else given["batch"]
        tested = matrix, settings, method, resources_of(given | {"batch": batch})
        return cls(Request(matrix, design, units_of(options), *tested, {}, stored))

    def guard(self, test: PermutationTest, of_the_floor: list[str]) -> None:
        names = self.matrix.labels_on(self.null.within)
        found = series_faults(self._in_order(test.scanned.values), self._times, self.null)
        found += of_totals(self._in_order(self.matrix.values), names)
        if copied := copies(self.matrix, self.null.within):
            found.append(of_copies(self.matrix, self.null.within, copied))
        self.caveats += warned(of_the_floor + found)

    def _in_order(self, values: Floats) -> Floats:
        return self.null.by_time(values)[self._order]

    def tests(self) -> Iterator[Result]:
        request, left, set_aside = self.request, self.matrix, list[BlockPosition]()
        self._order, labels = self.null.order(left), left.labels_on(self.null.time)
        self._times = [labels[line] for line in self._order]
        for number in count():
            stored = request.checkpoints.of_test(number) if request.checkpoints else None
            resources = replace(request.resources, checkpoint=stored)
            guard = None if number else self.guard
            evidence = self.method.run(left, self.settings, resources, guard)
            yield (result := self._reported(evidence, tuple(set_aside)))
            if not result.significant:
                return
            set_aside.append(position_of(result.block))
            left = _without(left, set_aside[-1])

    def _doubts(self, found: FoundBlock, evidence: Evidence) -> list[str]:
        """Give the caveats that depend on what the first test found."""
        null, rejected, rest = self.null, evidence.significant, self.matrix
        # A sharp episode is no trend, but a faint one may be no more than a trend's end.
        if rejected and found.position.sign * found.mean > _SHARP:
            rest = _without(rest, found.position)
        table = self._in_order(null.prepare(rest, (0, 0)).values)
        doubts = slow_changes(table, null, rejected=rejected)
        if not rejected:
            return doubts + few_shifts(len(table), table.shape[1], null)
        if null.options.detrend:
            is_logged = null.options.transform == "log"
            values = transformed(rest, null.options, null.partition) if is_logged else rest.values
            return steep_trend(self._in_order(values), null) or doubts
        return doubts

    def _reported(self, evidence: Evidence, set_aside: tuple[BlockPosition, ...]) -> Result:
        null, options, test = self.null, self.null.options, evidence.test
        top, way = evidence.scores.argmax(), 1 if null.time == "rows" else -1
        sign = options.signs[top // len(self.settings.plan.sizes)]
        window = (test.observed.rows, test.observed.columns)[::way][0][top][self._order]
        scores = sign * self._in_order(test.scanned.values)
        given = self._in_order(test.matrix.values)
        plain = sign * residuals(given, options.period, options.detrend)
        longest = int(self.settings.plan.sizes[:, ::way][:, 0].max())
        times, series, score = outlined(scores, plain, window.argmax(), window.sum(), longest)
        rows, columns = (self._order[times], series)[::way]
        block = BlockPosition(np.sort(rows), np.sort(columns), sign)
        found = FoundBlock(block, block_mean(test.scanned.values, block), score)
        if not set_aside:
            self.caveats += warned(self._doubts(found, evidence))
        caveats = list(self.caveats)
        if not evidence.significant:
            names = self.matrix.labels_on(null.within)
            both = ((side * sign * scores, side * sign * plain) for side in options.signs)
            rises = (lone_rise(*tables, names, self._times) for tables in both)
            caveats += next(filter(None, rises), [])
        unknown = np.full(self.matrix.shape[0], np.nan), np.full(self.matrix.shape[1], np.nan)
        details = Details(confidences=unknown, set_aside=set_aside, ranking=(rows, columns))
        return conclude(self.request, evidence, found, caveats, details)
