"""Everything but the matrix that decides a test's answer, resolved once."""

from dataclasses import dataclass
from typing import Any

from gpu_scan.inputs.options import Options
from gpu_scan.nulls.base import Null
from gpu_scan.running.checkpoint import plan_identity
from gpu_scan.search.philox import Key, key_from
from gpu_scan.search.plan import Plan
from gpu_scan.stats.pvalues import AUTOMATIC_EXCEEDANCES, choose_resamples, most_automatic_resamples
from gpu_scan.stats.stopping import ALL_PERMUTATIONS, AtExceedances, StoppingRule


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    null: Null
    plan: Plan
    n_resamples: int
    seed: int
    automatic: bool = False
    """Whether n_resamples was "auto". `n_resamples` is then the most that may be used."""

    @classmethod
    def checked(
        cls, null: Null, plan: Plan, n_resamples: Any, seed: int, tests: int = 0
    ) -> "Settings":
        """Resolve the argument `n_resamples`. `tests` overrides Bonferroni's factor."""
        options = null.options
        if isinstance(n_resamples, str) and n_resamples == "auto":
            count = most_automatic_resamples(options)
            return cls(null=null, plan=plan, n_resamples=count, seed=seed, automatic=True)
        count = choose_resamples(n_resamples, options, tests or options.sides * len(plan.sizes))
        return cls(null=null, plan=plan, n_resamples=count, seed=seed)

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
    def planned(self) -> int:
        """The most null matrices that the p-value will count."""
        return self.null.listed or self.n_resamples

    @property
    def stopping_rule(self) -> StoppingRule:
        h = self.options.stop_after or AUTOMATIC_EXCEEDANCES * self.automatic
        return AtExceedances(h) if h and not self.null.listed else ALL_PERMUTATIONS

    def keywords(self) -> dict[str, Any]:
        """Give the arguments of `detect` that make these settings again, as plain data."""
        count = "auto" if self.automatic else self.n_resamples
        return self.options.keywords() | self.plan.options | {"n_resamples": count}

    def identity(self, function: str, **more: Any) -> dict[str, Any]:
        """Give what a checkpoint must share with a run. Stored files hold these names."""
        return (
            {"function": function}
            | self.null.identity
            | {"alternative": self.options.alternative, "seed": self.seed}
            | more
            | plan_identity(self.plan)
            | {"tests": self.tests}
            | ({"use of n_resamples='auto'": True} if self.automatic else {})
        )
