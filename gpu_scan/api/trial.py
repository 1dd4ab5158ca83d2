"""One replicate of a power study: simulate a matrix, and get its p-value and nothing more."""

import hashlib
from dataclasses import dataclass
from functools import partial

from gpu_scan._common import Shape
from gpu_scan.api.pipeline import Observed, permutations, run_test
from gpu_scan.api.settings import Settings
from gpu_scan.api.theory import critical_theta, simulate
from gpu_scan.backends.registry import Hardware
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.nulls.base import Null
from gpu_scan.running.run import Resources
from gpu_scan.search.plan import Plan
from gpu_scan.stats.families import Noise
from gpu_scan.stats.pvalues import Comparison, pvalues_from
from gpu_scan.stats.tally import CountExceedances, Tally


@dataclass(frozen=True, eq=False)
class Design:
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
        return (
            "rademacher"
            if options.permute == "margins"
            else "poisson"
            if options.on_counts
            else None
        )


@dataclass(frozen=True, eq=False)
class Trial:
    design: Design
    family: Noise
    signal: float
    replicate: int
    study_seed: int

    @property
    def _matrix_name(self) -> str:
        rows, columns = self.design.block
        return f"{rows}x{columns} {self.family} {self.signal!r} {self.replicate}"

    @property
    def name(self) -> str:
        design = self.design
        permute = design.null.options.permute
        return f"{self._matrix_name} {permute} {design.correction} {design.n_resamples}"

    @property
    def seed(self) -> int:
        """Every test meets the same matrices, whatever else the study holds."""
        hashed = hashlib.sha256(f"{self.study_seed} {self._matrix_name}".encode())
        return int.from_bytes(hashed.digest()[:6], "little")

    @property
    def theta(self) -> float:
        return self.signal * critical_theta(self.design.plan.shape, self.design.block)

    def pvalue(self, hardware: Hardware) -> float:
        design = self.design
        X, _ = simulate(
            design.plan.shape, design.block, self.theta, family=self.family, rng=self.seed
        )
        if design.needs_family:
            X = (X + 1) / (2 if self.family == "rademacher" else 1)
        settings = Settings(
            null=design.null, plan=design.plan, n_resamples=design.n_resamples, seed=self.seed
        )
        sampler = (
            _maxt_pvalue if design.correction == "maxt" else partial(_bonferroni_pvalue, design)
        )
        return run_test(Matrix(X), settings, Resources(hardware=hardware), sampler)[1]


def _maxt_pvalue(test: Observed) -> float:
    return Comparison(test.best.sums, permutations(test)).pvalue("maxt")


def _bonferroni_pvalue(design: Design, test: Observed) -> float:
    """Needs no pilot. Counts only grow, so once the p-value reaches 1 it stays there."""
    run, sums = test.run, test.best.sums
    total, pvalue, end = Tally(), 1.0, run.first + design.n_resamples
    for tally in run.tallies(CountExceedances(sums), run.first, end, may_stop_early=True):
        total += tally
        pvalue = float(pvalues_from(total.counts, design.n_resamples, design.multiplier).min())
        if pvalue == 1:
            break
    return pvalue
