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
from gpu_scan.nulls.table import null_for
from gpu_scan.procedures.outcome import Outcome
from gpu_scan.running.run import Resources
from gpu_scan.search.plan import Plan, make_plan
from gpu_scan.stats.families import Noise, critical_signal, planted
from gpu_scan.stats.stopping import AtPvalueOne


@dataclass(frozen=True, eq=False)
class Scenario:
    """One way to test for one size of block."""

    block: Shape
    correction: str
    settings: Settings
    """Each trial gives them its own seed."""
    multiplier: int
    """What Bonferroni multiplies by. For the upper bound, more than the one size scanned."""

    @property
    def needs_family(self) -> Noise | None:
        """The one family whose values this null takes, once they start from 0."""
        options = self.settings.options
        counts: Noise | None = "poisson" if options.on_counts else None
        return "rademacher" if options.permute == "margins" else counts


def scenario_of(
    block: Shape, correction: str, options: Options, plan: Plan, n_resamples: Any
) -> Scenario:
    if limits := null_for(options).limits(plan.shape):
        plan = make_plan(plan.shape, **plan.options, search=plan.search, limits=limits)
    multiplier = len(plan.sizes)
    if correction == "bound":
        options, n_resamples = replace(options, stop_after=None), None
    elif correction != "maxt":
        options = replace(options, correction="bonferroni")
    if correction == "upper-bound":
        above = tuple(map(_next_above, plan.sizes.T, block))
        plan = make_plan(plan.shape, above, "m+n", 0, plan.search)
    # No warning for a high floor: the paper's own study has one.
    settings = Settings.checked(null_for(options), plan, n_resamples, 0, multiplier)
    if correction == "bound" and not settings.null.has_a_bound:
        raise ValueError(
            f"There is no bound for permute={options.permute!r} with this transform or "
            "standardize. Use an exact shuffle, or another of corrections."
        )
    settings = replace(settings, n_resamples=0) if correction == "bound" else settings
    return Scenario(block, correction, settings, multiplier)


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
        correction, settings = self.scenario.correction, self.scenario.settings
        count = f"auto {settings.options.alpha!r}" if settings.automatic else settings.n_resamples
        return f"{self._matrix_name} {settings.options.permute} {correction} {count}"

    @property
    def seed(self) -> int:
        """Every test meets the same matrices, whatever else the study holds."""
        hashed = hashlib.sha256(f"{self.study_seed} {self._matrix_name}".encode())
        return int.from_bytes(hashed.digest()[:6], "little")

    @property
    def theta(self) -> float:
        return self.signal * critical_signal(self.scenario.settings.plan.shape, self.scenario.block)

    def pvalue(self, hardware: Hardware) -> float:
        scenario, settings = self.scenario, replace(self.scenario.settings, seed=self.seed)
        X, _ = planted(settings.plan.shape, scenario.block, self.theta, self.family, self.seed)
        if scenario.needs_family:
            X = (X + 1) / (2 if self.family == "rademacher" else 1)
        with open_test(Matrix(X), settings, Resources(hardware=hardware)) as test:
            if settings.options.correction == "bonferroni":
                rule = AtPvalueOne(count := settings.n_resamples, scenario.multiplier)
                return float(rule.pvalues(test.sample_null(rule).tally.counts, count).min())
            bound = test.bound() if settings.automatic or scenario.correction == "bound" else None
            if bound and scenario.correction == "bound":
                return float(bound.pvalues().min())
            outcome = Outcome(test, None, bound)
            if not outcome.rejects:
                outcome = Outcome(test, test.sample_null(settings.stopping_rule), bound)
            return float(outcome.adjusted_pvalues.min())
