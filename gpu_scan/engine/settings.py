"""What decides a test's null matrices and their statistics, besides the matrix itself."""

from dataclasses import dataclass
from typing import Any

from gpu_scan.backends.schedule import SCAN, Statistic
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.base import Null
from gpu_scan.running.checkpoint import plan_identity
from gpu_scan.search.philox import Key, key_from
from gpu_scan.search.plan import Plan


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    null: Null
    plan: Plan
    seed: int
    statistic: Statistic = SCAN

    @property
    def options(self) -> Options:
        return self.null.options

    @property
    def key(self) -> Key:
        return key_from(self.seed)

    @property
    def tests(self) -> int:
        """How many statistics each matrix has."""
        return self.statistic.columns or self.options.searches_per_size * len(self.plan.sizes)

    def identity(self, function: str, **more: Any) -> dict[str, Any]:
        """Give what a checkpoint must share with a run. Stored files hold these names."""
        own = {"alternative": self.options.alternative, "seed": self.seed}
        search = plan_identity(self.plan) | {"tests": self.tests} | self.statistic.identity
        return {"function": function} | self.null.identity | own | more | search
