"""One test: a matrix that has been scanned, with workers that can sample its null."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpu_scan.engine.prepared import Prepared
from gpu_scan.nulls.base import ScannedValues
from gpu_scan.running.blas import one_blas_thread
from gpu_scan.running.progress import Progress
from gpu_scan.running.run import Resources, Run, start_run
from gpu_scan.search.plan import Plan
from gpu_scan.stats.bound import Bound, scan_bound
from gpu_scan.stats.tally import NullSample

_MIDDLING_CELLS = range(2**17, 2**22)
"""Cell counts at which the pilot runs beside the guard. More would need too much memory."""


class PermutationTest:
    """While its `run` is open, null matrices can be searched."""

    def __init__(self, prepared: Prepared, run: Run, earlier: NullSample | None = None) -> None:
        """`earlier` is the sample of the test before this one, whose block has been set aside."""
        self.matrix, self.settings = prepared.matrix, prepared.settings
        self.scanned, self.observed = prepared.scanned, run.observe()
        self.run, self.earlier = run, earlier

    @contextmanager
    def beside_the_pilot(self, *, start_it: bool) -> Iterator[None]:
        """Let the pilot run during other work, where that is a fair share of the whole call.

        BLAS is held to one thread, since its others would stay busy through the permutations.
        """
        if self.matrix.values.size not in _MIDDLING_CELLS:
            yield
            return
        if start_it:
            self.run.begin_pilot()
        with one_blas_thread():
            yield

    @cached_property
    def bound(self) -> Bound | None:
        """A bound on the p-value that needs no permutations, if there is a proof of one."""
        null, sizes = self.settings.null, self.settings.plan.sizes
        # The proof does not cover cells that were set aside because of their values.
        if self.earlier or not null.has_a_bound:
            return None
        cells, missing = self.scanned.grid.cells, np.isnan(self.scanned.values)
        signs, sums = null.options.signs, self.observed.sums
        return scan_bound(cells, missing, null.partition, sizes, signs, sums)

    def of_other_values(
        self, scanned: ScannedValues, resources: Resources, plan: Plan | None = None
    ) -> "PermutationTest":
        """Scan other values on the same grid, to compare them with this test's sample.

        With another `plan`, only their bound is valid.
        """
        prepared = Prepared(
            self.matrix, scanned, replace(self.settings, plan=plan or self.settings.plan)
        )
        problem, resources = prepared.problem(with_null=False), replace(resources, checkpoint=None)
        with start_run(problem, self.settings.statistic, 0, resources, Progress(False, 0)) as run:
            run.rotates = self.run.rotates
            return PermutationTest(prepared, run)
