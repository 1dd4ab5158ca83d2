"""Find groups of samples one by one. One sample of the null serves every test."""

from collections.abc import Iterator
from dataclasses import replace

from gpu_scan._common import Floats, voiced
from gpu_scan.engine.test import open_test
from gpu_scan.guard.advice import misfit
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.biclusters import Biclusters, on_the_grid_of, transform_for
from gpu_scan.procedures.base import Procedure
from gpu_scan.procedures.groups.search import GroupSearch, Outline
from gpu_scan.procedures.outcome import Outcome
from gpu_scan.results.data import Details
from gpu_scan.results.result import Result
from gpu_scan.stats.block import NO_BLOCK, FoundBlock, block_mean

_BEFORE_THE_FLIPS_OWN = 4
"""The blocks found before the flips' own is tried, since the search outlines a group better."""


class Groups(Procedure):
    """Repeats of earlier groups, and outlying samples, are passed over."""

    scans_repeatedly = True

    @staticmethod
    def with_default_transform(options: Options, matrix: Matrix) -> Options:
        return replace(options, transform=transform_for(matrix, Biclusters(options).within))

    def tests(self) -> Iterator[Result]:
        request, matrix, null = self.request, self.matrix, self.settings.null
        assert isinstance(null, Biclusters)
        with open_test(matrix, self.settings, request.resources, request.purpose) as test:
            self.doubt_the_floor()
            caveats = self.doubts_of_the_design(test)
            self.voice(caveats + misfit(matrix, test.scanned.values, NO_BLOCK, null))
            sample = test.sample_null(self.settings.stopping_rule, reusable=True)
        first = test.scanned.values
        search, outcome = GroupSearch(first, matrix, null), Outcome(test, sample)

        def outcome_of(values: Floats) -> Outcome:
            scanned = on_the_grid_of(first, values)
            return Outcome(test.of_other_values(scanned, request.resources), sample)

        def result_of(outcome: Outcome, outline: Outline) -> Result:
            position, score, sure, ranking = outline
            details = Details(confidences=sure, ranking=ranking, outliers=tuple(search.outliers))
            found = FoundBlock(position, block_mean(first, position), score)
            return self.report(outcome, found, details, first)

        passed_over, flips_had_their_turn = 0, False
        # Each pass removes a sample or a direction, so this bound is seldom if ever reached.
        while passed_over <= len(null.by_sample(first)):
            due = search.count >= _BEFORE_THE_FLIPS_OWN or (search.count and not outcome.rejects)
            if due and not flips_had_their_turn:
                flips_had_their_turn = True
                if outline := search.outline_of(self.confirmer.own_group()):
                    alone = outcome_of(search.only(outline))
                    if alone.rejects and search.take(outline):
                        yield result_of(alone, outline)
                        outcome = outcome_of(search.left)
            outline = search.outline(outcome.findings())
            if not outcome.rejects:
                self.caveats += voiced(
                    _most_set_aside(len(search.outliers), len(null.by_sample(first)))
                )
                yield result_of(outcome, outline)
                return
            if new := search.take(outline):
                yield result_of(outcome, new)
            passed_over = 0 if new else passed_over + 1
            outcome = outcome_of(search.left)


def _most_set_aside(count: int, samples: int) -> list[str]:
    if 2 * count <= samples:
        return []
    return [
        f"The search ended by setting aside {count:,} of the {samples:,} samples, one or two at a "
        "time, so its last p-value says little. Either the samples are too few, or they come in "
        "twos, as replicates do: then give them to subjects=."
    ]
