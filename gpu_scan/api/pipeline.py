"""The steps that `detect`, `find_blocks` and the studies share."""

import platform
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gpu_scan._common import Array
from gpu_scan._version import __version__
from gpu_scan.backends.registry import Hardware
from gpu_scan.backends.schedule import Found
from gpu_scan.inputs.grid import Grid, to_grid, warn_if_coarse
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.transforms import standardized, transformed
from gpu_scan.results.findings import Block
from gpu_scan.results.result import Result
from gpu_scan.running.checkpoint import Checkpoint, digest
from gpu_scan.running.run import Run, start_run
from gpu_scan.search.philox import key_from
from gpu_scan.search.plan import SEARCH_VERSION, Plan
from gpu_scan.search.problem import SIGNS, Problem, Shuffle
from gpu_scan.stats.block import block_sums, las_score, locate
from gpu_scan.stats.guard import warn_if_lines_differ
from gpu_scan.stats.pvalues import Evidence, pvalue_floor
from gpu_scan.stats.tally import CountExceedances


@dataclass(frozen=True, eq=False)
class Settings:
    """Everything but the matrix that decides a test's answer."""

    options: Options
    plan: Plan
    n_resamples: int
    seed: int

    @property
    def signs(self) -> tuple[int, ...]:
        return SIGNS[self.options.alternative]


@dataclass(frozen=True, eq=False)
class Observation:
    """What the observed matrix shows, before any null is at hand."""

    matrix: Matrix
    sums: Array
    statistics: Array
    block: Block


def prepared(matrix: Matrix, options: Options) -> Matrix:
    values = transformed(matrix.values, options.transform, options.standardize, options.permute)
    return replace(matrix, values=values)


def permutation_problem(values: Array, grid: Grid, settings: Settings) -> Problem:
    null = Shuffle.within(settings.options.permute, ~np.isnan(values))
    return Problem(grid.cells, null, settings.plan, key_from(settings.seed), settings.signs)


def describe(
    matrix: Matrix, grid: Grid, found: Found, settings: Settings, unexplained: Array = None
) -> Observation:
    """Locate the block, and warn now, before the permutations, if the null plainly does not fit."""
    values, present = matrix.values, ~np.isnan(matrix.values)
    sums, rows, columns = found.sums[0], found.rows[0], found.columns[0]
    standard = standardized(values, "all") if unexplained is None else unexplained
    located = locate(standard, settings.signs, rows, columns)
    if unexplained is None:
        warn_if_lines_differ(standard, located, settings.options)
    filled = np.where(present, values, grid.centre)
    inside = np.ix_(located.rows, located.columns)
    block = Block(
        located.rows,
        located.columns,
        _labels_at(located.rows, matrix.row_labels),
        _labels_at(located.columns, matrix.column_labels),
        mean=float(values[inside][present[inside]].mean())
        if present[inside].any()
        else grid.centre,
        score=las_score(standard, located),
        direction="greater" if located.sign > 0 else "less",
        matrix_shape=matrix.shape,
    )
    return Observation(matrix, sums, block_sums(filled, rows, columns), block)


def _labels_at(positions: Array, labels: list[Any] | None) -> list[Any]:
    return positions.tolist() if labels is None else [labels[position] for position in positions]


def gather_evidence(run: Run, sums: Array, settings: Settings) -> Evidence:
    scale = run.pilot()
    scores = scale.scores(sums)
    stopped = run.permute(
        CountExceedances(scale, sums),
        settings.n_resamples,
        stop_after=settings.options.stop_after,
        level=scores.max(),
    )
    return Evidence(scores, run.state.null.counts, run.state.null.values, stopped)


def permutation_test(
    matrix: Matrix,
    settings: Settings,
    hardware: Hardware,
    *,
    checkpoint: Checkpoint | None = None,
    unexplained: Array = None,
    **running: Any,
) -> Result:
    """Test a matrix that is already transformed and standardised.

    For a later test of `find_blocks`, `unexplained` is the matrix in which to locate the block.
    """
    grid = to_grid(matrix.values)
    if unexplained is None:
        warn_if_coarse(matrix.values, grid, settings.options.permute)
    problem = permutation_problem(matrix.values, grid, settings)
    if checkpoint:
        options = {
            name: value for name, value in asdict(settings.options).items() if name != "alpha"
        }
        data = {"data": _fingerprint(matrix.values, grid), "seed": settings.seed}
        running["identity"] = {"function": "detect"} | options | data
    with start_run(
        problem, settings.n_resamples, hardware, checkpoint=checkpoint, **running
    ) as run:
        observation = describe(matrix, grid, run.observe(), settings, unexplained)
        evidence = gather_evidence(run, observation.sums, settings)
    return conclude(observation, evidence, settings, "+".join(sorted(run.backends)))


def _fingerprint(values: Array, grid: Grid) -> str:
    """The integers, the gaps and the range: all that the tally depends on, and the units.

    Single precision hides the last-bit differences between two machines' logarithms.
    """
    fractions, exponents = np.frexp([np.nanmin(values), np.nanmax(values)])
    units = fractions.astype(np.float32), exponents.astype(np.int64)
    return digest(grid.cells, np.isnan(values), *units)


def conclude(
    observation: Observation,
    evidence: Evidence,
    settings: Settings,
    backend: str,
    calibration: dict[str, Any] | None = None,
) -> Result:
    import scipy

    options, plan, sides = settings.options, settings.plan, len(settings.signs)
    adjusted = evidence.adjusted_pvalues(options.correction)
    scores = evidence.scores.reshape(sides, -1)

    def least_over_sides(pvalues: Array) -> Array:
        return pvalues.reshape(sides, -1).min(axis=0)

    return Result(
        pvalue=float(adjusted.min()),
        block=observation.block,
        sizes=plan.sizes.copy(),
        statistics=np.choose(scores.argmax(axis=0), observation.statistics.reshape(sides, -1)),
        size_scores=scores.max(axis=0),
        size_pvalues=np.minimum(1.0, sides * least_over_sides(evidence.size_pvalues())),
        adjusted_pvalues=least_over_sides(adjusted),
        bonferroni_pvalue=float(evidence.adjusted_pvalues("bonferroni").min()),
        pvalue_floor=pvalue_floor(options.correction, len(adjusted), settings.n_resamples),
        null_distribution=evidence.maxima,
        n_resamples=len(evidence.maxima),
        stopped_early=evidence.stopped_early,
        seed=settings.seed,
        backend=backend,
        options=asdict(options) | plan.options | {"n_resamples": settings.n_resamples},
        versions={
            "gpu_scan": __version__,
            "search": SEARCH_VERSION,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "scipy": scipy.__version__,
        },
        calibration=calibration,
        _scanned=observation.matrix,
        _evidence=evidence,
    )
