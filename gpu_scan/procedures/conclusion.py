"""The one place where a `Result` is built."""

import platform
from dataclasses import replace

import numpy as np

from gpu_scan._common import Floats
from gpu_scan._version import __version__
from gpu_scan.procedures.outcome import Outcome
from gpu_scan.procedures.request import Request
from gpu_scan.results.block import block_at
from gpu_scan.results.data import VIEWS, Details, completed
from gpu_scan.results.effect import effect_of
from gpu_scan.results.result import Result
from gpu_scan.stats.block import FoundBlock, block_sums


def conclude(
    request: Request,
    outcome: Outcome,
    found: FoundBlock,
    caveats: list[str],
    details: Details,
    shown: Floats | None = None,
) -> Result:
    """Build the result. `details` holds what only the procedure knows.

    `shown` are the values to plot, if they are not those that this test scanned.
    """
    import scipy

    test, comparison, matrix = outcome.test, outcome.comparison, request.design.matrix
    settings, views, sample = test.settings, test.scanned.views, comparison.sample
    correction, sides = settings.options.correction, settings.options.sides
    adjusted = outcome.adjusted_pvalues.reshape(sides, -1)
    scores = outcome.scores.reshape(sides, -1)
    masks = (np.split(lines, len(views)) for lines in (test.observed.rows, test.observed.columns))
    searched = (settings.null.searched(view.values) for view in views)
    gaps = [view.grid.centre for view in views]
    statistics = np.concatenate(list(map(block_sums, searched, *masks, gaps))).reshape(sides, -1)
    block = block_at(found.position, matrix, found.mean, found.score)
    earlier = np.isnan(test.matrix.values) if details.set_aside else None
    effect, effect_size = effect_of(matrix.values, block, settings.null, earlier)
    details = replace(
        details,
        effect=effect,
        effect_size=effect_size,
        view=VIEWS[outcome.view],
        rotated=test.rotated,
        log10_bound=outcome.bound.log10 if outcome.bound else None,
        controls=settings.options.controls,
    )
    result = Result(
        pvalue=float(adjusted.min()),
        # The cells that a later test sets aside were chosen from the data.
        exact=settings.null.exact and not details.set_aside,
        caveats=caveats,
        block=block,
        sizes=settings.plan.sizes.copy(),
        statistics=np.choose(scores.argmax(axis=0), statistics),
        size_scores=scores.max(axis=0),
        size_pvalues=np.minimum(1, sides * outcome.size_pvalues.reshape(sides, -1).min(0)),
        adjusted_pvalues=adjusted.min(axis=0),
        bonferroni_pvalue=outcome.bonferroni_pvalue,
        pvalue_floor=outcome.floor,
        null=settings.null.description,
        null_distribution=sample.tally.values,
        exceedances=int(comparison.counts(correction).min()),
        n_resamples=len(sample.tally),
        stopped_early=sample.ended_by.may_stop_early,
        seed=settings.seed,
        backend="+".join(sorted(test.backends)),
        options=settings.keywords() | request.design.keywords,
        versions={
            "gpu_scan": __version__,
            "search": settings.plan.search.version,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "scipy": scipy.__version__,
        },
        calibration=request.calibration.description() if request.calibration else None,
        scanned=outcome.scanned.values if shown is None else shown,
        labels=(matrix.row_labels, matrix.column_labels),
    )
    return completed(result, details)
