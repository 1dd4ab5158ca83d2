"""Test each variable against controls, with the same null matrices."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from gpu_scan._common import Array, Floats, warned
from gpu_scan.backends.base import Backend
from gpu_scan.guard.design import Study, design_faults, noisier_small_group
from gpu_scan.inputs.arrays.sample_table import over_depth
from gpu_scan.inputs.design.subjects import units_of
from gpu_scan.inputs.options import CONTROLS, Arguments
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values.transforms import centred
from gpu_scan.nulls.controls import Controls
from gpu_scan.nulls.labellings import GroupSizes
from gpu_scan.procedures.any_statistic import Resampling, tracing_of_samples
from gpu_scan.procedures.resolve import checked_design
from gpu_scan.running.residence import Residence
from gpu_scan.stats.step_down import CountEach
from gpu_scan.stats.tally import Scale, Tally

DIRECTIONS = np.array(["none", "greater", "less"], object)
_TOO_FEW = "With so few samples, a test that assumes a distribution, as limma does, can find more."
_STRONGEST = 20
"""The guard looks for a confounder of this many of the strongest variables."""


def _case_sums(backend: Backend, orders: Array, numbers: Array) -> Array:
    own, chosen = backend.for_the_statistic, backend.xp.zeros(orders.shape)
    chosen[backend.xp.arange(len(orders))[:, None], orders[:, own["cases"]]] = 1
    # The cells are whole numbers, so the product is exact on every device.
    return backend.xp.matmul(chosen, own["cells"])


class Screen:
    def __init__(self, given_matrix: Any, given: Arguments) -> None:
        if all(given.get(name) is None for name in CONTROLS):
            raise ValueError("screen compares two groups. Give control_rows= or control_columns=.")
        self.X, design, options = checked_design(given_matrix, given)
        groups = GroupSizes.of(units_of(options).tested_options)
        if given["transform"] is None and (groups.has_few_cases or groups.has_few_controls):
            options = replace(options, transform="identity")
        self.units, self.call = units_of(options), Resampling(self.X, options, given, Residence())
        self.null = null = cast(Controls, self.call.null)
        scanned = null.prepare(self.call.matrix, (0, 0))
        self.values = np.nan_to_num(null.by_sample(scanned.values))
        self.cells = null.by_sample(scanned.grid.cells)
        self.cases, self.labels = np.flatnonzero(~null.is_control), self.X.labels_on(null.within)
        sums = np.outer(options.signs, self.values[self.cases].sum(axis=0))
        every_case = np.ones((len(sums), len(self.cases)), bool)
        masks = every_case, (-sums).argsort().argsort() < _STRONGEST
        rows, columns = masks if null.samples == "rows" else masks[::-1]
        study = Study(self.call.matrix, null, scanned.values, rows, columns)
        faults = design_faults(study, design.unused_facts, self.X, self.units)
        faults += noisier_small_group(null, self.values)
        self.caveats = design.caveats + warned(null.design_caveats() + faults)

    def table(self, counter: CountEach, tally: Tally, index: Any, **columns: Any) -> Any:
        import pandas as pd
        from scipy.stats import false_discovery_control

        null = self.null
        # To swap two groups of equal size turns high into low, which ties with two sides.
        ties = len(null.options.signs) if null.groups.cases == null.groups.controls else 1
        pvalues = counter.pooled_pvalues(tally, ties - 1 if null.shares_starts else None)
        floor = max(least := ties / null.labellings, 1 / (len(tally) + 1))
        if floor > null.options.alpha / 5:
            cure = "Raise n_resamples." if floor > least else _TOO_FEW
            limit = f"No qvalue or adjusted_pvalue can go below about {floor:.2g}"
            self.caveats += warned([f"{limit}, and a smaller pvalue is approximate. {cure}"])
        first = {"pvalue": pvalues, "adjusted_pvalue": counter.adjusted_pvalues(tally)}
        first["qvalue"] = false_discovery_control(pvalues)
        table = pd.DataFrame(first | columns, pd.Index(index, tupleize_cols=False))
        table.attrs = {"caveats": self.caveats, "seed": self.call.seed, "n_resamples": len(tally)}
        return table

    def of_variables(self) -> Any:
        call, null = self.call, self.null
        tracing = tracing_of_samples(null, cells=self.cells.astype(np.float64))
        with call.running(_case_sums, tracing, max(self.cells.shape)) as (run, sums, pilot):
            # The cells are centred, so only the odds can shift a sum. Gaps narrow its spread.
            spread = self.cells.std(axis=0).clip(1)
            scale = Scale(0 * spread, spread) if null.exact else Scale.from_floats(pilot)
            # Sums that differ only by the rounding of their cells are ties.
            tolerance = np.sqrt(len(self.cells)) / scale.spread
            observed = scale.scores(sums)
            counter = CountEach(scale.scores, observed, tolerance, null.options.signs, pools=True)
            tally = call.tally(run, counter)
        signs = np.sign(counter.observed).astype(int) * (np.abs(counter.observed) > tolerance)
        own = {"direction": DIRECTIONS[signs], "effect": self._effects()}
        return self.table(counter, tally, self.labels, **own)

    def _effects(self) -> Floats:
        """Give the cases' excess in a regression on the group, the strata and any covariates."""
        null, values = self.null, self.null.by_sample(self.call.matrix.values)
        if null.options.on_counts:
            values = over_depth(values, np.nan_to_num(values).mean(axis=0))
        is_case = np.where(np.isnan(values), np.nan, ~null.is_control[:, None])
        left = null.residuals(centred(is_case, Partition("columns", null.strata)))
        weights = np.nansum(left * left, axis=0)
        return np.nansum(left * values, axis=0) / np.where(weights > 1e-9, weights, np.nan)
