"""What a test against controls does differently when there are few cases, or few controls.

A checkpoint from before these rules goes on as it began.
"""

from dataclasses import replace
from typing import Any

from gpu_scan._common import Shape, warn
from gpu_scan.engine.methods import DEFAULT_RESAMPLES, Listing, Permutations, method_for
from gpu_scan.inputs.options import Arguments, Options
from gpu_scan.nulls.adjusted import BY_ODDS
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.freedman_lane import FreedmanLane
from gpu_scan.nulls.labellings import GroupSizes
from gpu_scan.nulls.listing import LISTED, ListedControls
from gpu_scan.nulls.table import null_for
from gpu_scan.running.checkpoint import digest
from gpu_scan.search.net import COARSE_NETS, resolve_sizes
from gpu_scan.search.plan import Plan, Search, make_plan
from gpu_scan.search.whole_group import WholeGroup

_RANKS_SATURATE = 200
"""With fewer choices of the cases, chance gives many variables the ranks that a shift does."""
_USUAL_ALPHA = 0.05
"""A stricter alpha leaves out no more sizes, so that it does not change the p-value."""
_MOST_SUMS = 10**8
"""The most sums that a listing of every choice may keep, at eight bytes each."""


def chosen_for_controls(
    options: Options, shape: Shape, given: Arguments, search: Search, began_with: dict[str, Any]
) -> tuple[Null, Plan, Permutations]:
    """Choose the null, the search and the way to a p-value, by the sizes of the two groups."""
    groups, sizes = GroupSizes.of(options), given["sizes"]
    whole = _whole_group(groups, options, sizes)
    # With sizes given by name, ranks stay wherever they work, and so do the seeded answers.
    needs_values = whole or (groups.has_few_cases and groups.labellings < _RANKS_SATURATE)
    if given["transform"] is None and needs_values and began_with.get("transform") != "normal":
        options = replace(options, transform="identity")
        if whole and whole.fewest_cases and options.decorrelate:
            # Ranks find a block in some of the cases better, and the plain view has the values.
            options = replace(options, decorrelate="ranks")

    cases = sum(groups.cases)
    shape = (cases, shape[1]) if options.samples == "rows" else (shape[0], cases)
    if whole and began_with.get("sizes") == digest(resolve_sizes(sizes, shape)):
        if whole.fewest_cases:
            _warn_of_an_older_run("a net that is weak against so few controls")
        whole = None
    plan = make_plan(shape, sizes, given["restarts"], given["rounds"], search, whole=whole)
    tests = options.searches_per_size * len(plan.sizes)
    method = method_for(given["n_resamples"], options, tests)

    if options.covariates and began_with and BY_ODDS not in began_with:
        _warn_of_an_older_run("shuffles of the residuals, which can make p too small")
        return FreedmanLane(options), plan, method
    least, most = groups.least_pvalue(len(options.signs)), method.n_resamples
    # An early stop is much quicker than a long list, unless only the list can say "Inconclusive".
    if method.rule(options).may_stop_early and least <= options.alpha:
        most = min(most, DEFAULT_RESAMPLES)
    may_list = not options.covariates and (not began_with or LISTED in began_with)
    if may_list and groups.labellings <= min(most, _MOST_SUMS // tests):
        return ListedControls(options), plan, Listing(groups.labellings - 1, least, method)
    return null_for(options), plan, method


def _warn_of_an_older_run(with_what: str) -> None:
    warn(
        f"This checkpoint is from an earlier release, and goes on as it began: with {with_what}. "
        "For this release's answer, use a new checkpoint."
    )


def _whole_group(groups: GroupSizes, options: Options, sizes: Any) -> WholeGroup | None:
    """Choose whether to scan the whole group of cases too, and the fewest cases in a block."""
    axis = int(options.samples == "columns")
    if groups.has_few_cases:
        # A thinner net would gain little here, and would change the seeded answers.
        return WholeGroup(axis) if sizes is None else None
    is_named = sizes is None or (isinstance(sizes, str) and sizes in COARSE_NETS)
    if groups.has_few_controls and is_named:
        return WholeGroup(axis, groups.fewest_cases_for(max(options.alpha, _USUAL_ALPHA)))
    return None
