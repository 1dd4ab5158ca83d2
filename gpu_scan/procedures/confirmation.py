"""The option `confirm`: one run of flips gives every block a second p-value."""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from gpu_scan._common import Mask, warned
from gpu_scan.engine.settings import Settings
from gpu_scan.inputs.options import samples_in
from gpu_scan.inputs.partition import other_axis
from gpu_scan.nulls.biclusters import limits_of_groups
from gpu_scan.nulls.flips import FEWEST_TO_CONFIRM, RESTARTS_TO_CONFIRM, ConfirmingFlips
from gpu_scan.procedures.request import Request
from gpu_scan.search.plan import make_plan
from gpu_scan.stats.block import BlockPosition
from gpu_scan.stats.confirmation import Confirmation, RunOfFlips


def confirming_flips(settings: Settings, confirm: str) -> Settings:
    """Plan the flips, on each variable's own ranks: centring the samples would raise the level."""
    options, plan, samples = settings.options, settings.plan, samples_in({"permute": confirm})
    assert samples
    if options.controls:
        raise ValueError(
            "The test against controls already allows for correlation. Leave confirm out."
        )
    if (options.procedure == "groups" or options.on_counts) and settings.null.within == samples:
        raise ValueError(
            f"confirm={confirm!r} takes the {samples} for samples, but the first test "
            f"takes them for variables. Use confirm='flip-{other_axis(samples)}', or another null."
        )
    changes: dict[str, Any] = {f"{other_axis(samples)[:-1]}_strata": None, "standardize": None}
    changes |= {"transform": "pearson" if options.on_counts else None, "correction": "maxt"}
    flips = ConfirmingFlips(replace(options, permute=confirm, decorrelate=True, **changes))
    limits = limits_of_groups(plan.shape, FEWEST_TO_CONFIRM)
    least = RESTARTS_TO_CONFIRM if plan.options["restarts"] == "auto" else 1
    plan = make_plan(
        plan.shape, **plan.options, search=plan.search, limits=limits, least_restarts=least
    )
    return replace(settings, null=flips, plan=plan)


class Confirmer:
    """The flips are run once there is a block to confirm, and only if they were asked for."""

    def __init__(self, request: Request) -> None:
        self._request, self._settings, self.caveats = request, request.flips, list[str]()

    def confirmation_of(self, block: BlockPosition) -> Confirmation | None:
        if not self._settings:
            return None
        run, flips = self._run, self._settings.null
        pvalue = run.pvalue(block if flips.within == "columns" else block.transposed())
        used = len(run.comparison.sample.tally)
        return Confirmation(pvalue, run.comparison.pvalue("maxt"), flips.description, used)

    def best_samples(self) -> Mask | None:
        """Give the samples of the best block that the flips found themselves, if they rejected."""
        if not self._settings or self._run.comparison.pvalue("maxt") > self._settings.options.alpha:
            return None
        return self._run.samples[np.argmax(self._run.comparison.scores)]

    @cached_property
    def _run(self) -> RunOfFlips:
        request, settings = self._request, cast(Settings, self._settings)
        flips = cast(ConfirmingFlips, settings.null)
        self.caveats = warned(flips.caveats_of_confirming(request.matrix))
        checkpoint = request.checkpoints.of_flips() if request.checkpoints else None
        resources = replace(request.resources, checkpoint=checkpoint)
        evidence = request.method.run(request.matrix, settings, resources)
        test = evidence.test
        transposed = flips.samples == "columns"
        return RunOfFlips(
            [flips.by_sample(view.grid.cells) for view in test.scanned.views],
            settings.options.signs,
            settings.plan.sizes[:, ::-1] if transposed else settings.plan.sizes,
            evidence.comparison,
            test.observed.columns if transposed else test.observed.rows,
        )
