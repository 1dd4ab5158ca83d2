"""More than one block."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_scan.api.detect import detect
from gpu_scan.api.pipeline import conclude, prepare, progress_of, sample_null
from gpu_scan.api.request import Request, resolve
from gpu_scan.api.single_test import run_test
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import SIGNS
from gpu_scan.inputs.transforms import standardized
from gpu_scan.results.block import Block, block_at
from gpu_scan.results.result import Result, Results
from gpu_scan.running.run import start_run
from gpu_scan.stats.block import BlockPosition
from gpu_scan.stats.later_blocks import Remainder, TakenBlock
from gpu_scan.stats.pvalues import Comparison
from gpu_scan.stats.tally import Scale


def find_blocks(X: Any, *, max_blocks: int = 10, **options: Any) -> Results:
    """Test, set the block's cells aside, and repeat until a test fails to reject.

    Parameters
    ----------
    X : matrix
        As in `detect`.
    max_blocks : int
        The most tests to run.
    **options
        Those of `detect`, except `checkpoint`, `calibration` and `recalibrate`.

    Returns
    -------
    Results
        The tests that rejected, in order. The first is the test that `detect` runs.

    Notes
    -----
    Each later test takes the earlier blocks' cells as missing, and transforms and standardises
    what is left afresh. Blocks may still overlap. Later p-values are approximate, because the
    cells set aside were chosen from the data.

    References
    ----------
    A. Shabalin, V. Weigman, C. Perou and A. Nobel, "Finding large average submatrices in high
    dimensional data", Annals of Applied Statistics, 2009.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(60, 40))
    >>> X[:8, :6] += 3
    >>> X[30:40, 20:25] += 2.5
    >>> [result.block.shape for result in find_blocks(X, max_blocks=2, rng=0)]
    [(8, 6), (10, 5)]
    """
    max_blocks = checks.whole("max_blocks", max_blocks)
    for name in ("checkpoint", "calibration", "recalibrate"):
        if options.get(name) is not None:
            raise ValueError(
                f"{name} serves one test, so it cannot go with max_blocks. Leave one out."
            )
    given = inspect.signature(detect).bind(X, **options)
    given.apply_defaults()
    request = resolve(given.arguments)
    first, reason, scale = run_test(request, "find_blocks")
    if not first.significant:
        return Results([first])
    assert first.scanned is not None
    remainder = Remainder(first.scanned)
    summit = BlockPosition(first.block.rows, first.block.columns, SIGNS[first.block.direction][0])
    tests = [replace(first, block=_block(request, remainder.take_first(summit, reason)))]
    while tests[-1].significant and len(tests) < max_blocks and not remainder.taken.all():
        test, scale = _later_test(request, remainder, first.caveats, scale)
        tests.append(test)
    return Results(tests)


def _later_test(
    request: Request, remainder: Remainder, caveats: list[str], earlier: Scale
) -> tuple[Result, Scale]:
    settings, matrix, resources = request.settings, request.matrix, request.resources
    with progress_of(settings, resources, "find_blocks") as progress:
        prepared = prepare(
            replace(matrix, values=np.where(remainder.taken, np.nan, matrix.values)), settings
        )
        with start_run(prepared.problem(), settings.n_resamples, resources, progress) as run:
            best = run.observe()
            comparison = Comparison(best.sums, sample_null(run, best.sums, settings, earlier))
    afresh, signs = standardized(prepared.scanned.values), settings.options.signs
    taken = remainder.take_next(afresh, signs, best.rows, best.columns, comparison.scores)
    result = conclude(prepared, best, comparison, _block(request, taken), run.backends, caveats)
    return replace(result, exact=False), comparison.sample.scale


def _block(request: Request, taken: TakenBlock) -> Block:
    return block_at(taken.position, request.matrix, taken.mean, taken.score)
