"""Everything but the matrix that decides a test's answer, resolved once."""

from dataclasses import dataclass
from typing import Any

from gpu_scan.inputs.options import CONTROLS, STRATA, Options
from gpu_scan.nulls.base import Null
from gpu_scan.running.checkpoint import plan_identity
from gpu_scan.search.philox import Key, key_from
from gpu_scan.search.plan import Plan

_OPTIONAL = (*STRATA, *CONTROLS, "decorrelate")
"""Left out of a result's options unless they are in use."""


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

    def keywords(self) -> dict[str, Any]:
        """The arguments of `detect` that give these settings again, as plain data."""
        options = {
            name: value for name, value in vars(self.options).items() if name not in _OPTIONAL
        }
        lists = (*STRATA, *CONTROLS)
        options |= {name: list(s) for name in lists if (s := getattr(self.options, name))}
        if self.options.decorrelate or self.options.controls:
            options["decorrelate"] = self.options.decorrelate
        return options | self.plan.options | {"n_resamples": self.n_resamples}

    def identity(self, function: str, **more: Any) -> dict[str, Any]:
        """What a checkpoint must share with a run. Stored files hold these names: keep them."""
        return (
            {"function": function}
            | self.null.identity
            | {"alternative": self.options.alternative, "seed": self.seed}
            | more
            | plan_identity(self.plan)
            | {"tests": self.tests}
        )
