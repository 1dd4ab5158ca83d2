"""One replicate of a power study: simulate a matrix, and get its p-value and nothing more."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

from gpu_scan._common import Integers, Shape
from gpu_scan.backends.registry import Hardware
from gpu_scan.engine.settings import Settings
from gpu_scan.engine.test import open_test
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.table import null_for
from gpu_scan.running.run import Resources
from gpu_scan.search.plan import Plan, make_plan
from gpu_scan.stats.families import Noise, critical_signal, planted
from gpu_scan.stats.pvalues import Comparison, choose_resamples
from gpu_scan.stats.stopping import AtPvalueOne


@dataclass(frozen=True, eq=False)
class Scenario:
    """One way to test for one size of block."""

    block: Shape
    correction: str
    null: Null
    plan: Plan
    n_resamples: int
    multiplier: int
    """What Bonferroni multiplies by. For the upper bound, more than the one size scanned."""

    @property
    def needs_family(self) -> Noise | None:
        """The one family whose values this null takes, once they start from 0."""
        options = self.null.options
        counts: Noise | None = "poisson" if options.on_counts else None
        return "rademacher" if options.permute == "margins" else counts


def scenario_of(
    block: Shape, correction: str, options: Options, plan: Plan, n_resamples: Any
) -> Scenario:
    if limits := null_for(options).limits(plan.shape):
        plan = make_plan(plan.shape, **plan.options, search=plan.search, limits=limits)
    multiplier = len(plan.sizes)
    if correction != "maxt":
        options = replace(options, correction="bonferroni")
    if correction == "upper-bound":
        above = tuple(map(_next_above, plan.sizes.T, block))
        plan = make_plan(plan.shape, above, "m+n", 0, plan.search)
    # No warning for a high floor: the paper's own study has one.
    count = choose_resamples(n_resamples, options, multiplier)
    return Scenario(block, correction, null_for(options), plan, count, multiplier)


def _next_above(lengths: Integers, length: int) -> int:
    return int(min(lengths[lengths > length], default=lengths.max()))


@dataclass(frozen=True, eq=False)
class Trial:
    scenario: Scenario
    family: Noise
    signal: float
    replicate: int
    study_seed: int

    @property
    def _matrix_name(self) -> str:
        rows, columns = self.scenario.block
        return f"{rows}x{columns} {self.family} {self.signal!r} {self.replicate}"

    @property
    def name(self) -> str:
        scenario = self.scenario
        permute = scenario.null.options.permute
        return f"{self._matrix_name} {permute} {scenario.correction} {scenario.n_resamples}"

    @property
    def seed(self) -> int:
        """Every test meets the same matrices, whatever else the study holds."""
        hashed = hashlib.sha256(f"{self.study_seed} {self._matrix_name}".encode())
        return int.from_bytes(hashed.digest()[:6], "little")

    @property
    def theta(self) -> float:
        return self.signal * critical_signal(self.scenario.plan.shape, self.scenario.block)

    def pvalue(self, hardware: Hardware) -> float:
        scenario = self.scenario
        plan, count = scenario.plan, scenario.n_resamples
        X, _ = planted(plan.shape, scenario.block, self.theta, self.family, self.seed)
        if scenario.needs_family:
            X = (X + 1) / (2 if self.family == "rademacher" else 1)
        settings = Settings(null=scenario.null, plan=plan, n_resamples=count, seed=self.seed)
        with open_test(Matrix(X), settings, Resources(hardware=hardware)) as test:
            if scenario.correction == "maxt":
                sample = test.sample_null(settings.stopping_rule)
                return Comparison(test.observed.sums, sample).pvalue("maxt")
            rule = AtPvalueOne(count, scenario.multiplier)
            return float(rule.pvalues(test.sample_null(rule).tally.counts, count).min())
