"""A test against controls, whose block is outlined among the cases."""

from dataclasses import replace

import numpy as np

from gpu_scan._common import Floats, Integers, warned
from gpu_scan.engine.evidence import Evidence
from gpu_scan.engine.test import PermutationTest
from gpu_scan.guard.design import Study, design_faults
from gpu_scan.guard.lone_variables import missed_variables
from gpu_scan.inputs.partition import AXES
from gpu_scan.nulls.adjusted import BY_ODDS
from gpu_scan.nulls.controls import Controls
from gpu_scan.procedures.plain import Successive
from gpu_scan.procedures.small_studies import chosen_for_controls
from gpu_scan.results.data import Details
from gpu_scan.results.result import Result
from gpu_scan.stats.all_cases import Samples, with_all_cases
from gpu_scan.stats.among_cases import outline_of_cases, sharpened, strongest_first
from gpu_scan.stats.block import BlockPosition, FoundBlock, Scorer, signed_sum
from gpu_scan.stats.later_blocks import Located
from gpu_scan.stats.locate import best_from
from gpu_scan.stats.support import outline_near_the_top_block

_ROUNDS = 3


class AgainstControls(Successive):
    """Only the cases are searched. Their scores are standard over all the samples already."""

    null: Controls
    chosen = staticmethod(chosen_for_controls)

    def design_caveats(self, test: PermutationTest) -> list[str]:
        request, best = self.request, test.observed
        study = Study(self.matrix, self.null, test.scanned.values, best.rows, best.columns)
        return design_faults(study, request.design.unused_facts, request.X, request.units)

    def locate_first(self, evidence: Evidence) -> Located:
        null = self.null
        variables, compared = AXES.index(null.within), null.is_compared
        # A case with no control in its stratum may be in the scan's blocks, but never in this one.
        cases = np.flatnonzero(compared & ~null.is_control)
        findings = evidence.findings().among(1 - variables, compared[~null.is_control])
        count = len(compared) - int((~compared & ~null.is_control).sum())
        pool = (count, np.inf) if variables else (np.inf, count)
        views = [view.values.take(cases, 1 - variables) for view in evidence.test.scanned.views]
        view, rules = evidence.view, (findings, pool, variables, null.options.on_counts)
        if evidence.significant or null.is_a_small_study:
            block, score, top_block = outline_of_cases(views[view], *rules)
            if null.is_a_small_study and view and block.shape == top_block.shape:
                # Among few samples the second view leaves too little of a block to outline.
                view, (block, score, top_block) = 0, outline_of_cases(views[0], *rules)
            if null.is_matched and (sharper := sharpened(views[0], block, top_block, variables)):
                view, (block, score) = 0, sharper
        else:
            every_variable = variables, views[view].shape[variables]
            block, score = outline_near_the_top_block(views[view], findings, pool, every_variable)
            top_block = findings.top_block(views[view])
        if not variables:
            block, top_block = block.transposed(), top_block.transposed()
            findings = findings.transposed()
        if evidence.significant:
            values = null.by_sample(evidence.test.scanned.views[view].values)
            if BY_ODDS in null.marks:
                values, block, score = _with_its_whole_shift(null, values, cases, block, count)
            samples = Samples(values[compared], null.is_control[compared], null.strata[compared])
            block, score = with_all_cases(samples, block, findings, count) or (block, score)
        block = replace(block, rows=cases[block.rows])
        top_block = replace(top_block, rows=cases[top_block.rows])
        if not variables:
            block, top_block = block.transposed(), top_block.transposed()
        return Located(block, score, top_block, score)

    def report(
        self, evidence: Evidence, found: FoundBlock, details: Details, shown: Floats | None = None
    ) -> Result:
        """Build the result. A small study's confidences are alike, so rank its members too."""
        if not (evidence.significant or details.set_aside):
            scanned, sizes = evidence.test.scanned.values, self.settings.plan.sizes
            self.caveats += warned(missed_variables(self.matrix, scanned, self.null, sizes))
        if self.null.is_a_small_study:
            ranking = strongest_first(evidence.test.scanned.values, found.position)
            details = replace(details, ranking=ranking)
        return super().report(evidence, found, details, shown)


def _with_its_whole_shift(
    null: Controls, scores: Floats, cases: Integers, block: BlockPosition, pool: int
) -> tuple[Floats, BlockPosition, float]:
    """Choose the block's cases again, with the shift that the covariates' fit took from them."""
    scorer = Scorer((len(cases), scores.shape[1]), (pool, np.inf))
    width, restored = len(block.columns), scores
    # The shift is measured on the members, so each round improves the other.
    for _ in range(_ROUNDS):
        members = np.isin(np.arange(len(scores)), cases[block.rows])
        restored = null.with_shift_restored(scores, members, block.columns)
        block = best_from(restored[cases], [block], (1, width), (len(cases), width), scorer)
    return restored, block, float(scorer(signed_sum(restored[cases], block), *block.shape))
