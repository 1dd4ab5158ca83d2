"""The test of a whole matrix, with its caveats: all of `detect`, and the start of `find_blocks`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_scan._common import Floats, voiced
from gpu_scan.api.calibration import description_of, sample_of
from gpu_scan.api.conclusion import conclude, findings_of, outlined_in_its_view, top_view
from gpu_scan.api.pipeline import Observed, permutations, run_test
from gpu_scan.api.request import Request
from gpu_scan.api.theory import critical_theta
from gpu_scan.inputs.transforms import standardized
from gpu_scan.nulls.flips import Flips
from gpu_scan.results.block import block_at
from gpu_scan.results.data import details_of, with_effect
from gpu_scan.results.result import Result
from gpu_scan.stats.block import BlockPosition, block_mean
from gpu_scan.stats.guard.advice import misfit
from gpu_scan.stats.locate import locate, put_on_a_grid
from gpu_scan.stats.pvalues import Comparison, high_floor
from gpu_scan.stats.support import scored, supported, unless_artefact
from gpu_scan.stats.tally import NullSample, Scale

_ORDINARY = 2.5
"""Times the critical signal. Flips need about 1.5 on independent noise."""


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
        scanned, best = test.prepared.scanned, test.best
        caveats.extend(voiced(null.caveats(matrix, scanned)))
        # Those nulls allow for all that the guard would need the summit to see.
        standard, summit = scanned.values, BlockPosition(np.arange(1), np.arange(1), 1)
        if not options.needs_no_summit:
            # One after the other, so that a large matrix has only one such copy at a time.
            summit = locate(
                put_on_a_grid(standardized(standard)), options.signs, best.rows, best.columns
            )
            standard = standardized(standard)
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
    comparison = Comparison(test.best.sums, sample)
    if options.needs_no_summit:
        position, score, reason = outlined_in_its_view(test, comparison)
    else:
        findings = findings_of(test, comparison)
        reason = findings.reason(standard)
        if findings.rejected.any():
            position = unless_artefact(standard, position, reason)
        position, score = scored(
            standard, position, supported(standard, position, findings), findings
        )
    del standard
    scanned = test.prepared.scanned.views[top_view(test, comparison)]
    block = block_at(
        position, matrix, block_mean(scanned.values, position, scanned.grid.centre), score
    )
    result = conclude(test, comparison, block, caveats, request.keywords)
    result = with_effect(result, matrix.values, null)
    if isinstance(null, Flips) and not options.decorrelate:
        result = replace(result, caveats=result.caveats + voiced(_blind(result, null)))
    if calibration:
        recipe = {"recalibrate": {"null": calibration.null, "rng": calibration.seed}}
        result = replace(
            result, calibration=description_of(calibration), options=result.options | recipe
        )
    return FirstTest(result, reason, sample.scale)


def _blind(result: Result, flips: Flips) -> list[str]:
    """A caveat, if flips found nothing, and would have missed a middling block too."""
    reach, shape = details_of(result).reach, result.block.matrix_shape
    if len(reach) < 3:
        return []
    rows, columns, shift = reach[1]
    ordinary = _ORDINARY * critical_theta(shape, (rows, columns))
    if shift <= ordinary:
        return []
    return [
        f"Here flips could miss even a {rows} × {columns} block that is {ordinary:.1f} standard "
        f"deviations high. Correlated {flips.within} have that effect, as do few samples. Use "
        f"decorrelate=True or, if some samples are controls, control_{flips.samples}=. To see the "
        "likeliest groups all the same, use biclusters."
    ]
