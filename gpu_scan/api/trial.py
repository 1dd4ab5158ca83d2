"""One replicate of a power study: simulate a matrix, and get its p-value and nothing more."""

import hashlib
from dataclasses import dataclass

import numpy as np

from gpu_scan._common import Shape
from gpu_scan.api.pipeline import Settings, gather_evidence, permutation_problem
from gpu_scan.api.theory import critical_theta, simulate
from gpu_scan.backends.registry import Hardware
from gpu_scan.inputs.grid import to_grid
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.transforms import transformed
from gpu_scan.running.run import Run, start_run
from gpu_scan.search.plan import Plan
from gpu_scan.stats.tally import PILOT, CountExceedances, Scale, Tally


@dataclass(frozen=True, eq=False)
class Design:
    """One way to test for one size of block."""

    block: Shape
    correction: str
    options: Options
    plan: Plan
    n_resamples: int
    multiplier: int
    """What Bonferroni multiplies by. For the upper bound, more than the one size scanned."""


@dataclass(frozen=True, eq=False)
class Trial:
    design: Design
    family: str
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
        return (
            f"{self._matrix_name} {design.options.permute} {design.correction} {design.n_resamples}"
        )

    @property
    def seed(self) -> int:
        """Every test meets the same matrices, whatever else the study holds."""
        hashed = hashlib.sha256(f"{self.study_seed} {self._matrix_name}".encode())
        return int.from_bytes(hashed.digest()[:6], "little")

    @property
    def theta(self) -> float:
        return self.signal * critical_theta(self.design.plan.shape, self.design.block)

    def pvalue(self, hardware: Hardware) -> float:
        design, options = self.design, self.design.options
        X, _ = simulate(
            design.plan.shape, design.block, self.theta, family=self.family, rng=self.seed
        )
        values = transformed(X, options.transform, options.standardize, options.permute)
        settings = Settings(options, design.plan, design.n_resamples, self.seed)
        problem = permutation_problem(values, to_grid(values), settings)
        with start_run(problem, design.n_resamples, hardware) as run:
            if design.correction != "maxt":
                return _bonferroni_pvalue(run, design)
            evidence = gather_evidence(run, run.observe().sums[0], settings)
        return float(evidence.adjusted_pvalues("maxt").min())


def _bonferroni_pvalue(run: Run, design: Design) -> float:
    """Needs no pilot. Counts only grow, so once the p-value reaches 1 it stays there."""
    sums = run.observe().sums[0]
    reducer = CountExceedances(Scale(np.zeros(len(sums)), np.ones(len(sums))), sums)
    total, pvalue, first = Tally(), 1.0, 1 + PILOT
    for tally in run.tallies(reducer, first, first + design.n_resamples, may_stop_early=True):
        total += tally
        pvalue = design.multiplier * (int(total.counts.min()) + 1) / (design.n_resamples + 1)
        if pvalue >= 1:
            break
    return min(1.0, pvalue)
