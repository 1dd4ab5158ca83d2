"""What every procedure does: run tests one after another, and report each."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from gpu_scan._common import Floats, Shape, warned
from gpu_scan.engine.evidence import Evidence
from gpu_scan.engine.methods import Permutations, method_for
from gpu_scan.engine.test import PermutationTest
from gpu_scan.guard.advice import low_power_of_flips, misfit
from gpu_scan.guard.doubts import with_no_false_assurance
from gpu_scan.guard.series import in_time_order
from gpu_scan.guard.subjects import named_subjects
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Arguments, Options
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.table import null_for
from gpu_scan.procedures.conclusion import conclude
from gpu_scan.procedures.confirmation import Confirmer
from gpu_scan.procedures.request import Request
from gpu_scan.results.data import Details
from gpu_scan.results.new_samples import placer_for
from gpu_scan.results.result import Result
from gpu_scan.results.several import Results
from gpu_scan.search.plan import Plan, Search, make_plan
from gpu_scan.stats.block import NO_BLOCK, BlockPosition, FoundBlock


class Procedure(ABC):
    null: Null
    scans_repeatedly = False
    """Whether even its first result may take several scans."""

    def __init__(self, request: Request) -> None:
        self.request, self.matrix, self.settings = request, request.matrix, request.settings
        self.null, self.method = request.settings.null, request.method
        self.confirmer = Confirmer(request)
        self.caveats = list(request.design.caveats)

    @staticmethod
    def with_default_transform(options: Options, matrix: Matrix) -> Options:
        """Choose the transform from the data, where the caller named none."""
        return options

    @staticmethod
    def chosen(
        options: Options, shape: Shape, given: Arguments, search: Search, began_with: dict[str, Any]
    ) -> tuple[Null, Plan, Permutations]:
        """Choose the null, the search and the way to a p-value. A checkpoint `began_with` these."""
        null = null_for(options)
        effort = given["sizes"], given["restarts"], given["rounds"], search
        plan = make_plan(shape, *effort, null.limits(shape))
        tests = options.searches_per_size * len(plan.sizes)
        return null, plan, method_for(given["n_resamples"], options, tests)

    @abstractmethod
    def tests(self) -> Iterator[Result]:
        """Yield each test that rejects, and then the one that does not. None is run early."""

    def blocks(self, max_blocks: int) -> Results:
        """Run up to this many tests. On Ctrl-C, those finished become the exception's `results`."""
        tests = list[Result]()
        try:
            for test in islice(self.tests(), checks.whole("max_blocks", max_blocks)):
                tests.append(test)
        except KeyboardInterrupt as interrupt:
            if tests:
                vars(interrupt)["results"] = self._results(tests, interrupted=True)
            raise
        return self._results(tests, interrupted=False)

    def _results(self, tests: list[Result], *, interrupted: bool) -> Results:
        placer = placer_for([test for test in tests if test.significant], tests[0], self.request.X)
        return Results(tests, interrupted, self.request.design.annotations(), placer)

    def guard(self, test: PermutationTest, of_the_floor: list[str]) -> None:
        """Warn of all that can be seen before the permutations, and keep it for the result."""
        self.caveats += warned(of_the_floor)
        found = self.null.caveats(self.matrix, test.scanned) + self.design_caveats(test)
        found += misfit(self.matrix, *self.first_look(test), self.null)
        if not any("use episodes" in caveat for caveat in found):
            found += in_time_order(self.matrix, self.null)
        every = with_no_false_assurance([*self.caveats, *found], exact=self.null.exact)
        self.caveats += warned(every[len(self.caveats) :])

    def design_caveats(self, test: PermutationTest) -> list[str]:
        """Give a caveat for each annotation of the samples that could pass for a block."""
        return named_subjects(self.request.design.unused_facts, self.request.X, self.request.units)

    def first_look(self, test: PermutationTest) -> tuple[Floats, BlockPosition]:
        """Give the values that the guard examines, and a block that it should allow for."""
        return test.scanned.values, NO_BLOCK

    def report(
        self, evidence: Evidence, found: FoundBlock, details: Details, shown: Floats | None = None
    ) -> Result:
        """Confirm a significant block, or estimate the detectable shifts; then build the result."""
        reach, caveats = tuple(evidence.reach()), list(self.caveats)
        if not details.set_aside:
            caveats += warned(low_power_of_flips(self.null, reach, self.matrix.shape))
        confirmed = self.confirmer.confirmation_of(found.position) if evidence.significant else None
        details = replace(details, reach=reach, confirmation=confirmed)
        caveats += self.confirmer.caveats
        return conclude(self.request, evidence, found, caveats, details, shown)
