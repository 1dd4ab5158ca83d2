"""The one place where a `Result` is built."""

import platform
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Integers
from gpu_scan._version import __version__
from gpu_scan.inputs.partition import AXES
from gpu_scan.inputs.subjects import Units
from gpu_scan.inputs.transforms import has_ties
from gpu_scan.nulls.base import ScannedValues
from gpu_scan.nulls.samples import OfSamples
from gpu_scan.nulls.table import null_for
from gpu_scan.procedures.outcome import Outcome
from gpu_scan.procedures.request import Request
from gpu_scan.results.block import block_at
from gpu_scan.results.data import VIEWS, Details, completed
from gpu_scan.results.effect import effect_of
from gpu_scan.results.result import Result
from gpu_scan.stats.block import BlockPosition, FoundBlock, block_sums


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
    position, shown = found.position, outcome.scanned.values if shown is None else shown
    earlier = np.isnan(test.matrix.values) if details.set_aside else None
    steady = _steady_values(outcome, position)
    as_asked, of_samples = settings, settings.null
    if units := request.units:
        as_asked = replace(settings, null=null_for(units.options))
        of_samples = null_for(units.with_strata())
        position, details = _in_samples(position, units), _details_in_samples(details, units)
        shown, earlier, steady = (
            cells if cells is None else units.for_samples(cells)
            for cells in (shown, earlier, steady)
        )
    block = block_at(position, matrix, found.mean, found.score)
    effect, effect_size = effect_of(matrix.values, block, of_samples, earlier)
    details = replace(
        details,
        effect=effect,
        effect_size=effect_size,
        view=VIEWS[outcome.view],
        steady=steady,
        rotated=test.rotated,
        log10_bound=outcome.bound.log10 if outcome.bound else None,
        controls=as_asked.options.controls,
        listed=bool(settings.null.listed),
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
        options=as_asked.keywords() | request.design.keywords,
        versions={
            "gpu_scan": __version__,
            "search": settings.plan.search.version,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "scipy": scipy.__version__,
        },
        calibration=request.calibration.description() if request.calibration else None,
        scanned=shown,
        labels=(matrix.row_labels, matrix.column_labels),
    )
    return completed(result, details)


def _steady_values(outcome: Outcome, block: BlockPosition) -> Floats | None:
    """Give values in which no seed has a part, if those that were scanned are not such.

    A seed may break ties, and it has a part in which view gets the top score. So ties are broken in
    one fixed way, and the view is the one in which the block's samples stand out most.
    """
    test, null = outcome.test, outcome.test.settings.null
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
    return None if best is outcome.scanned else best.values


def _in_samples(block: BlockPosition, units: Units) -> BlockPosition:
    lines = [block.rows, block.columns]
    axis = AXES.index(units.axis)
    lines[axis] = units.samples_in(lines[axis])
    return BlockPosition(lines[0], lines[1], block.sign)


def _details_in_samples(details: Details, units: Units) -> Details:
    """Give each sample what was found of its subject."""

    def on_the_samples(pair: Any, change: Callable[[Any], Any]) -> Any:
        return pair and tuple(
            change(v) if a == units.axis else v for a, v in zip(AXES, pair, strict=True)
        )

    def in_order(ranking: Integers) -> Integers:
        return np.concatenate([units.samples_in(unit) for unit in ranking])

    return replace(
        details,
        set_aside=tuple(_in_samples(block, units) for block in details.set_aside),
        outliers=tuple(units.samples_in(np.array(details.outliers)).tolist()),
        confidences=on_the_samples(details.confidences, lambda sure: sure[units.of_sample]),
        ranking=on_the_samples(details.ranking, in_order),
    )
