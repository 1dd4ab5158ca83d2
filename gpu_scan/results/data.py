"""What a test found, as plain data. `Result` documents each field, and adds the methods."""

from dataclasses import dataclass
from typing import Any

from gpu_scan._common import Floats, Integers
from gpu_scan.inputs.options import SIGNS
from gpu_scan.results.block import Block
from gpu_scan.stats.pvalues import multiplier, pvalue_interval


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultData:
    pvalue: float
    exact: bool
    caveats: list[str]
    block: Block
    sizes: Integers
    statistics: Floats
    size_scores: Floats
    size_pvalues: Floats
    adjusted_pvalues: Floats
    bonferroni_pvalue: float
    pvalue_floor: float
    null: str
    null_distribution: Floats
    exceedances: int
    n_resamples: int
    stopped_early: bool
    seed: int
    backend: str
    options: dict[str, Any]
    versions: dict[str, Any]
    calibration: dict[str, Any] | None
    scanned: Floats | None = None
    labels: tuple[list[Any] | None, list[Any] | None] = (None, None)

    @property
    def statistic(self) -> float:
        return float(self.size_scores.max())

    @property
    def significant(self) -> bool:
        return bool(self.pvalue <= self.options["alpha"])


def interval_of(data: ResultData, confidence_level: float = 0.95) -> tuple[float, float]:
    tests = len(data.sizes) * len(SIGNS[data.options["alternative"]])
    factor = multiplier(data.options["correction"], tests)
    return pvalue_interval(
        data.exceedances, data.n_resamples, factor, data.stopped_early, confidence_level
    )
