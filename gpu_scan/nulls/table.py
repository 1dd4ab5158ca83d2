"""Every null, by the name that users give it."""

from gpu_scan.inputs import checks
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.partition import SCHEMES
from gpu_scan.nulls.adjusted import AdjustedControls
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.biclusters import Biclusters
from gpu_scan.nulls.controls import Controls
from gpu_scan.nulls.flips import Flips
from gpu_scan.nulls.margins import Margins
from gpu_scan.nulls.pearson import Pearson
from gpu_scan.nulls.reusable import Family, Reusable, UntiedRanks
from gpu_scan.nulls.shifts import Shifts
from gpu_scan.nulls.shuffle import Shuffle

NULLS: dict[str, type[Null]] = {
    "covariates": AdjustedControls,
    "controls": Controls,
    "pearson": Pearson,
    "all": Shuffle,
    "rows": Shuffle,
    "columns": Shuffle,
    "margins": Margins,
    "flip-rows": Flips,
    "flip-columns": Flips,
    "shift-rows": Shifts,
    "shift-columns": Shifts,
    "group-rows": Biclusters,
    "group-columns": Biclusters,
}
"""A test gets the first of these that its options ask for."""

CALIBRATIONS: dict[str, type[Reusable]] = {
    "rank": UntiedRanks,
    "normal": Family,
    "poisson": Family,
    "rademacher": Family,
}
"""The values of `calibrate`'s `null`."""


def permute_values() -> tuple[str, ...]:
    return tuple(name for name, kind in NULLS.items() if kind.is_a_permute)


def null_class_for(options: Options) -> type[Null]:
    checks.choice("permute", options.permute, permute_values())
    return next(kind for name, kind in NULLS.items() if kind.is_asked_for(name, options))


def null_for(options: Options) -> Null:
    return null_class_for(options)(options)


def reusable_null(name: str, options: Options) -> Reusable:
    name = checks.choice("null", name, tuple(CALIBRATIONS))
    if checks.choice("permute", options.permute, permute_values()) not in SCHEMES:
        raise ValueError(
            f"The null of permute={options.permute!r} depends on the data, so no calibration can "
            "serve it. Use detect with no calibration."
        )
    return CALIBRATIONS[name](options, name)
