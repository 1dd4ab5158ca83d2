"""One replicate of a power study: simulate a matrix, and get its p-value and nothing more."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

from gpu_scan._common import Integers, Shape
from gpu_scan.backends.registry import Hardware
from gpu_scan.engine.evidence import Evidence
from gpu_scan.engine.methods import Permutations, method_for
from gpu_scan.engine.settings import Settings
from gpu_scan.engine.test import PermutationTest
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.table import null_for
from gpu_scan.running.run import Resources
from gpu_scan.search.plan import Plan, make_plan
from gpu_scan.stats.families import Noise, critical_signal, planted
from gpu_scan.stats.stopping import AtPvalueOne, StoppingRule, pvalues_from
from gpu_scan.stats.tally import NullSample


@dataclass(frozen=True)
class _EarlyBonferroni(Permutations):
    """Stop once p is sure to be 1. The paper's upper bound has one size, but the net's factor."""

    factor: int

    def rule(self, options: Options) -> StoppingRule:
        return AtPvalueOne(self.n_resamples, self.factor)

    def compare(self, test: PermutationTest, sample: NullSample) -> Evidence:
        pvalues = pvalues_from(sample.tally.counts, self.n_resamples, self.factor)
        return replace(super().compare(test, sample), adjusted_pvalues=pvalues)


class _BoundAlone(Permutations):
    def without_sampling(self, test: PermutationTest) -> Evidence:
        assert test.bound
        empty = self.compare(test, NullSample.empty(test.observed.sums))
        return replace(empty, adjusted_pvalues=test.bound.pvalues())


@dataclass(frozen=True, eq=False)
class Scenario:
    """One way to test for one size of block."""

    block: Shape
    correction: str
    settings: Settings
    """Each trial replaces their seed with its own."""
    method: Permutations

    @property
    def needs_family(self) -> Noise | None:
        """The one family whose values this null takes, once they start from 0."""
        options = self.settings.options
        counts: Noise | None = "poisson" if options.on_counts else None
        return "rademacher" if options.permute == "margins" else counts


def scenario_of(
    block: Shape, correction: str, options: Options, net: Plan, n_resamples: Any
) -> Scenario:
    if correction not in ("maxt", "bound"):
        options = replace(options, correction="bonferroni")
    null = null_for(options)
    plan = make_plan(net.shape, **net.options, search=net.search, limits=null.limits(net.shape))
    if correction == "bound" and not null.has_a_bound:
        raise ValueError(
            f"There is no bound for permute={options.permute!r} with this transform or "
            "standardize. Use an exact shuffle, or another of corrections."
        )
    factor = len(plan.sizes)
    method = _BoundAlone(0) if correction == "bound" else method_for(n_resamples, options, factor)
    if options.correction == "bonferroni":
        method = _EarlyBonferroni(method.n_resamples, factor)
    if correction == "upper-bound":
        above = tuple(map(_next_above, plan.sizes.T, block))
        plan = make_plan(net.shape, above, "m+n", 0, net.search)
    return Scenario(block, correction, Settings(null=null, plan=plan, seed=0), method)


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
        options, count = self.scenario.settings.options, self.scenario.method.argument
        count = f"auto {options.alpha!r}" if count == "auto" else count
        return f"{self._matrix_name} {options.permute} {self.scenario.correction} {count}"

    @property
    def seed(self) -> int:
        """The matrix's seed, which is the same for every test, whatever else the study holds."""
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
        return scenario.method.run(Matrix(X), settings, Resources(hardware=hardware)).pvalue
