"""The option `confirm`: one run of flips gives every block a second p-value."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gpu_scan._common import Mask, voiced
from gpu_scan.api.pipeline import permutations, run_test
from gpu_scan.api.request import Request
from gpu_scan.nulls.flips import ConfirmingFlips
from gpu_scan.results.block import position_of
from gpu_scan.results.data import samples_of, with_details
from gpu_scan.results.result import Result
from gpu_scan.stats.confirmation import Confirmation, RunOfFlips
from gpu_scan.stats.pvalues import Comparison


class Confirmer:
    """The flips are run once there is a block to confirm, and only if they were asked for."""

    def __init__(self, request: Request) -> None:
        self._request, self._caveats = request.flips, list[str]()

    def confirmed(self, test: Result) -> Result:
        if self._request and test.significant:
            run, block = self._run, position_of(test.block)
            confirmation = Confirmation(
                run.pvalue(block if samples_of(test) == "rows" else block.turned()),
                run.comparison.pvalue("maxt"),
                self._request.settings.null.description,
                len(run.comparison.sample.tally),
            )
            test = with_details(test, confirmation=confirmation)
        return replace(test, caveats=test.caveats + self._caveats) if self._caveats else test

    def own_group(self) -> Mask | None:
        """The samples of the best block that the flips found themselves, if they rejected."""
        if not self._request:
            return None
        comparison = self._run.comparison
        rejected = comparison.pvalue("maxt") <= self._request.settings.options.alpha
        return self._run.samples[np.argmax(comparison.scores)] if rejected else None

    @cached_property
    def _run(self) -> RunOfFlips:
        assert self._request
        matrix, settings = self._request.matrix, self._request.settings
        flips = settings.null
        assert isinstance(flips, ConfirmingFlips)
        self._caveats = voiced(flips.caveats_of_confirming(matrix))
        test, sample = run_test(
            matrix, settings, self._request.resources, permutations, function="confirm"
        )
        turned = flips.samples == "columns"
        return RunOfFlips(
            [flips.by_sample(view.grid.cells) for view in test.prepared.scanned.views],
            settings.options.signs,
            settings.plan.sizes[:, ::-1] if turned else settings.plan.sizes,
            Comparison(test.best.sums, sample),
            test.best.columns if turned else test.best.rows,
        )
