"""From a test and its sample of the null to the result."""

import platform
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_scan._common import Floats
from gpu_scan._version import __version__
from gpu_scan.api.pipeline import Observed
from gpu_scan.inputs.groups import other_axis
from gpu_scan.inputs.residuals import fitted_counts
from gpu_scan.inputs.transforms import standardized
from gpu_scan.nulls.flips import Flips
from gpu_scan.nulls.pearson import Pearson
from gpu_scan.results.block import Block
from gpu_scan.results.data import VIEWS, with_details
from gpu_scan.results.result import Result
from gpu_scan.stats.block import BlockPosition, block_sums
from gpu_scan.stats.likelihood import Model
from gpu_scan.stats.pvalues import Comparison, pvalue_floor
from gpu_scan.stats.reach import Hurdles, Reach, reach_of
from gpu_scan.stats.support import Findings, around_the_reason


def top_view(test: Observed, comparison: Comparison) -> int:
    """The one with the top score gives the block. The plain view is 0."""
    return int(comparison.scores.reshape(len(test.prepared.scanned.views), -1).max(axis=1).argmax())


def findings_of(test: Observed, comparison: Comparison, *, later: bool = False) -> Findings:
    """Of the top view."""
    options, best = test.prepared.settings.options, test.best
    rejected = comparison.adjusted_pvalues(options.correction) <= options.alpha
    null, values = test.prepared.settings.null, test.prepared.matrix.values
    count = len(rejected) // len(test.prepared.scanned.views)
    own = slice(first := top_view(test, comparison) * count, first + count)

    def model() -> Model:
        if null.refits:
            return Model.of_presence(values, test.prepared.scanned.values)
        return Model.of_counts(values, *fitted_counts(values, null.groups, other_axis(null.within)))

    # Once earlier blocks are gone, a fit of the totals can absorb nearly all of the last one.
    blurred = options.transform == "pearson-sparse" or (later and null.refits)
    modelled = null.refits or isinstance(null, Pearson)
    return Findings(
        options.signs,
        best.rows[own],
        best.columns[own],
        comparison.scores[own],
        rejected[own],
        comparison.size_pvalues()[own],
        model if modelled else None,
        not blurred,
    )


def outlined_in_its_view(
    test: Observed, comparison: Comparison
) -> tuple[BlockPosition, float, BlockPosition]:
    """With controls or two views: the block, its score, and the scan's own, as positions in X."""
    null, shape = test.prepared.settings.null, test.prepared.matrix.shape
    values = test.prepared.scanned.views[top_view(test, comparison)].values
    # Controls' scores are standard already, over all the samples, and must not be centred again.
    standard = null.searched(values) if null.options.controls else standardized(values)
    pool = (shape[0], np.inf) if null.within == "columns" else (np.inf, shape[1])
    findings, (rows, columns) = findings_of(test, comparison), null.searched_lines(shape)
    block, score = around_the_reason(standard, findings, pool)
    block, reason = (
        BlockPosition(rows[b.rows], columns[b.columns], b.sign)
        for b in (block, findings.reason(standard))
    )
    return block, score, reason


def _reach(test: Observed, comparison: Comparison) -> list[Reach]:
    settings, sample, views = test.prepared.settings, comparison.sample, test.prepared.scanned.views
    null, options, sizes = settings.null, settings.options, settings.plan.sizes
    threshold = np.quantile(sample.tally.values, 1 - options.alpha, method="higher")
    sums = (sample.scale.centre + threshold * sample.scale.spread).reshape(len(views), -1)
    hurdles = []
    for view, needed in zip(views, sums[:, : len(sizes)], strict=True):
        cells, plain = view.grid.cells, view is views[0]
        if spread := cells.std():
            means = (needed / sizes.prod(axis=1) - options.signs[0] * cells.mean()) / spread
            ranked = plain and (options.transform == "rank" or isinstance(null, Flips))
            hurdles.append(Hurdles(means, ranked, view.gain))
    shares = sizes / test.prepared.matrix.shape
    shares = {"all": shares.prod(axis=1), "columns": shares[:, 0], "rows": shares[:, 1]}[
        null.within
    ]
    return reach_of(sizes, settings.plan.shape, shares, hurdles) if hurdles else []


def conclude(
    test: Observed,
    comparison: Comparison,
    block: Block,
    caveats: list[str],
    keywords: Mapping[str, Any],
) -> Result:
    import scipy

    prepared, best = test.prepared, test.best
    settings, views, sample = prepared.settings, prepared.scanned.views, comparison.sample
    correction, sides, view = (
        settings.options.correction,
        settings.options.sides,
        top_view(test, comparison),
    )
    adjusted = comparison.adjusted_pvalues(correction)
    scores = comparison.scores.reshape(sides, -1)
    masks = (np.split(lines, len(views)) for lines in (best.rows, best.columns))
    searched = (settings.null.searched(v.values) for v in views)
    gaps = [v.grid.centre for v in views]
    statistics = np.concatenate(list(map(block_sums, searched, *masks, gaps))).reshape(sides, -1)

    def least_over_sides(pvalues: Floats) -> Floats:
        return pvalues.reshape(sides, -1).min(axis=0)

    result = Result(
        pvalue=float(adjusted.min()),
        exact=settings.null.exact,
        caveats=list(caveats),
        block=block,
        sizes=settings.plan.sizes.copy(),
        statistics=np.choose(scores.argmax(axis=0), statistics),
        size_scores=scores.max(axis=0),
        size_pvalues=np.minimum(1.0, sides * least_over_sides(comparison.size_pvalues())),
        adjusted_pvalues=least_over_sides(adjusted),
        bonferroni_pvalue=comparison.pvalue("bonferroni"),
        pvalue_floor=pvalue_floor(correction, settings.tests, settings.n_resamples),
        null=settings.null.description,
        null_distribution=sample.tally.values,
        exceedances=int(comparison.counts(correction).min()),
        n_resamples=len(sample.tally),
        stopped_early=sample.stopped_early,
        seed=settings.seed,
        backend="+".join(sorted(test.run.backends)),
        options=settings.keywords() | dict(keywords),
        versions={
            "gpu_scan": __version__,
            "search": settings.plan.search.version,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "scipy": scipy.__version__,
        },
        calibration=None,
        scanned=views[view].values,
        labels=(prepared.matrix.row_labels, prepared.matrix.column_labels),
    )
    could_reject = result.pvalue_floor <= settings.options.alpha
    reach = _reach(test, comparison) if could_reject and not result.significant else []
    return with_details(
        result,
        view=VIEWS[view],
        reach=tuple(reach),
        rotated=prepared.rotated,
        controls=settings.options.controls,
    )
