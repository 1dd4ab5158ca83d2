"""The one place where a `Result` is built."""

import platform
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_scan._common import Floats
from gpu_scan._version import __version__
from gpu_scan.engine.evidence import Evidence
from gpu_scan.engine.methods import Listing
from gpu_scan.inputs.values.transforms import has_ties
from gpu_scan.nulls.base import ScannedValues
from gpu_scan.nulls.samples import OfSamples
from gpu_scan.nulls.table import null_for
from gpu_scan.procedures.request import Request
from gpu_scan.results.block import block_at
from gpu_scan.results.data import VIEWS, Details, completed
from gpu_scan.results.effect import effect_of
from gpu_scan.results.result import Result
from gpu_scan.stats.block import BlockPosition, FoundBlock, block_sums


def conclude(
    request: Request,
    evidence: Evidence,
    found: FoundBlock,
    caveats: list[str],
    details: Details,
    shown: Floats | None = None,
) -> Result:
    """Build the result. `details` holds what only the procedure knows.

    `shown` are the values to plot, if they are not those that this test scanned.
    """
    import scipy

    test, comparison, matrix = evidence.test, evidence.comparison, request.X
    settings, views, sample = test.settings, test.scanned.views, comparison.sample
    correction, searches = settings.options.correction, settings.options.searches_per_size
    adjusted = evidence.adjusted_pvalues.reshape(searches, -1)
    scores = evidence.scores.reshape(searches, -1)
    masks = (np.split(lines, len(views)) for lines in (test.observed.rows, test.observed.columns))
    searched = (settings.null.searched(view.values) for view in views)
    gaps = [view.grid.centre for view in views]
    statistics = np.concatenate(list(map(block_sums, searched, *masks, gaps))).reshape(searches, -1)
    (rows, columns), options = request.units.line_maps, request.units.options

    def in_x(cells: Any) -> Any:
        return cells if cells is None else columns.values(rows.values(cells), axis=1)

    position = found.position.in_the_lines_of_x((rows, columns))
    labels = matrix.row_labels, matrix.column_labels
    block = block_at(position, labels, matrix.shape, found.mean, found.score)
    earlier = in_x(np.isnan(test.matrix.values)) if details.set_aside else None
    null_of_x = null_for(request.units.with_strata())
    effect, effect_size = effect_of(matrix, block, null_of_x, earlier)
    details = replace(
        details.in_the_lines_of_x((rows, columns), options.samples),
        effect=effect,
        effect_size=effect_size,
        view=VIEWS[evidence.view],
        steady=in_x(_steady_values(evidence, found.position)),
        rotated=test.run.rotates,
        log10_bound=test.bound.log10 if test.bound else None,
        controls=options.controls,
        listed=isinstance(request.method, Listing),
    )
    effort = settings.plan.options | {"n_resamples": request.method.argument}
    result = Result(
        pvalue=evidence.pvalue,
        # The cells that a later test sets aside were chosen from the data.
        exact=settings.null.exact and not details.set_aside,
        caveats=caveats,
        block=block,
        sizes=settings.plan.sizes.copy(),
        statistics=np.choose(scores.argmax(axis=0), statistics),
        size_scores=scores.max(axis=0),
        size_pvalues=np.minimum(1, searches * evidence.size_pvalues.reshape(searches, -1).min(0)),
        adjusted_pvalues=adjusted.min(axis=0),
        bonferroni_pvalue=evidence.bonferroni_pvalue,
        pvalue_floor=evidence.floor,
        null=settings.null.description,
        null_distribution=sample.tally.values,
        exceedances=int(comparison.counts(correction).min()),
        n_resamples=len(sample.tally),
        stopped_early=sample.ended_by.may_stop_early,
        seed=settings.seed,
        backend="+".join(sorted(test.run.backends)),
        options=settings.statistic.keywords(options.keywords() | effort | request.keywords),
        versions={
            "gpu_scan": __version__,
            "search": settings.plan.search.version,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "scipy": scipy.__version__,
        },
        calibration=request.method.description(),
        scanned=in_x(evidence.scanned.values if shown is None else shown),
        labels=labels,
    )
    return completed(result, details)


def _steady_values(evidence: Evidence, block: BlockPosition) -> Floats | None:
    """Give values that do not depend on the seed, or None if the scanned ones will do.

    A seed may break ties, and it has a part in which view gets the top score. So ties are broken in
    one fixed way, and the view is the one in which the block's samples stand out most.
    """
    test, null = evidence.test, evidence.test.settings.null
    views = test.scanned.views
    if null.breaks_ties and any(map(has_ties, null.partition.tables(test.matrix.values))):
        views = null.prepare(test.matrix, (0, 0)).views
    best = views[0]
    if isinstance(null, OfSamples) and len(views) > 1:
        own = block if null.samples == "rows" else block.transposed()

        def height(view: ScannedValues) -> float:
            means = np.nan_to_num(null.by_sample(view.values)[:, own.columns]).mean(axis=1)
            return float(own.sign * means[own.rows].mean() / (means.std() or 1))

        best = max(views, key=height)
    return None if best is evidence.scanned else best.values
