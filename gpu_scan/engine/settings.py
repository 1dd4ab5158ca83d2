"""Everything but the matrix that decides a test's answer, resolved once."""

from dataclasses import dataclass
from typing import Any

from gpu_scan.inputs.options import Options
from gpu_scan.nulls.base import Null
from gpu_scan.running.checkpoint import plan_identity
from gpu_scan.search.philox import Key, key_from
from gpu_scan.search.plan import Plan
from gpu_scan.stats.stopping import ALL_PERMUTATIONS, AtExceedances, StoppingRule


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    null: Null
    plan: Plan
    n_resamples: int
    seed: int

    @property
    def options(self) -> Options:
        return self.null.options

    @property
    def key(self) -> Key:
        return key_from(self.seed)

    @property
    def tests(self) -> int:
        return self.options.sides * len(self.plan.sizes)

    @property
    def stopping_rule(self) -> StoppingRule:
        return AtExceedances(h) if (h := self.options.stop_after) else ALL_PERMUTATIONS

    def keywords(self) -> dict[str, Any]:
        """Give the arguments of `detect` that make these settings again, as plain data."""
        return self.options.keywords() | self.plan.options | {"n_resamples": self.n_resamples}

    def identity(self, function: str, **more: Any) -> dict[str, Any]:
        """Give what a checkpoint must share with a run. Stored files hold these names."""
        return (
            {"function": function}
            | self.null.identity
            | {"alternative": self.options.alternative, "seed": self.seed}
            | more
            | plan_identity(self.plan)
            | {"tests": self.tests}
        )
