"""The calls that might fit, for each fault. `advice.py` tries them before it names one."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpu_scan.guard.faults import Fault, is_binary, likely_genes
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.partition import Axis, Partition, other_axis
from gpu_scan.inputs.values.transforms import centred
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.pearson import pearson_for


class Cure(NamedTuple):
    sentence: str
    """The advice, with {} where the call goes."""
    options: Options


def cures_for(fault: Fault, matrix: Matrix, null: Null) -> list[Cure]:
    """List the calls that might cure this fault, the likeliest first."""
    options = null.options

    def cure(sentence: str, **changes: Any) -> Cure:
        changes.setdefault("standardize", None)
        return Cure(sentence, replace(options, **changes))

    def pearson(sentence: str, genes: Axis) -> Cure:
        return cure(sentence, permute=genes, transform=pearson_for(matrix, genes))

    def flips(samples: Axis, more: str = "") -> Cure:
        # Flips let every variable differ, so strata of variables have no meaning.
        changes: dict[str, Any] = {f"{other_axis(samples)[:-1]}_strata": None}
        if options.on_counts:
            changes["transform"] = "pearson"
        sentence = f"If the {samples} are independent samples, use {{}}{more}."
        return cure(sentence, permute=f"flip-{samples}", **changes)

    if fault.kind == "tails":
        return [Cure("Use {}.", replace(options, transform="rank"))]
    if fault.kind == "sparse":
        return [Cure("Use {}.", replace(options, transform="pearson-sparse"))]
    axis, other = fault.axes[0], other_axis(fault.axes[0])
    if fault.kind == "genes":
        sentence = f"If the {axis} are the variables, use {{}}."
        if "correlation" in null.allows:
            return [cure(sentence, permute=f"flip-{other}", **{f"{axis[:-1]}_strata": None})]
        return [pearson(sentence, axis)]
    if options.permute == "margins":
        return []
    if options.on_counts:
        samples = other_axis(null.within)
        transposed = pearson("If they are the variables, use {}.", samples)
        return [flips(samples), transposed] if fault.kind == "lines" else [flips(samples)]
    if is_binary(matrix):
        sentence = "For 0/1 data, use {}, which keeps every total."
        return [cure(sentence, permute="margins", transform=None)]
    cures = []
    if matrix.holds_counts:
        genes = likely_genes(matrix, fault, null)
        samples = other_axis(genes)
        sentence = (
            f"If these are counts, and the {samples} are samples of uneven depth, use {{}} "
            f"(or permute={samples!r}, if they are the variables)."
        )
        cures.append(pearson(sentence, genes))
    if fault.kind == "correlation":
        return [*cures, flips(other, f"; if the {axis} are, use permute='flip-{axis}'")]
    by_lines = {"permute": axis, "standardize": axis}
    if len(fault.axes) == 1 and other not in (null.within, options.standardize):
        return [*cures, cure("For other data, use {}." if cures else "Use {}.", **by_lines)]
    only = cure(f"If only the {axis} differ by nature, {{}} is exact.", **by_lines)
    sentence = "If both rows and columns differ, no scheme is exact; {} is approximate."
    both = cure(sentence, permute=other, standardize=axis)
    return [*cures, only] if cures else [flips(axis), only, *[both] * _spread_alike(matrix, axis)]


def _spread_alike(matrix: Matrix, axis: Axis) -> bool:
    """Say whether these lines have like spreads.

    If not, to standardise them scales the other axis' levels unevenly, and that makes blocks.
    """
    left = centred(centred(matrix.values, Partition("rows")), Partition("columns"))
    lines = np.nan_to_num(left if axis == "rows" else left.T)
    low, high = np.quantile(np.abs(lines).mean(axis=1), [0.1, 0.9])
    # Chance alone sets these deciles apart by a factor of about exp(2 / √length).
    return bool(high <= low * np.exp(0.3 + 3 / np.sqrt(lines.shape[1])))
