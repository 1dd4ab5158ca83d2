"""Find groups of samples one by one. One sample of the null serves every test."""

from collections.abc import Iterator
from dataclasses import replace

from gpu_scan._common import Floats, warned
from gpu_scan.engine.evidence import Evidence
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.biclusters import Biclusters, on_the_grid_of, transform_for
from gpu_scan.procedures.base import Procedure
from gpu_scan.procedures.groups.search import GroupSearch, Outline
from gpu_scan.results.data import Details
from gpu_scan.results.result import Result
from gpu_scan.stats.block import FoundBlock, block_mean

_BLOCKS_BEFORE_THE_FLIPS = 4
"""The confirming flips find a group of their own, which the search may have missed. It is tried
only after so many blocks, or when the search ends, since the search outlines a group better."""


class Groups(Procedure):
    """Repeats of earlier groups, and outlying samples, are passed over."""

    null: Biclusters
    scans_repeatedly = True

    @staticmethod
    def with_default_transform(options: Options, matrix: Matrix) -> Options:
        return replace(options, transform=transform_for(matrix, Biclusters(options).within))

    def tests(self) -> Iterator[Result]:
        request, null = self.request, self.null
        evidence = request.evidence(self.guard, reusable=True)
        test, sample, first = evidence.test, evidence.sample, evidence.test.scanned.values
        search = GroupSearch(first, self.matrix, null)

        def evidence_of(values: Floats) -> Evidence:
            scanned = on_the_grid_of(first, values)
            return self.method.compare(test.of_other_values(scanned, request.resources), sample)

        def result_of(evidence: Evidence, outline: Outline) -> Result:
            position, score, sure, ranking = outline
            details = Details(confidences=sure, ranking=ranking, outliers=tuple(search.outliers))
            found = FoundBlock(position, block_mean(first, position), score)
            return self.report(evidence, found, details, first)

        samples, passed_over, tried_the_flips_group = len(null.by_sample(first)), 0, False
        # Each pass drops samples or centres a group, so this limit is only a safeguard.
        while passed_over <= samples:
            has_ended = search.count and not evidence.significant
            due = search.count >= _BLOCKS_BEFORE_THE_FLIPS or has_ended
            if due and not tried_the_flips_group:
                tried_the_flips_group = True
                if outline := search.outline_of(self.confirmer.best_samples()):
                    alone = evidence_of(search.only(outline))
                    if alone.significant and search.take(outline):
                        yield result_of(alone, outline)
                        evidence = evidence_of(search.left)
            outline = search.outline(evidence.findings())
            if not evidence.significant:
                self.caveats += warned(_most_set_aside(len(search.outliers), samples))
                yield result_of(evidence, outline)
                return
            if new := search.take(outline):
                yield result_of(evidence, new)
            passed_over = 0 if new else passed_over + 1
            evidence = evidence_of(search.left)


def _most_set_aside(count: int, samples: int) -> list[str]:
    if 2 * count <= samples:
        return []
    return [
        f"The search ended by setting aside {count:,} of the {samples:,} samples, one or two at a "
        "time, so its last p-value says little. Either the samples are too few, or they come in "
        "twos, as replicates do: then give them to subjects=."
    ]
