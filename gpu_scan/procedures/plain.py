"""Test the whole matrix, set the block's cells aside, and test what is left."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpu_scan._common import Floats, using_threads
from gpu_scan.engine.evidence import Evidence
from gpu_scan.engine.test import PermutationTest
from gpu_scan.inputs.values.transforms import standardized, standardizer
from gpu_scan.nulls.samples import OfSamples
from gpu_scan.procedures.base import Procedure
from gpu_scan.results.data import Details
from gpu_scan.results.result import Result
from gpu_scan.stats.block import BlockPosition, FoundBlock, block_mean
from gpu_scan.stats.later_blocks import Located, Remainder
from gpu_scan.stats.locate import locate, put_on_a_grid
from gpu_scan.stats.support import (
    optimum_or_top_block,
    outline_near_the_top_block,
    scored,
    supported,
)
from gpu_scan.stats.tally import NullSample


class Successive(Procedure):
    """Each test after the first takes the earlier blocks' cells as missing."""

    @abstractmethod
    def locate_first(self, evidence: Evidence) -> Located: ...

    def locate_later(self, evidence: Evidence, remainder: Remainder) -> Located:
        return self.locate_first(evidence)

    def tests(self) -> Iterator[Result]:
        threads = self.request.resources.hardware.threads
        with using_threads(threads):
            evidence = self.request.evidence(self.guard)
            located, scanned = self.locate_first(evidence), evidence.scanned
            mean = block_mean(scanned.values, located.block, scanned.grid.centre)
            found = FoundBlock(located.block, mean, located.score)
            result = self.report(evidence, found, Details())
        yield result
        remainder, number, sample = Remainder(scanned.values), 1, evidence.sample
        del evidence, scanned
        remainder.take_first(located)
        while result.significant and not remainder.taken.all():
            with using_threads(threads):
                result, sample = self._later_test(number, remainder, sample)
            number += 1
            yield result

    def _later_test(
        self, number: int, remainder: Remainder, earlier: NullSample
    ) -> tuple[Result, NullSample]:
        request, details = self.request, Details(set_aside=tuple(remainder.set_aside))
        checkpoint = request.checkpoints.of_test(number) if request.checkpoints else None
        resources = replace(request.resources, checkpoint=checkpoint)
        left = replace(self.matrix, values=np.where(remainder.taken, np.nan, self.matrix.values))
        evidence = self.method.run(left, self.settings, resources, earlier=earlier)
        found = remainder.take(self.locate_later(evidence, remainder))
        return self.report(evidence, found, details), evidence.sample


class Plain(Successive):
    """The block is the one with the best LAS score, unless that is not why the test rejected."""

    def first_look(self, test: PermutationTest) -> tuple[Floats, BlockPosition]:
        values, best, signs = test.scanned.values, test.observed, self.settings.options.signs
        # Made twice, so that a large matrix has only one such copy at a time.
        standard = standardizer(values)
        self._optimum = locate(put_on_a_grid(standard()), signs, best.rows, best.columns)
        self._standard = standard()
        return self._standard, self._optimum

    def locate_first(self, evidence: Evidence) -> Located:
        standard, optimum, findings = self._standard, self._optimum, evidence.findings()
        del self._standard
        top_block = findings.top_block(standard)
        if findings.rejected.any():
            optimum = optimum_or_top_block(standard, optimum, top_block)
        block, score = scored(standard, optimum, supported(standard, optimum, findings), findings)
        return Located(block, score, top_block, score)

    def locate_later(self, evidence: Evidence, remainder: Remainder) -> Located:
        afresh = standardized(evidence.test.scanned.values)
        return remainder.locate_next(afresh, evidence.findings())


class TwoViews(Successive):
    """Among correlated variables the best LAS score may be chance, so the scan's block is used."""

    null: OfSamples

    def locate_first(self, evidence: Evidence) -> Located:
        standard, findings = standardized(evidence.scanned.values), evidence.findings()
        pool = self.null.pool(self.matrix.shape)
        block, score = outline_near_the_top_block(standard, findings, pool)
        return Located(block, score, findings.top_block(standard), score)
