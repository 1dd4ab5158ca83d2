"""Every null, by the name that users give it."""

from gpu_scan.inputs import checks
from gpu_scan.inputs.groups import SCHEMES
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.reusable import Family, Reusable, UntiedRanks
from gpu_scan.nulls.shuffle import Shuffle

NULLS: dict[str, type[Null]] = {"all": Shuffle, "rows": Shuffle, "columns": Shuffle}
"""The values of `permute`."""

CALIBRATIONS: dict[str, type[Reusable]] = {
    "rank": UntiedRanks,
    "normal": Family,
    "poisson": Family,
    "rademacher": Family,
}
"""The values of `calibrate`'s `null`."""


def null_for(options: Options) -> Null:
    return NULLS[checks.choice("permute", options.permute, tuple(NULLS))](options)


def reusable_null(name: str, options: Options) -> Reusable:
    name = checks.choice("null", name, tuple(CALIBRATIONS))
    checks.choice("permute", options.permute, SCHEMES)
    return CALIBRATIONS[name](options, name)
