"""The options that say what is tested, checked once."""

from dataclasses import dataclass, fields
from typing import Any

from gpu_scan.inputs import checks
from gpu_scan.inputs.groups import SCHEMES

CHOICES: dict[str, tuple[str | None, ...]] = {
    "permute": SCHEMES,
    "correction": ("maxt", "bonferroni"),
    "alternative": ("greater", "less", "two-sided"),
    "transform": (None, "rank", "log"),
    "standardize": (None, "rows", "columns"),
    "nan_policy": ("raise", "omit"),
}


class Default(str):
    """A default that can be told from the same word typed by the caller."""


@dataclass(frozen=True)
class Options:
    permute: str = "all"
    correction: str = "maxt"
    alternative: str = "greater"
    transform: str | None = None
    standardize: str | None = None
    nan_policy: str = "raise"
    alpha: float = 0.05
    stop_after: int | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, _checked(field.name, getattr(self, field.name)))
        if self.stop_after is not None and self.correction == "bonferroni":
            raise ValueError(
                "stop_after counts exceedances of one statistic, and Bonferroni has one for each "
                "size. Use correction='maxt', or leave stop_after out."
            )


def _checked(name: str, value: Any) -> Any:
    if name == "alpha":
        return checks.real(name, value, 0, 1)
    if name == "stop_after":
        return None if value is None else checks.whole(name, value, words="None or ")
    return checks.choice(name, value, CHOICES[name])
