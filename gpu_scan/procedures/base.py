"""What every procedure does: run tests one after another, and report each."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from gpu_scan._common import Floats, voiced
from gpu_scan.engine.test import PermutationTest
from gpu_scan.guard.advice import blind_flips
from gpu_scan.guard.design import Study, design_faults
from gpu_scan.guard.doubts import with_no_false_assurance
from gpu_scan.inputs import checks
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.procedures.conclusion import conclude
from gpu_scan.procedures.confirmation import Confirmer
from gpu_scan.procedures.outcome import Outcome
from gpu_scan.procedures.request import Request
from gpu_scan.results.data import Details
from gpu_scan.results.new_samples import placer_for
from gpu_scan.results.result import Result
from gpu_scan.results.several import Results
from gpu_scan.stats.block import FoundBlock
from gpu_scan.stats.pvalues import high_floor, high_floor_of_a_list


class Procedure(ABC):
    scans_repeatedly = False
    """Whether even its first result may take several scans."""

    def __init__(self, request: Request) -> None:
        self.request, self.matrix, self.settings = request, request.matrix, request.settings
        self.confirmer = Confirmer(request)
        self.caveats = list(request.design.caveats)

    @staticmethod
    def with_default_transform(options: Options, matrix: Matrix) -> Options:
        """Choose the transform from the data, where the caller named none."""
        return options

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
        design, found = self.request.design, [test for test in tests if test.significant]
        placer = placer_for(found, tests[0], design.matrix)
        return Results(tests, interrupted, design.annotations, placer)

    def doubt_the_floor(self) -> None:
        """Give a caveat if the permutations that are about to be run could never reject."""
        settings = self.settings
        try_auto = settings.null.has_a_bound and not (
            settings.automatic or self.request.calibration
        )
        floor = high_floor(settings.options, settings.tests, settings.n_resamples, try_auto)
        if settings.null.listed:
            floor = high_floor_of_a_list(settings.options, settings.tests, settings.null.listed)
        self.caveats += voiced(floor)

    def voice(self, caveats: list[str]) -> None:
        """Warn of these caveats, and keep them for the result."""
        every = with_no_false_assurance([*self.caveats, *caveats], exact=self.settings.null.exact)
        self.caveats += voiced(every[len(self.caveats) :])

    def doubts_of_the_design(self, test: PermutationTest) -> list[str]:
        """Give the null's own caveats, and one for each annotation that could pass for a block."""
        design, scanned = self.request.design, test.scanned.values
        study = Study(
            self.matrix, self.settings.null, scanned, test.observed.rows, test.observed.columns
        )
        faults = design_faults(study, design.unused_facts, design.matrix, self.request.units)
        return self.settings.null.caveats(self.matrix, test.scanned) + faults

    def report(
        self, outcome: Outcome, found: FoundBlock, details: Details, shown: Floats | None = None
    ) -> Result:
        """Confirm a significant block, or weigh what was missed; then build the result."""
        reach, caveats = tuple(outcome.reach()), list(self.caveats)
        if not details.set_aside:
            caveats += voiced(blind_flips(self.settings.null, reach, self.matrix.shape))
        confirmation = self.confirmer.confirmation_of(found.position) if outcome.rejects else None
        details = replace(details, reach=reach, confirmation=confirmation)
        caveats += self.confirmer.caveats
        return conclude(self.request, outcome, found, caveats, details, shown)
