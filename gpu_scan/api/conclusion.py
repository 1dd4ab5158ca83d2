"""From a test and its sample of the null to the result."""

import platform

import numpy as np

from gpu_scan._common import Floats
from gpu_scan._version import __version__
from gpu_scan.api.pipeline import Observed
from gpu_scan.inputs.groups import other_axis
from gpu_scan.inputs.residuals import fitted_counts
from gpu_scan.nulls.pearson import Pearson
from gpu_scan.results.block import Block
from gpu_scan.results.result import Result
from gpu_scan.stats.block import block_sums
from gpu_scan.stats.likelihood import Model
from gpu_scan.stats.pvalues import Comparison, pvalue_floor
from gpu_scan.stats.support import Findings


def findings_of(test: Observed, comparison: Comparison, *, later: bool = False) -> Findings:
    options, best = test.prepared.settings.options, test.best
    rejected = comparison.adjusted_pvalues(options.correction) <= options.alpha
    null, values = test.prepared.settings.null, test.prepared.matrix.values

    def model() -> Model:
        if null.refits:
            return Model.of_presence(values, test.prepared.scanned.values)
        return Model.of_counts(values, *fitted_counts(values, null.groups, other_axis(null.within)))

    # Once earlier blocks are gone, a fit of the totals can absorb nearly all of the last one.
    blurred = options.transform == "pearson-sparse" or (later and null.refits)
    modelled = null.refits or isinstance(null, Pearson)
    return Findings(
        options.signs,
        best.rows,
        best.columns,
        comparison.scores,
        rejected,
        comparison.size_pvalues(),
        model if modelled else None,
        not blurred,
    )


def conclude(test: Observed, comparison: Comparison, block: Block, caveats: list[str]) -> Result:
    import scipy

    prepared, best = test.prepared, test.best
    settings, scanned, sample = prepared.settings, prepared.scanned, comparison.sample
    correction, sides = settings.options.correction, len(settings.options.signs)
    adjusted = comparison.adjusted_pvalues(correction)
    scores = comparison.scores.reshape(sides, -1)
    filled = np.where(np.isnan(scanned.values), scanned.grid.centre, scanned.values)
    statistics = block_sums(filled, best.rows, best.columns).reshape(sides, -1)

    def least_over_sides(pvalues: Floats) -> Floats:
        return pvalues.reshape(sides, -1).min(axis=0)

    return Result(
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
        options=settings.keywords(),
        versions={
            "gpu_scan": __version__,
            "search": settings.plan.search.version,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "scipy": scipy.__version__,
        },
        calibration=None,
        scanned=scanned.values,
        labels=(prepared.matrix.row_labels, prepared.matrix.column_labels),
    )
