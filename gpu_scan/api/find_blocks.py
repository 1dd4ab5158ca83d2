"""More than one block."""

import inspect
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count, islice
from typing import Any

import numpy as np

from gpu_scan._types import (
    MatrixLike,
)
from gpu_scan.api.conclusion import conclude, findings_of, outlined_in_its_view
from gpu_scan.api.confirmation import Confirmer
from gpu_scan.api.detect import detect
from gpu_scan.api.pipeline import permutations, run_test
from gpu_scan.api.request import Request, resolve
from gpu_scan.api.sample_groups import tests_for_groups
from gpu_scan.api.single_test import first_test
from gpu_scan.inputs import checks
from gpu_scan.inputs.transforms import standardized
from gpu_scan.results.block import block_at, position_of
from gpu_scan.results.data import with_details, with_effect
from gpu_scan.results.result import Result, Results
from gpu_scan.stats.later_blocks import Remainder
from gpu_scan.stats.pvalues import Comparison
from gpu_scan.stats.tally import Scale


@checks.takes_rng
def find_blocks(X: MatrixLike, *, max_blocks: int = 10, **options: Any) -> Results:
    """Test, set the block's cells aside, and repeat until a test fails to reject.

    Parameters
    ----------
    X : matrix
        As in `detect`.
    max_blocks : int
        The most tests to run.
    **options
        Those of `detect`, except `calibration` and `recalibrate`. One `checkpoint` keeps all the
        tests, and a larger `max_blocks` goes on from it. With `confirm`, one run of flips serves
        all the blocks, and each `confirmed_pvalue` is adjusted for that.

    Returns
    -------
    Results
        The tests that rejected, in order. The first is the test that `detect` runs.

    Notes
    -----
    Each later test takes the earlier blocks' cells as missing, and transforms and standardises
    what is left afresh. Blocks may still overlap. Later p-values are approximate, because the
    cells set aside were chosen from the data.

    On Ctrl-C the finished blocks are printed, and kept as the exception's `results`.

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
    return search_blocks(X, max_blocks, options, lambda done: print(done, file=sys.stderr))


def search_blocks(
    X: Any, max_blocks: int, options: dict[str, Any], if_interrupted: Callable[[Results], None]
) -> Results:
    max_blocks, tests = checks.whole("max_blocks", max_blocks), []
    for name in ("calibration", "recalibrate"):
        if options.get(name) is not None:
            raise ValueError(
                f"{name} serves one test, so it cannot go with max_blocks. Leave one out."
            )
    given = inspect.signature(detect).bind(X, **options)
    given.apply_defaults()
    request = resolve(given.arguments, several=True)
    grouped, confirmer = request.settings.options.grouped, Confirmer(request)
    series = tests_for_groups(request, "find_blocks", confirmer) if grouped else _tests(request)
    try:
        for test in islice(series, max_blocks):
            tests.append(confirmer.confirmed(test))
    except KeyboardInterrupt as interrupt:
        if tests:
            vars(interrupt)["results"] = done = Results(tests, True, request.annotations)
            if_interrupted(done)
        raise
    return Results(tests, False, request.annotations)


def _tests(request: Request) -> Iterator[Result]:
    """A resumed search repeats each finished test from its stored tallies."""
    test, reason, scale = first_test(request, "find_blocks")
    if not test.significant:
        yield test
        return
    assert test.scanned is not None
    remainder = Remainder(test.scanned)
    remainder.take_first(position_of(test.block), reason)
    caveats = test.caveats
    yield test
    for number in count(1):
        if not test.significant or remainder.taken.all():
            return
        part = request.stored.of_test(number) if request.stored else None
        resources = replace(request.resources, checkpoint=part)
        test, scale = _later_test(replace(request, resources=resources), remainder, caveats, scale)
        yield test


def _later_test(
    request: Request, remainder: Remainder, caveats: list[str], earlier: Scale
) -> tuple[Result, Scale]:
    settings, matrix, resources = request.settings, request.matrix, request.resources
    gone, set_aside = remainder.taken, tuple(remainder.set_aside)
    left = replace(matrix, values=np.where(gone, np.nan, matrix.values))
    sample_null = partial(permutations, earlier=earlier)
    test, sample = run_test(left, settings, resources, sample_null, function="find_blocks")
    comparison = Comparison(test.best.sums, sample)
    if settings.options.needs_no_summit:
        taken = remainder.take_outlined(*outlined_in_its_view(test, comparison))
    else:
        afresh = standardized(test.prepared.scanned.values)
        taken = remainder.take_next(afresh, findings_of(test, comparison, later=True))
    block = block_at(taken.position, matrix, taken.mean, taken.score)
    result = replace(conclude(test, comparison, block, caveats, request.keywords), exact=False)
    result = with_effect(result, matrix.values, settings.null, gone)
    return with_details(result, set_aside=set_aside), sample.scale
