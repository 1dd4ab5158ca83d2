"""One test of a whole matrix, with its warnings and its checkpoint."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_scan._common import voiced
from gpu_scan.api.pipeline import Prepared, conclude, findings_of, prepare, progress_of, sample_null
from gpu_scan.api.request import Request
from gpu_scan.inputs.transforms import standardized
from gpu_scan.results.block import block_at
from gpu_scan.results.effect import effect_of
from gpu_scan.results.result import Result
from gpu_scan.running.checkpoint import digest
from gpu_scan.running.formats import Record
from gpu_scan.running.progress import Progress
from gpu_scan.running.run import start_run
from gpu_scan.stats.block import BlockPosition, block_mean
from gpu_scan.stats.guard.advice import misfit
from gpu_scan.stats.locate import locate
from gpu_scan.stats.pvalues import Comparison, high_floor
from gpu_scan.stats.support import supported, unless_artefact
from gpu_scan.stats.tally import Scale


class FirstTest(NamedTuple):
    result: Result
    reason: BlockPosition
    """The scan's most significant block."""
    scale: Scale


def run_test(request: Request, function: str = "detect") -> FirstTest:
    with progress_of(request.settings, request.resources, function) as progress:
        return _run_test(request, progress)


def _run_test(request: Request, progress: Progress) -> FirstTest:
    settings, resources, calibration = request.settings, request.resources, request.calibration
    null, options = settings.null, settings.options
    prepared = prepare(request.matrix, settings)
    scanned = prepared.scanned
    # Every doubt is voiced before the permutations, which may take hours.
    caveats = [*request.caveats, *voiced(high_floor(options, settings.tests, settings.n_resamples))]
    caveats += voiced(null.caveats(request.matrix, scanned))
    if resources.checkpoint:
        resources.checkpoint.claim(identity_of(prepared))
    problem = prepared.problem(with_null=calibration is None)
    with start_run(problem, settings.n_resamples, resources, progress) as run:
        best = run.observe()
        standard = standardized(scanned.values)
        position = locate(standard, options.signs, best.rows, best.columns)
        caveats += voiced(misfit(request.matrix, standard, position, null))
        sample = calibration._sample if calibration else sample_null(run, best.sums, settings)
    comparison = Comparison(best.sums, sample)
    findings = findings_of(best, comparison, settings)
    reason = findings.reason(standard)
    if findings.rejected.any():
        position = unless_artefact(standard, position, reason)
    position = supported(standard, position, findings)
    mean = block_mean(scanned.values, position, scanned.grid.centre)
    block = block_at(position, request.matrix, mean, findings.score(standard, position))
    effect = effect_of(request.matrix.values, block)
    result = conclude(prepared, best, comparison, block, effect, run.backends, caveats)
    if calibration:
        recipe = {"recalibrate": {"null": calibration.null, "rng": calibration.seed}}
        result = replace(
            result, calibration=calibration._description(), options=result.options | recipe
        )
    return FirstTest(result, reason, sample.scale)


def identity_of(prepared: Prepared) -> Record:
    values, options = prepared.scanned.values, prepared.settings.options
    # The integers and the gaps are all that the tally depends on, and the range gives the units.
    # Single precision hides the last-bit differences between two machines' logarithms.
    fractions, exponents = np.frexp([np.nanmin(values), np.nanmax(values)])
    units = fractions.astype(np.float32), exponents.astype(np.int64)
    return prepared.settings.identity(
        "detect",
        correction=options.correction,
        nan_policy=options.nan_policy,
        stop_after=options.stop_after,
        data=digest(prepared.scanned.grid.cells, np.isnan(values), *units),
    )
