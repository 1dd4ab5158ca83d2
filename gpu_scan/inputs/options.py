"""The arguments of a test as they are given, and those that say what is tested, once checked."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypedDict, get_args

import numpy as np

import gpu_scan._types as types
from gpu_scan._common import FilePath
from gpu_scan.inputs import checks
from gpu_scan.inputs.design.strata import Strata
from gpu_scan.inputs.partition import AXES, SCHEMES, Axis, other_axis

Flip = Literal["flip-rows", "flip-columns"]
Shift = Literal["shift-rows", "shift-columns"]
Permute = Literal["all", "rows", "columns", "margins", Flip, Shift, "group-rows", "group-columns"]
Correction = Literal["maxt", "bonferroni"]
Alternative = Literal["greater", "less", "two-sided"]
Transform = Literal["rank", "normal", "log", "pearson", "pearson-sparse", "identity"]
Covariates = tuple[tuple[str, tuple[Any, ...]], ...]
"""Names, each with a float for every sample, or else with text."""
Decorrelate = bool | Literal["ranks"]
NanPolicy = Literal["raise", "omit"]

CHOICES: dict[str, tuple[str | None, ...]] = {
    "correction": get_args(Correction),
    "alternative": get_args(Alternative),
    "transform": (None, *get_args(Transform)),
    "standardize": (None, *AXES),
    "nan_policy": get_args(NanPolicy),
}
FLIPS: tuple[Flip, ...] = get_args(Flip)
STRATA = ("row_strata", "column_strata")
CONTROLS = ("control_rows", "control_columns")
SIGNS = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}
_SAMPLES_OF_A_NULL = {f"{kind}-{axis}": axis for kind in ("flip", "group") for axis in AXES}
_PROCEDURE_OF_A_NULL = {"group": "groups", "shift": "episodes"}
_ALWAYS_RECORDED = {"permute", "alpha", "stop_after", *CHOICES}


class DesignArguments(TypedDict, total=False):
    """The keyword arguments that describe a study, and where its test runs."""

    row_strata: types.LineLabels
    column_strata: types.LineLabels
    control_rows: types.ControlLines
    control_columns: types.ControlLines
    subjects: types.LineLabels
    covariates: types.Covariates
    row_annotations: types.DataFrame | FilePath | None
    column_annotations: types.DataFrame | FilePath | None
    drop_columns: types.OneOrMore[str] | None
    nan_policy: NanPolicy
    rng: types.Seed
    backend: types.BackendName
    n_jobs: int | None
    batch: int | None
    progress: bool | Literal["auto"]
    checkpoint: FilePath | None
    client: types.Client | None
    devices: types.Devices


class Arguments(DesignArguments, total=False):
    """The keyword arguments of `detect`, which `find_blocks` and `biclusters` take too."""

    sizes: types.Sizes
    n_resamples: float | Literal["auto"] | None
    permute: Permute
    decorrelate: Decorrelate | None
    confirm: Flip | Literal["split"] | None
    correction: Correction
    alternative: Alternative
    alpha: float
    transform: Transform | None
    standardize: Axis | None
    restarts: int | Literal["auto", "m+n"]
    rounds: int | Literal["auto"]
    stop_after: int | None


class Default(str):
    """A default that can be told from the same word typed by the caller."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """A field added here reaches results, checkpoints and repeats whenever its value is true."""

    permute: str = "all"
    """Checked against the table of nulls, when its null is made."""
    correction: Correction = "maxt"
    alternative: Alternative = "greater"
    transform: Transform | None = None
    standardize: Axis | None = None
    nan_policy: NanPolicy = "raise"
    alpha: float = 0.05
    stop_after: int | None = None
    row_strata: Strata | None = None
    column_strata: Strata | None = None
    control_rows: tuple[bool, ...] | None = None
    control_columns: tuple[bool, ...] | None = None
    subjects: Strata | None = None
    covariates: Covariates | None = None
    decorrelate: Decorrelate | None = None
    """None becomes True with controls, and otherwise False."""
    period: int | None = None
    detrend: bool = False

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            name: checks.choice(name, getattr(self, name), allowed)
            for name, allowed in CHOICES.items()
        }
        checked["alpha"] = checks.real("alpha", self.alpha, 0, 1)
        if isinstance(self.permute, str):
            checked["permute"] = str(self.permute)
        if self.stop_after is not None:
            checked["stop_after"] = checks.whole("stop_after", self.stop_after, words="None or ")
        checked |= self._for_controls() | self._for_series()
        if str(self.permute).startswith("group") and not self.transform:
            checked["transform"] = "normal"
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.stop_after is not None and self.correction == "bonferroni":
            raise ValueError(
                "stop_after counts exceedances of one statistic, and Bonferroni has one for each "
                "size. Use correction='maxt', or leave stop_after out."
            )

    def _for_series(self) -> dict[str, Any]:
        if not isinstance(self.detrend, bool | np.bool_):
            raise ValueError(f"detrend must be True or False, not {checks.brief(self.detrend)}.")
        are_series = self.procedure == "episodes"
        if are_series and (self.row_strata or self.column_strata):
            raise ValueError("A shift moves a whole series, so it takes no strata. Leave them out.")
        if self.period is None:
            return {"detrend": bool(self.detrend)}
        if not are_series:
            raise ValueError("period is for permute='shift-columns' or 'shift-rows'. Give one.")
        period = checks.whole("period", self.period, words="None or a count of times, ")
        return {"detrend": bool(self.detrend), "period": period if period > 1 else None}

    def _for_controls(self) -> dict[str, Any]:
        """Give the defaults that depend on whether there are controls."""
        of_ranks = isinstance(self.decorrelate, str) and self.decorrelate == "ranks"
        if not (isinstance(self.decorrelate, bool | np.bool_ | None) or of_ranks):
            raise ValueError(
                "decorrelate must be True, False or None, or else 'ranks', not "
                f"{checks.brief(self.decorrelate)}."
            )
        if not self.controls:
            if self.transform == "identity":
                raise ValueError(
                    "transform='identity' turns off the normal scores of a test against controls, "
                    "and there are no controls. Leave it out."
                )
            if self.decorrelate and not str(self.permute).startswith("flip"):
                raise ValueError(
                    "decorrelate is for nulls that allow for correlation. Give control_rows= or "
                    "control_columns=, use permute='flip-rows' or 'flip-columns', or leave it out."
                )
            return {"decorrelate": bool(self.decorrelate)}
        if self.control_rows and self.control_columns:
            raise ValueError(
                "control_rows and control_columns cannot both be given. Give the one whose lines "
                "are the samples."
            )
        if self.permute != "all":
            raise ValueError(
                f"With controls, the null chooses the cases again, so permute={self.permute!r} "
                "has no meaning. Leave it out."
            )
        decorrelate = "ranks" if of_ranks else self.decorrelate is None or bool(self.decorrelate)
        return {"decorrelate": decorrelate} | ({} if self.transform else {"transform": "normal"})

    @property
    def controls(self) -> tuple[bool, ...] | None:
        return self.control_rows or self.control_columns

    @property
    def samples(self) -> Axis | None:
        """The axis of the samples, if the null moves whole ones."""
        return samples_in(vars(self))

    @property
    def procedure(self) -> str:
        """The name of the procedure that these options ask for. It is decided here alone."""
        if name := _PROCEDURE_OF_A_NULL.get(str(self.permute).partition("-")[0]):
            return name
        return "controls" if self.controls else "two views" if self.decorrelate else "plain"

    @property
    def searches_per_size(self) -> int:
        """Each matrix is searched in each view, with each sign."""
        return (1 + bool(self.decorrelate)) * len(self.signs)

    @property
    def signs(self) -> tuple[int, ...]:
        return SIGNS[self.alternative]

    @property
    def on_counts(self) -> bool:
        return self.transform in ("pearson", "pearson-sparse")

    def with_genes(self, genes: Axis | None) -> "Options":
        """Turn "all" into the genes' axis for Pearson residuals, which are shuffled within genes.

        With no word on where the genes are, they are the columns, as in AnnData.
        """
        if not (self.on_counts and self.permute == "all") or self.controls:
            return self
        return replace(self, permute=self.standardize or genes or "columns")

    def in_use(self) -> dict[str, Any]:
        """Give the options that are recorded only when they are used, as plain data."""
        used = {name: v for name, v in vars(self).items() if v and name not in _ALWAYS_RECORDED}
        if self.covariates:
            used["covariates"] = {name: list(values) for name, values in self.covariates}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in used.items()}

    def keywords(self) -> dict[str, Any]:
        always = {name: value for name, value in vars(self).items() if name in _ALWAYS_RECORDED}
        # With controls, False is not the default.
        return always | self.in_use() | ({"decorrelate": self.decorrelate} if self.controls else {})

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Options":
        """Pick the options out of a call's arguments, or out of a result's `options`."""
        given = {f.name: keywords[f.name] for f in fields(cls) if f.name in keywords}
        given |= {n: tuple(given[n]) for n in (*STRATA, *CONTROLS, "subjects") if given.get(n)}
        if time := keywords.get("time"):
            given["permute"] = f"shift-{other_axis(time)}"
        if covariates := given.get("covariates"):
            given["covariates"] = tuple((n, tuple(v)) for n, v in dict(covariates).items())
        return cls(**given)


def samples_in(given: Mapping[str, Any]) -> Axis | None:
    """Give the axis of the samples, if these arguments choose a null that moves whole ones."""
    for axis in AXES:
        if given.get(f"control_{axis}") is not None:
            return axis
    return _SAMPLES_OF_A_NULL.get(str(given.get("permute")))


def memory_use(given: Mapping[str, Any], *, several: bool = False) -> str:
    """Give the key of `checks.BYTES_PER_CELL` for a call, before X is touched."""
    # The arguments are not checked yet, so any may be an array.
    permute, transform, confirm = (
        value if isinstance(value := given.get(name), str) else ""
        for name in ("permute", "transform", "confirm")
    )
    by_likelihood = permute == "margins" or transform.startswith("pearson")
    if several or confirm or permute.startswith("group") or by_likelihood:
        return "heavy"
    changes = ("transform", "standardize", *STRATA, *CONTROLS)
    as_given = permute in ("", *SCHEMES) and all(given.get(name) is None for name in changes)
    return "plain" if as_given else "prepared"
