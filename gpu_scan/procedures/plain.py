"""Test the whole matrix, set the block's cells aside, and test what is left."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpu_scan._common import Floats, using_threads
from gpu_scan.engine.test import PermutationTest, open_test
from gpu_scan.guard.advice import misfit
from gpu_scan.inputs.transforms import standardized, standardizer
from gpu_scan.nulls.samples import OfSamples
from gpu_scan.procedures.base import Procedure
from gpu_scan.procedures.outcome import Outcome
from gpu_scan.results.data import Details
from gpu_scan.results.result import Result
from gpu_scan.stats.block import NO_BLOCK, BlockPosition, FoundBlock, block_mean
from gpu_scan.stats.later_blocks import Located, Remainder
from gpu_scan.stats.locate import locate, put_on_a_grid
from gpu_scan.stats.support import around_the_reason, scored, supported, unless_artefact
from gpu_scan.stats.tally import Scale


class Plain(Procedure):
    """The block is the summit of the LAS score, unless that is not why the test rejected."""

    def tests(self) -> Iterator[Result]:
        threads = self.request.resources.hardware.threads
        with using_threads(threads):
            result, located, outcome = self._first_test()
        yield result
        remainder, number = Remainder(outcome.scanned.values), 1
        scale = outcome.sample.scale if outcome.sample else None
        del outcome
        remainder.take_first(located)
        while result.significant and not remainder.taken.all():
            with using_threads(threads):
                result, scale = self._later_test(number, remainder, scale)
            number += 1
            yield result

    def _first_test(self) -> tuple[Result, Located, Outcome]:
        request, settings, stored = self.request, self.settings, self.request.calibration
        with open_test(
            self.matrix, settings, request.resources, request.purpose, draws=not stored
        ) as test:
            bound = test.bound()
            if not (settled := settings.automatic and Outcome(test, None, bound).rejects):
                self.doubt_the_floor()
            # Every doubt is voiced before the permutations, which may take hours.
            caveats = self.doubts_of_the_design(test)
            with test.beside_the_pilot(will_sample=not stored):
                standard, summit = self.first_look(test)
                self.voice(caveats + misfit(self.matrix, standard, summit, settings.null))
            sample = stored.sample if stored else None
            if not (stored or settled):
                sample = test.sample_null(settings.stopping_rule)
        outcome = Outcome(test, sample, bound)
        located = self.locate_first(outcome, standard, summit)
        del standard
        mean = block_mean(outcome.scanned.values, located.block, outcome.scanned.grid.centre)
        found = FoundBlock(located.block, mean, located.score)
        return self.report(outcome, found, Details()), located, outcome

    def _later_test(
        self, number: int, remainder: Remainder, scale: Scale | None
    ) -> tuple[Result, Scale]:
        request, details = self.request, Details(set_aside=tuple(remainder.set_aside))
        part = request.stored.of_test(number) if request.stored else None
        resources = replace(request.resources, checkpoint=part)
        left = replace(self.matrix, values=np.where(remainder.taken, np.nan, self.matrix.values))
        with open_test(left, self.settings, resources, request.purpose) as test:
            sample = test.sample_null(self.settings.stopping_rule, earlier=scale)
        outcome = Outcome(test, sample)
        found = remainder.take(self.locate_later(outcome, remainder))
        return self.report(outcome, found, details), sample.scale

    def first_look(self, test: PermutationTest) -> tuple[Floats, BlockPosition]:
        """Give the values that the guard examines, and the block that it should allow for."""
        values, best, signs = test.scanned.values, test.observed, self.settings.options.signs
        # Made twice, so that a large matrix has only one such copy at a time.
        standard = standardizer(values)
        summit = locate(put_on_a_grid(standard()), signs, best.rows, best.columns)
        return standard(), summit

    def locate_first(self, outcome: Outcome, standard: Floats, summit: BlockPosition) -> Located:
        findings = outcome.findings()
        reason = findings.reason(standard)
        if findings.rejected.any():
            summit = unless_artefact(standard, summit, reason)
        block, score = scored(standard, summit, supported(standard, summit, findings), findings)
        return Located(block, score, reason, score)

    def locate_later(self, outcome: Outcome, remainder: Remainder) -> Located:
        afresh = standardized(outcome.test.scanned.values)
        return remainder.locate_next(afresh, outcome.findings(later=True))


class TwoViews(Plain):
    """Among correlated variables the summit may be chance, so the scan's own block is outlined."""

    def first_look(self, test: PermutationTest) -> tuple[Floats, BlockPosition]:
        """Give the guard no block, since these nulls allow for every fault that one mimics."""
        return test.scanned.values, NO_BLOCK

    def locate_first(self, outcome: Outcome, standard: Floats, summit: BlockPosition) -> Located:
        return self._outlined(outcome)

    def locate_later(self, outcome: Outcome, remainder: Remainder) -> Located:
        return self._outlined(outcome)

    def _outlined(self, outcome: Outcome) -> Located:
        null, findings = self.settings.null, outcome.findings()
        assert isinstance(null, OfSamples)
        standard = standardized(outcome.scanned.values)
        block, score = around_the_reason(standard, findings, null.pool(self.matrix.shape))
        return Located(block, score, findings.reason(standard), score)
