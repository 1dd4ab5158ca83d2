"""The test of a whole matrix, with its caveats: all of `detect`, and the start of `find_blocks`."""

from dataclasses import replace
from typing import NamedTuple

from gpu_scan._common import Floats, voiced
from gpu_scan.api.calibration import description_of, sample_of
from gpu_scan.api.conclusion import conclude, findings_of
from gpu_scan.api.pipeline import Observed, permutations, run_test
from gpu_scan.api.request import Request
from gpu_scan.inputs.transforms import standardized
from gpu_scan.results.block import block_at
from gpu_scan.results.data import with_details
from gpu_scan.results.effect import effect_of
from gpu_scan.results.result import Result
from gpu_scan.stats.block import BlockPosition, block_mean
from gpu_scan.stats.guard.advice import misfit
from gpu_scan.stats.locate import locate
from gpu_scan.stats.pvalues import Comparison, high_floor
from gpu_scan.stats.support import scored, supported, unless_artefact
from gpu_scan.stats.tally import NullSample, Scale


class FirstTest(NamedTuple):
    result: Result
    reason: BlockPosition
    """The scan's most significant block."""
    scale: Scale


def first_test(request: Request, function: str = "detect") -> FirstTest:
    matrix, settings, calibration = request.matrix, request.settings, request.calibration
    null, options = settings.null, settings.options
    caveats = [*request.caveats, *voiced(high_floor(options, settings.tests, settings.n_resamples))]

    def doubt_then_sample(test: Observed) -> tuple[Floats, BlockPosition, NullSample]:
        """Every doubt is voiced before the permutations, which may take hours."""
        scanned = test.prepared.scanned
        caveats.extend(voiced(null.caveats(matrix, scanned)))
        standard = standardized(scanned.values)
        summit = locate(standard, options.signs, test.best.rows, test.best.columns)
        caveats.extend(voiced(misfit(matrix, standard, summit, null)))
        return standard, summit, sample_of(calibration) if calibration else permutations(test)

    test, (standard, position, sample) = run_test(
        matrix,
        settings,
        request.resources,
        doubt_then_sample,
        function=function,
        draws=not calibration,
    )
    scanned, comparison = test.prepared.scanned, Comparison(test.best.sums, sample)
    findings = findings_of(test, comparison)
    reason = findings.reason(standard)
    if findings.rejected.any():
        position = unless_artefact(standard, position, reason)
    position, score = scored(standard, position, supported(standard, position, findings), findings)
    mean = block_mean(scanned.values, position, scanned.grid.centre)
    block = block_at(position, matrix, mean, score)
    result = conclude(test, comparison, block, caveats)
    result = with_details(result, effect=effect_of(matrix.values, block))
    if calibration:
        recipe = {"recalibrate": {"null": calibration.null, "rng": calibration.seed}}
        result = replace(
            result, calibration=description_of(calibration), options=result.options | recipe
        )
    return FirstTest(result, reason, sample.scale)
