"""A test against controls, whose block is outlined among the cases."""

from dataclasses import replace

import numpy as np

from gpu_scan._common import Floats, Integers, voiced
from gpu_scan.guard.lone_variables import missed_variables
from gpu_scan.inputs.partition import AXES
from gpu_scan.nulls.adjusted import BY_ODDS, AdjustedControls
from gpu_scan.nulls.controls import Controls
from gpu_scan.procedures.outcome import Outcome
from gpu_scan.procedures.plain import TwoViews
from gpu_scan.results.data import Details
from gpu_scan.results.result import Result
from gpu_scan.stats.all_cases import Samples, with_all_cases
from gpu_scan.stats.among_cases import outline_of_cases, sharpened, strongest_first
from gpu_scan.stats.block import BlockPosition, FoundBlock, Scorer, signed_sum
from gpu_scan.stats.later_blocks import Located
from gpu_scan.stats.locate import refined
from gpu_scan.stats.support import around_the_reason

_ROUNDS = 3


class AgainstControls(TwoViews):
    """Only the cases are searched. Their scores are standard over all the samples already."""

    @property
    def _is_small(self) -> bool:
        """Whether the rules for small studies are in use. Other calls keep their answers."""
        return bool(self.settings.null.listed) or self.settings.options.transform == "identity"

    def _outlined(self, outcome: Outcome) -> Located:
        null = self.settings.null
        assert isinstance(null, Controls)
        variables, compared = AXES.index(null.within), null.is_compared
        # A case with no control in its stratum may be in the scan's blocks, but never in this one.
        cases = np.flatnonzero(compared & ~null.is_control)
        findings = outcome.findings().among(1 - variables, compared[~null.is_control])
        count = len(compared) - int((~compared & ~null.is_control).sum())
        pool = (count, np.inf) if variables else (np.inf, count)
        views = [view.values.take(cases, 1 - variables) for view in outcome.test.scanned.views]
        view, rules = outcome.view, (findings, pool, variables, null.options.on_counts)
        if outcome.rejects or self._is_small:
            block, score, reason = outline_of_cases(views[view], *rules)
            if self._is_small and view and block.shape == reason.shape:
                # Among few samples the second view leaves too little of a block to outline.
                view, (block, score, reason) = 0, outline_of_cases(views[0], *rules)
            if null.is_matched and (sharper := sharpened(views[0], block, reason, variables)):
                view, (block, score) = 0, sharper
        else:
            every_variable = variables, views[view].shape[variables]
            block, score = around_the_reason(views[view], findings, pool, every_variable)
            reason = findings.reason(views[view])
        if not variables:
            block, reason, findings = block.transposed(), reason.transposed(), findings.transposed()
        if outcome.rejects:
            values = null.by_sample(outcome.test.scanned.views[view].values)
            if isinstance(null, AdjustedControls) and BY_ODDS in null.description:
                values, block, score = _with_its_whole_shift(null, values, cases, block, count)
            samples = Samples(values[compared], null.is_control[compared], null.strata[compared])
            block, score = with_all_cases(samples, block, findings, count) or (block, score)
        block, reason = (BlockPosition(cases[b.rows], b.columns, b.sign) for b in (block, reason))
        if not variables:
            block, reason = block.transposed(), reason.transposed()
        return Located(block, score, reason, score)

    def report(
        self, outcome: Outcome, found: FoundBlock, details: Details, shown: Floats | None = None
    ) -> Result:
        """With few cases the confidences are nearly all alike, so rank the members too."""
        if not (outcome.rejects or details.set_aside):
            test = outcome.test
            sizes = self.settings.plan.sizes
            self.caveats += voiced(
                missed_variables(test.matrix, test.scanned.values, self.settings.null, sizes)
            )
        if self._is_small:
            ranking = strongest_first(outcome.test.scanned.values, found.position)
            details = replace(details, ranking=ranking)
        return super().report(outcome, found, details, shown)


def _with_its_whole_shift(
    null: AdjustedControls, scores: Floats, cases: Integers, block: BlockPosition, pool: int
) -> tuple[Floats, BlockPosition, float]:
    """Choose the block's cases again, with the shift that the covariates' fit took from them."""
    scorer = Scorer((len(cases), scores.shape[1]), (pool, np.inf))
    width, restored = len(block.columns), scores
    # The shift is measured on the members, so each round improves the other.
    for _ in range(_ROUNDS):
        members = np.isin(np.arange(len(scores)), cases[block.rows])
        restored = null.with_shift_restored(scores, members, block.columns)
        block = refined(restored[cases], block, (1, width), (len(cases), width), scorer)
    return restored, block, float(scorer(signed_sum(restored[cases], block), *block.shape))
