"""When a run of permutations ends, and the p-value that is valid for a run that ended so."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Integers


def pvalues_from(counts: Integers, used: int, factor: int = 1) -> Floats:
    """Give (1 + exceedances) / (1 + permutations), times Bonferroni's factor."""
    return np.minimum(1.0, factor * (counts + 1) / (used + 1))


class StoppingRule:
    """Use every permutation. Subclasses stop once they have counted enough hits."""

    may_stop_early = False
    needs_pilot = True

    def hits(self, exceeding: Any, counts: Any) -> Any:
        """Count a range's hits, from the top scores that were exceeding and each size's counts."""
        return 0

    def is_met(self, hits: Any) -> bool:
        return False

    def needed_of(self, exceeding: Any, hits: Any) -> int | None:
        """Say how many of a range's permutations to keep, if the run must end exactly there."""
        return None

    def pvalues(self, counts: Integers, used: int) -> Floats:
        return pvalues_from(counts, used)


@dataclass(frozen=True)
class AtExceedances(StoppingRule):
    """Stop at the h-th top score that reaches the observed one (Besag and Clifford, 1991)."""

    h: int
    may_stop_early = True

    def hits(self, exceeding: Any, counts: Any) -> int:
        return int(np.count_nonzero(exceeding))

    def is_met(self, hits: int) -> bool:
        return hits >= self.h

    def needed_of(self, exceeding: Any, hits: int) -> int | None:
        last = np.flatnonzero(exceeding)[self.h - hits - 1 :]
        return int(last[0]) + 1 if len(last) else None

    def pvalues(self, counts: Integers, used: int) -> Floats:
        return np.maximum(counts, 1) / used


@dataclass(frozen=True)
class AtPvalueOne(StoppingRule):
    """Stop once Bonferroni's p-value over all the `planned` permutations is sure to be 1."""

    planned: int
    factor: int
    may_stop_early = True
    needs_pilot = False

    def hits(self, exceeding: Any, counts: Any) -> Any:
        return counts

    def is_met(self, hits: Any) -> bool:
        return bool(np.min(self.pvalues(hits, self.planned)) == 1)

    def pvalues(self, counts: Integers, used: int) -> Floats:
        return pvalues_from(counts, self.planned, self.factor)


ALL_PERMUTATIONS = StoppingRule()
