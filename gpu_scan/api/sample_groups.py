"""The tests of permute="group-rows" and "group-columns". One null serves them all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpu_scan._common import Floats, voiced
from gpu_scan.api.conclusion import conclude, findings_of
from gpu_scan.api.confirmation import Confirmer
from gpu_scan.api.pipeline import Observed, observed_alone, reusable_permutations, run_test
from gpu_scan.api.request import Request
from gpu_scan.nulls.biclusters import Biclusters, on_the_grid_of
from gpu_scan.results.block import block_at
from gpu_scan.results.data import with_details, with_effect
from gpu_scan.results.result import Result
from gpu_scan.stats.block import BlockPosition, block_mean
from gpu_scan.stats.guard.advice import misfit
from gpu_scan.stats.pvalues import Comparison, high_floor
from gpu_scan.stats.sample_groups import GroupSearch, Outline
from gpu_scan.stats.tally import NullSample

_BEFORE_THE_FLIPS_OWN = 4
"""Blocks. The search outlines a group better than the flips do, so it has the first chances."""


def tests_for_groups(request: Request, function: str, confirmer: Confirmer) -> Iterator[Result]:
    """Each new group, then the test that fails to reject. Repeats and outliers are passed over."""
    matrix, settings, null = request.matrix, request.settings, request.settings.null
    assert isinstance(null, Biclusters)
    floor = high_floor(settings.options, settings.tests, settings.n_resamples)
    caveats = [*request.caveats, *voiced(floor)]

    def doubt_then_sample(test: Observed) -> NullSample:
        scanned, corner = test.prepared.scanned, BlockPosition(np.arange(1), np.arange(1), 1)
        caveats.extend(voiced(null.caveats(matrix, scanned)))
        caveats.extend(voiced(misfit(matrix, scanned.values, corner, null)))
        return reusable_permutations(test)

    test, sample = run_test(
        matrix, settings, request.resources, doubt_then_sample, function=function
    )
    prepared, first = test.prepared, test.prepared.scanned.values
    search = GroupSearch(first, matrix, null)

    def test_of(values: Floats) -> Observed:
        left = replace(prepared, scanned=on_the_grid_of(first, values))
        return observed_alone(left, request.resources)

    def rejects(test: Observed) -> bool:
        options = settings.options
        return Comparison(test.best.sums, sample).pvalue(options.correction) <= options.alpha

    def result_of(test: Observed, outline: Outline) -> Result:
        block = block_at(
            outline.position, matrix, block_mean(first, outline.position), outline.score
        )
        result = conclude(
            test, Comparison(test.best.sums, sample), block, caveats, request.keywords
        )
        result = with_effect(replace(result, scanned=first), matrix.values, null)
        result = with_details(result, confidences=outline.confidences, ranking=outline.ranking)
        return with_details(result, outliers=tuple(search.outliers), rotated=prepared.rotated)

    passed_over, flips_had_their_turn = 0, False
    # Each pass removes a sample or a direction, so this bound is seldom if ever reached.
    while passed_over <= len(null.by_sample(first)):
        due = search.count >= _BEFORE_THE_FLIPS_OWN or (search.count and not rejects(test))
        if due and not flips_had_their_turn:
            flips_had_their_turn = True
            if outline := search.outline_of(confirmer.own_group()):
                alone = test_of(search.only(outline))
                if rejects(alone) and search.take(outline):
                    yield result_of(alone, outline)
                    test = test_of(search.left)
        outline = search.outline(findings_of(test, Comparison(test.best.sums, sample)))
        if not rejects(test):
            yield result_of(test, outline)
            return
        if new := search.take(outline):
            yield result_of(test, new)
        passed_over = 0 if new else passed_over + 1
        test = test_of(search.left)
