"""Turn the arguments of `detect` into a matrix, settings and resources."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from os import PathLike
from typing import Any

import numpy as np

from gpu_scan.api.calibration import Calibration, settings_of
from gpu_scan.api.design import design_of
from gpu_scan.api.make_calibration import calibrate
from gpu_scan.api.settings import Settings
from gpu_scan.backends.registry import Hardware
from gpu_scan.inputs import checks
from gpu_scan.inputs.carried import Annotations
from gpu_scan.inputs.groups import AXES, other_axis
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import CHOICES, CONTROLS, FLIPS, STRATA, Default, Options
from gpu_scan.nulls.biclusters import limits_of_groups, transform_for
from gpu_scan.nulls.flips import FEWEST_TO_CONFIRM, RESTARTS_TO_CONFIRM, ConfirmingFlips
from gpu_scan.nulls.shuffle import Shuffle
from gpu_scan.nulls.table import null_for, reusable_null
from gpu_scan.running.blocks_checkpoint import BlocksCheckpoint
from gpu_scan.running.checkpoint import Checkpoint, RunCheckpoint, seed_and_search
from gpu_scan.running.run import Resources
from gpu_scan.search.plan import make_plan
from gpu_scan.stats.pvalues import choose_resamples

_HARDWARE = ("backend", "n_jobs", "batch", "devices")
_FIXED_BY_A_CALIBRATION = ("permute", "alternative", "n_resamples", "restarts", "rounds")


@dataclass(frozen=True, eq=False)
class Request:
    matrix: Matrix
    settings: Settings
    resources: Resources
    calibration: Calibration | None = None
    caveats: tuple[str, ...] = ()
    """About the input. They have been voiced already."""
    keywords: Mapping[str, Any] = field(default_factory=dict)
    """Arguments that a repeat needs as they were given."""
    annotations: Annotations = field(default_factory=Annotations)
    stored: BlocksCheckpoint | None = None
    """The checkpoint, if it is one for several runs."""
    flips: "Request | None" = None
    """The run that confirms the blocks."""


def resolve(given: Mapping[str, Any], *, several: bool = False) -> Request:
    """`given` has every argument of `detect`, by name. `several` tests may follow."""
    hardware = Hardware.checked(**{name: given[name] for name in _HARDWARE})
    calibrated = given["calibration"] is not None or given["recalibrate"] is not None
    nan_policy = checks.choice("nan_policy", given["nan_policy"], CHOICES["nan_policy"])
    confirm = checks.choice("confirm", given["confirm"], (None, *FLIPS))
    design = design_of(given, str(nan_policy), annotated=several)
    matrix, caveats = design.matrix, tuple(design.caveats)
    options = Options(**{f.name: given[f.name] for f in fields(Options)} | design.options)
    if options.grouped and given["transform"] is None:
        options = replace(options, transform=transform_for(matrix, other_axis(options.grouped)))
    stored, checkpoint = _opened(
        None if calibrated else given["checkpoint"], several or bool(confirm or options.grouped)
    )
    # A resumed run keeps the axis that it began with.
    began_with = checkpoint.identity.get("permute") if checkpoint else None
    genes = other_axis(confirm.removeprefix("flip-")) if confirm else matrix.genes
    options = options.with_genes(began_with if began_with in AXES else genes)
    null = null_for(options)
    plain = type(null) is Shuffle and not (
        options.transform or options.standardize or null.groups.stratified
    )
    heavy = several or confirm or options.grouped or options.on_counts or null.refits
    checks.fits_in_memory(matrix.shape, "heavy" if heavy else "plain" if plain else "prepared")
    resources = Resources(hardware=hardware, client=given["client"])
    if calibrated:
        request = _calibrated(matrix, options, resources, given)
        return replace(request, caveats=caveats, keywords=design.keywords)
    seed, search = seed_and_search(given["rng"], checkpoint)
    rows, columns = map(len, null.searched_lines(matrix.shape))
    effort = given["sizes"], given["restarts"], given["rounds"], search
    plan = make_plan((rows, columns), *effort, null.limits(matrix.shape))
    count = choose_resamples(given["n_resamples"], options, len(plan.sizes) * options.sides)
    request = Request(
        matrix,
        Settings(null=null, plan=plan, n_resamples=count, seed=seed),
        replace(resources, progress=given["progress"], checkpoint=checkpoint),
        caveats=caveats,
        keywords=design.keywords | ({"confirm": confirm} if confirm else {}),
        annotations=design.annotations,
        stored=stored,
    )
    return replace(request, flips=_flips(request, confirm)) if confirm else request


def _opened(path: Any, several: bool) -> tuple[BlocksCheckpoint | None, RunCheckpoint | None]:
    """The file, if it is for several runs; and the first run's checkpoint."""
    if path is None or not several:
        return None, None if path is None else Checkpoint(path)
    stored = BlocksCheckpoint(path)
    return stored, stored.of_test(0)


def _flips(request: Request, confirm: str) -> Request:
    """On each variable's own ranks: centring the samples first would raise the level."""
    settings, options, plan = request.settings, request.settings.options, request.settings.plan
    samples = confirm.removeprefix("flip-")
    if options.controls:
        raise ValueError(
            "The test against controls already allows for correlation. Leave confirm out."
        )
    if (options.grouped or options.on_counts) and settings.null.within == samples:
        raise ValueError(
            f"confirm={confirm!r} takes the {samples} for samples, but permute={options.permute!r} "
            f"takes them for variables. Use confirm='flip-{other_axis(samples)}', or another null."
        )
    changes: dict[str, Any] = {f"{other_axis(samples)[:-1]}_strata": None}
    transform: Any = "pearson" if options.on_counts else None
    changes |= {"transform": transform, "standardize": None, "correction": "maxt"}
    flips = ConfirmingFlips(replace(options, permute=confirm, decorrelate=True, **changes))
    plan = make_plan(
        plan.shape,
        **plan.options,
        search=plan.search,
        limits=limits_of_groups(plan.shape, FEWEST_TO_CONFIRM),
    )
    if plan.options["restarts"] == "auto":
        plan = replace(plan, restarts=plan.restarts.clip(RESTARTS_TO_CONFIRM))
    return Request(
        request.matrix,
        replace(settings, null=flips, plan=plan),
        replace(
            request.resources, checkpoint=request.stored.of_flips() if request.stored else None
        ),
    )


def _calibrated(
    matrix: Matrix, options: Options, resources: Resources, given: Mapping[str, Any]
) -> Request:
    if np.isnan(matrix.values).any():
        raise ValueError(
            "A calibration is for full matrices, and X has missing cells. Leave it out."
        )
    calibration = given["calibration"]
    if calibration is None:
        calibration = _simulated_again(matrix, given)
    elif isinstance(calibration, str | PathLike):
        calibration = Calibration.load(calibration)
    if not isinstance(calibration, Calibration):
        raise TypeError(
            "calibration must be a Calibration or its file's path, "
            f"not {checks.brief(calibration)}."
        )
    _refuse_unusable(calibration.null, given)
    _refuse_mismatch(matrix, calibration, given)
    made_with = settings_of(calibration)
    options = replace(
        options,
        permute=made_with.options.permute,
        alternative=made_with.options.alternative,
        transform="rank" if calibration.null == "rank" else None,
    )
    null = reusable_null(calibration.null, options)
    settings = replace(made_with, null=null, seed=checks.seed_from(given["rng"]))
    return Request(matrix, settings, resources, calibration)


def _simulated_again(matrix: Matrix, given: Mapping[str, Any]) -> Calibration:
    recipe = given["recalibrate"]
    if not isinstance(recipe, Mapping) or set(recipe) != {"null", "rng"}:
        raise ValueError(
            "recalibrate must be like {'null': 'rank', 'rng': 0}, as in the options of a "
            f"calibrated result, not {recipe!r}."
        )
    _refuse_unusable(recipe["null"], given)
    names = (*_FIXED_BY_A_CALIBRATION, *_HARDWARE, "sizes", "client", "progress")
    shared = {name: given[name] for name in names if given[name] is not None}
    return calibrate(matrix.shape, **recipe, **shared)


def _refuse_unusable(null: str, given: Mapping[str, Any]) -> None:
    for name in (
        "standardize",
        "transform",
        "stop_after",
        "checkpoint",
        "confirm",
        *STRATA,
        *CONTROLS,
    ):
        value = given[name]
        if value is not None and not (name == "transform" and value == null):
            shown = name if name in (*STRATA, *CONTROLS) else f"{name}={value!r}"
            raise ValueError(f"{shown} cannot go with a {null} calibration. Leave one out.")


def _refuse_mismatch(matrix: Matrix, calibration: Calibration, given: Mapping[str, Any]) -> None:
    if matrix.shape != calibration.shape:
        raise ValueError(
            f"X has shape {matrix.shape}, but the calibration is for shape {calibration.shape}. "
            f"Make one with calibrate({matrix.shape})."
        )
    for name in _FIXED_BY_A_CALIBRATION:
        value, made_with = given[name], getattr(calibration, name)
        if not isinstance(value, Default) and value not in (None, "auto", made_with):
            raise ValueError(
                f"{name}={value!r} does not match the calibration, which has {made_with!r}. "
                f"Leave {name} out, or make a calibration with it."
            )
    if given["sizes"] is None:
        return
    plan, stored = make_plan(matrix.shape, given["sizes"]), settings_of(calibration).plan
    named = plan.options["sizes"] if plan.is_lean or plan.is_fast else None
    another_effort = named not in (None, stored.options["sizes"])
    if not np.array_equal(plan.sizes, stored.sizes) or another_effort:
        raise ValueError(
            "sizes does not match the calibration's. Leave sizes out, "
            "or make a calibration with it."
        )
