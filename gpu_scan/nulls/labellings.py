"""How many ways a design has to choose its cases, and what a test can then show."""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np

from gpu_scan._console import listed
from gpu_scan.inputs.design.strata import numbered
from gpu_scan.inputs.options import Options

_FEW_CASES, _SPARE_CONTROLS = 16, 6


@dataclass(frozen=True)
class GroupSizes:
    """The cases and the controls in each stratum."""

    cases: tuple[int, ...]
    controls: tuple[int, ...]

    @classmethod
    def of(cls, options: Options) -> "GroupSizes":
        is_control = np.array(options.controls)
        strata = numbered(getattr(options, _strata_option(options)) or [0] * len(is_control))
        cases, controls = (np.bincount(strata, g).astype(int) for g in (~is_control, is_control))
        return cls(tuple(cases.tolist()), tuple(controls.tolist()))

    @property
    def _each(self) -> list[tuple[int, int]]:
        return list(zip(self.cases, self.controls, strict=True))

    @property
    def labellings(self) -> int:
        return math.prod(math.comb(cases + controls, cases) for cases, controls in self._each)

    @property
    def has_few_cases(self) -> bool:
        return sum(self.cases) < _FEW_CASES

    @property
    def has_few_controls(self) -> bool:
        """Whether there are under half as many as cases, plus six.

        A null matrix's cases are then mostly true ones. At a size short of the whole group it
        leaves out the others, and scores nearly as well as the data.
        """
        return sum(self.controls) < sum(self.cases) / 2 + _SPARE_CONTROLS

    @property
    def are_pairs(self) -> bool:
        return set(self._each) == {(1, 1)}

    @property
    def cases_replaced(self) -> float:
        """How many of the true cases a random choice leaves out, on average."""
        return sum(cases * controls / (cases + controls) for cases, controls in self._each)

    def fewest_cases_for(self, pvalue: float) -> int:
        """Count the cases that a block needs to have so small a p-value, or else all of them.

        A null matrix that keeps all of a block's cases does as well as the data. The chance of
        that is taken for the block that is best placed among the strata.
        """
        least = np.ones(1)
        for cases, controls in self._each:
            left = np.arange(cases, 0, -1)
            shorter, longer = sorted((least, np.cumprod([1, *left / (left + controls)])), key=len)
            least = np.ones(len(least) + cases)
            for number, chance in enumerate(shorter):
                joint = least[number : number + len(longer)]
                np.minimum(joint, chance * longer, out=joint)
        return min(int(np.count_nonzero(least > pvalue)), sum(self.cases))

    def least_pvalue(self, sides: int) -> float:
        """Give the p-value's floor. With two sides, swapping all pairs ties with the data."""
        return (sides if self.are_pairs else 1) / self.labellings

    def _with_more(self, number: int) -> "GroupSizes":
        """Add that many cases and as many controls: as pairs, or else to the largest stratum."""
        each = sorted(self._each, key=sum)
        if self.are_pairs:
            each += [(1, 1)] * number
        else:
            each[-1] = each[-1][0] + number, each[-1][1] + number
        return GroupSizes(*zip(*each, strict=True))

    def _chance_of_staying_cases(self, number: int) -> float:
        """Give the chance that a null matrix keeps this many given cases, and so their block."""
        cases = sum(self.cases)
        if len(self.cases) == 1:
            return math.comb(cases, number) / math.comb(cases + sum(self.controls), number)
        return (sum(own * own / (own + others) for own, others in self._each) / cases) ** number

    def caveats(self, options: Options, in_strata: str, of_a_block: bool) -> list[str]:
        cases, controls = sum(self.cases), sum(self.controls)
        option = _strata_option(options)
        if 4 * (alone := sum(sum(own) == 1 for own in self._each)) > cases + controls:
            return [
                f"{alone:,} of the {cases + controls:,} samples are alone in their strata, and are "
                f"compared with nothing. The test stays valid but has little power. Give {option}= "
                "coarser strata, such as bands, or give a number such as age to covariates=."
            ]
        study = f"{controls:,} control{'s' * (controls > 1)} against {cases:,} case"
        study += "s" * (cases > 1) + in_strata
        return self._of_one_class(options, option) + self._of_few(options, study) * of_a_block

    def _of_one_class(self, options: Options, option: str) -> list[str]:
        names = list(dict.fromkeys(getattr(options, option) or ()))
        faults = [
            f"{fault} in {listed([n for n, k in zip(names, sizes, strict=True) if not k], repr)}"
            for fault, sizes in (("no controls", self.controls), ("no cases", self.cases))
            if not all(sizes)
        ]
        if not faults:
            return []
        idle = sum(sum(own) for own in self._each if not all(own))
        return [
            f"Among the strata, there are {' and '.join(faults)}. That leaves {idle:,} of the "
            f"samples with no comparison, and a block there cannot be found. Give {option}= "
            "coarser strata, or leave those samples out of X."
        ]

    def _of_few(self, options: Options, study: str) -> list[str]:
        alpha, sides = options.alpha, len(options.signs)
        if (floor := self.least_pvalue(sides)) > alpha:
            more = next(n for n in count(1) if self._with_more(n).least_pvalue(sides) <= alpha)
            plural = "s" * (more > 1)
            of_each = f"case{plural} and {more} more control{plural}"
            needed = f"pair{plural}" if self.are_pairs else of_each
            return [
                f"With {study}, there are only {self.labellings:,} choices of the cases, so p "
                f"cannot go below {floor:.3g}, and no block can be significant at alpha={alpha:g}. "
                f"That needs at least {more} more {needed}."
            ]
        half = self._chance_of_staying_cases(-(-sum(self.cases) // 2))
        # Within five times alpha of the floor, only the most extreme data can be significant.
        if 5 * floor <= alpha and half <= alpha:
            return []
        fewer = "controls" if sum(self.controls) <= sum(self.cases) else "cases"
        fewer = "pairs" if self.are_pairs else fewer
        weak = "has little power" if 5 * floor > alpha else "can find only a shift in most cases"
        return [
            f"With {study}, the least p-value in reach is about {floor:.2g}, and for a block in "
            f"half of the cases about {max(half, floor):.2g}. The test stays valid but {weak}. "
            f"It needs more {fewer}."
        ]


def _strata_option(options: Options) -> str:
    return f"{str(options.samples)[:-1]}_strata"
