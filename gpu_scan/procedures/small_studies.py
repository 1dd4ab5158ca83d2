"""What a test against controls does differently when there are few cases, or few controls.

A checkpoint from before these rules goes on as it began.
"""

from dataclasses import replace
from typing import Any

from gpu_scan._common import warn
from gpu_scan.engine.settings import Settings
from gpu_scan.inputs.options import Arguments
from gpu_scan.inputs.partition import AXES
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.controls import Controls
from gpu_scan.nulls.listed import LISTED, ListedControls
from gpu_scan.running.checkpoint import digest
from gpu_scan.search.net import COARSE_NETS
from gpu_scan.search.plan import Plan, make_plan
from gpu_scan.search.whole_group import WholeGroup
from gpu_scan.stats.pvalues import DEFAULT_RESAMPLES

_RANKS_SATURATE = 200
"""With fewer choices of the cases, chance gives many variables the ranks that a shift does."""
_USUAL_ALPHA = 0.05
"""A stricter alpha leaves out no more sizes, so that it does not change the p-value."""
_MOST_SUMS = 10**8
"""A listing keeps every sum, in eight bytes."""


def with_small_defaults(
    null: Null, plan: Plan, given: Arguments, began_with: dict[str, Any]
) -> tuple[Null, Plan]:
    """Scan the whole group of cases too, and scan the values and not their ranks."""
    if not isinstance(null, Controls):
        return null, plan
    whole = _whole_group(null, plan.options["sizes"])
    # With sizes given by name, ranks stay wherever they work, and so do the seeded answers.
    needs_values = whole or (null.has_few_cases and null.labellings < _RANKS_SATURATE)
    if given["transform"] is None and needs_values and began_with.get("transform") != "normal":
        options = replace(null.options, transform="identity")
        if whole and whole.fewest_cases and options.decorrelate:
            # Ranks find a block in some of the cases better, and the plain view has the values.
            options = replace(options, decorrelate="ranks")
        null = type(null)(options)
    if whole and began_with.get("sizes") != digest(plan.sizes):
        plan = make_plan(plan.shape, **plan.options, search=plan.search, whole=whole)
    elif whole and whole.fewest_cases:
        warn(went_on_as_it_began("a net that is weak against so few controls"))
    return null, plan


def went_on_as_it_began(with_what: str) -> str:
    return (
        f"This checkpoint is from an earlier release, and goes on as it began: with {with_what}. "
        "For this release's answer, use a new checkpoint."
    )


def _whole_group(null: Controls, sizes: Any) -> WholeGroup | None:
    """With few cases, a thinner net would gain little, and would change the seeded answers."""
    axis = AXES.index(null.samples)
    if null.has_few_cases:
        return WholeGroup(axis) if sizes is None else None
    if null.has_few_controls and sizes in (None, *COARSE_NETS):
        return WholeGroup(axis, null.groups.fewest_cases_for(max(null.options.alpha, _USUAL_ALPHA)))
    return None


def listing_if_few(settings: Settings, began_with: dict[str, Any]) -> Settings:
    """List the choices of the cases, if there are no more of them than permutations."""
    null, most = settings.null, settings.n_resamples
    if not (isinstance(null, Controls) and null.exact) or (began_with and LISTED not in began_with):
        return settings
    # An early stop is much quicker than a long list, unless only the list can say "Inconclusive".
    if settings.stopping_rule.may_stop_early and null.least_pvalue <= null.options.alpha:
        most = min(most, DEFAULT_RESAMPLES)
    if null.labellings > min(most, _MOST_SUMS // settings.tests):
        return settings
    return replace(settings, null=ListedControls(null.options))
