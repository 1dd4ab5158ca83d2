"""A test's p-values, and the scan's blocks behind them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.engine.test import PermutationTest
from gpu_scan.nulls.base import ScannedValues
from gpu_scan.stats.likelihood import Model
from gpu_scan.stats.pvalues import Comparison
from gpu_scan.stats.reach import Reach, Thresholds, reach_of
from gpu_scan.stats.support import Findings
from gpu_scan.stats.tally import NullSample


@dataclass(frozen=True, eq=False)
class Evidence:
    """Arrays run over views, signs, then sizes."""

    test: PermutationTest
    comparison: Comparison
    scores: Floats
    size_pvalues: Floats
    adjusted_pvalues: Floats
    bonferroni_pvalue: float
    floor: float

    @property
    def sample(self) -> NullSample:
        return self.comparison.sample

    @property
    def pvalue(self) -> float:
        return float(self.adjusted_pvalues.min())

    @property
    def significant(self) -> bool:
        return self.pvalue <= self.test.settings.options.alpha

    @cached_property
    def view(self) -> int:
        """The view with the top score, which gives the block. The plain view is 0."""
        scores = self.scores.reshape(len(self.test.scanned.views), -1)
        return int(scores.max(axis=1).argmax())

    @property
    def scanned(self) -> ScannedValues:
        return self.test.scanned.views[self.view]

    def findings(self) -> Findings:
        """Give the scan's best blocks in the view with the top score, with their evidence."""
        test = self.test
        null, options = test.settings.null, test.settings.options
        rejected = self.adjusted_pvalues <= options.alpha
        count = len(rejected) // len(test.scanned.views)
        own = slice(self.view * count, (self.view + 1) * count)

        def model() -> Model | None:
            fit = null.fit_of_the_cells(test.matrix, test.scanned)
            return fit and Model.of(test.matrix.values, fit)

        # Once earlier blocks are gone, a fit of the totals can absorb nearly all of the last one.
        is_unreliable = options.transform == "pearson-sparse" or (test.earlier and null.refits)
        return Findings(
            options.signs,
            test.observed.rows[own],
            test.observed.columns[own],
            self.scores[own],
            rejected[own],
            self.size_pvalues[own],
            model,
            not is_unreliable,
            (self.adjusted_pvalues == self.adjusted_pvalues.min())[own],
        )

    def reach(self) -> list[Reach]:
        """Give the least shifts that would have been found, if the test failed to reject."""
        settings, sample, views = self.test.settings, self.sample, self.test.scanned.views
        null, options, sizes = settings.null, settings.options, settings.plan.sizes
        if self.significant or self.floor > options.alpha:
            return []
        if options.correction == "bonferroni":
            threshold = sample.bonferroni_score(options.alpha, self.test.run.state.pilot.values)
        else:
            threshold = np.quantile(sample.tally.values, 1 - options.alpha, method="higher")
        sums = (sample.scale.centre + threshold * sample.scale.spread).reshape(len(views), -1)
        thresholds = []
        for view, needed in zip(views, sums[:, : len(sizes)], strict=True):
            cells = view.grid.cells
            if spread := cells.std():
                means = (needed / sizes.prod(axis=1) - options.signs[0] * cells.mean()) / spread
                ranked = view is views[0] and null.scans_ranks
                thresholds.append(Thresholds(means, ranked, view.gain))
        rows, columns = (sizes / self.test.matrix.shape).T
        shares = {"all": rows * columns, "columns": rows, "rows": columns}[null.within]
        return reach_of(sizes, settings.plan.shape, shares, thresholds) if thresholds else []
