"""The one test: prepare, observe, sample the null, conclude.

`detect` takes these steps once. A calibration stores the third, and `find_blocks` and the power
study are loops around them.
"""

import math
import platform
from dataclasses import dataclass

import numpy as np

from gpu_scan._common import Floats, Integers
from gpu_scan._version import __version__
from gpu_scan.api.settings import Settings
from gpu_scan.backends.schedule import BestBySize
from gpu_scan.inputs.groups import SCHEMES
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.nulls.base import Scanned
from gpu_scan.results.block import Block
from gpu_scan.results.effect import Effect
from gpu_scan.results.result import Result
from gpu_scan.running.progress import Progress
from gpu_scan.running.run import Resources, Run
from gpu_scan.search.problem import Problem
from gpu_scan.stats.block import block_sums
from gpu_scan.stats.pvalues import Comparison, pvalue_floor
from gpu_scan.stats.support import Findings
from gpu_scan.stats.tally import CountExceedances, NullSample, Scale

_MANY_CELLS = 10**6


@dataclass(frozen=True, eq=False)
class Prepared:
    matrix: Matrix
    """As it was given."""
    scanned: Scanned
    settings: Settings

    def problem(self, *, with_null: bool = True) -> Problem:
        null, key = self.settings.null, self.settings.key
        return Problem(
            cells=self.scanned.grid.cells,
            plan=self.settings.plan,
            key=key,
            signs=null.options.signs,
            null=null if with_null else None,
            tables=null.tables(self.matrix, self.scanned, key) if with_null else {},
        )


def prepare(matrix: Matrix, settings: Settings) -> Prepared:
    return Prepared(matrix, settings.null.prepare(matrix, settings.key), settings)


def progress_of(settings: Settings, resources: Resources, function: str = "detect") -> Progress:
    """Opened before the matrix is prepared, which may itself take seconds."""
    plan, options, shortcuts = settings.plan, settings.options, []
    if plan.options["sizes"] in (None, "all"):
        shortcuts.append("sizes='lean' (--sizes lean) is several times faster")
    if function != "calibrate" and options.correction == "maxt" and not options.stop_after:
        shortcuts.append("stop_after=20 (--stop-after 20) ends it early if there is no block")
    plain = not (options.standardize or options.row_strata or options.column_strata)
    if function == "detect" and plain and options.permute in SCHEMES:
        shortcuts.append("one calibration serves the rank tests of all matrices of this shape")
    return Progress(
        resources.progress,
        plan.search.pilot + settings.n_resamples,
        shortcuts=shortcuts,
        may_stop_early=options.stop_after is not None,
        surely_long=math.prod(plan.shape) >= _MANY_CELLS,
    )


def sample_null(
    run: Run, observed: Integers, settings: Settings, earlier: Scale | None = None
) -> NullSample:
    scale = run.pilot(earlier)
    stopped_early = run.permute(
        CountExceedances(observed, scale),
        settings.n_resamples,
        stop_after=settings.options.stop_after,
        level=scale.scores(observed).max(),
    )
    return NullSample(scale, run.state.null, stopped_early)


def findings_of(best: BestBySize, comparison: Comparison, settings: Settings) -> Findings:
    options = settings.options
    rejected = comparison.adjusted_pvalues(options.correction) <= options.alpha
    evidence = comparison.scores, rejected, comparison.size_pvalues()
    return Findings(options.signs, best.rows, best.columns, *evidence)


def conclude(
    prepared: Prepared,
    best: BestBySize,
    comparison: Comparison,
    block: Block,
    effect: Effect,
    backends: set[str],
    caveats: list[str],
) -> Result:
    import scipy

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
        backend="+".join(sorted(backends)),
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
        _effect=effect,
    )
