"""Sample a null once for a shape, and test matrices against that sample."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_scan._common import Shape, warn
from gpu_scan._types import MatrixLike
from gpu_scan.engine.methods import Calibrated, Permutations
from gpu_scan.engine.prepared import Prepared
from gpu_scan.engine.settings import Settings
from gpu_scan.engine.stored_null import StoredNull
from gpu_scan.inputs import checks
from gpu_scan.inputs.design.subjects import Units
from gpu_scan.inputs.options import Arguments, Default, Options, memory_use
from gpu_scan.nulls.table import reusable_null
from gpu_scan.procedures.plain import Plain
from gpu_scan.procedures.request import Request
from gpu_scan.procedures.resolve import checked_design, resources_of
from gpu_scan.running.checkpoint import Checkpoint, seed_and_search
from gpu_scan.search.plan import MAX_RESAMPLES, make_plan

DEFAULT_DRAWS = 9999
_FIXED = ("permute", "alternative", "n_resamples", "restarts", "rounds")
_UNUSABLE = ("standardize", "transform", "stop_after", "checkpoint", "confirm")


class _OfAShape(Permutations):
    """Sample a null that depends on no data, so a checkpoint of it records none."""

    def identity(self, prepared: Prepared) -> dict[str, Any]:
        return prepared.settings.identity("calibrate")


def simulate_null(shape: Shape, null: str, given: Arguments) -> StoredNull:
    resources, shape = resources_of(given), checks.shape_of_matrix(shape)
    checks.fits_in_memory(shape)
    options = Options(permute=given["permute"], alternative=given["alternative"])
    reusable = reusable_null(null, options)
    count = checks.whole("n_resamples", given["n_resamples"], 1, MAX_RESAMPLES)
    checkpoint = None if given["checkpoint"] is None else Checkpoint(given["checkpoint"])
    seed, search = seed_and_search(given["rng"], checkpoint)
    plan = make_plan(shape, given["sizes"], given["restarts"], given["rounds"], search)
    settings = Settings(null=reusable, plan=plan, seed=seed)
    resources = replace(resources, checkpoint=checkpoint, shortcuts=plan.shortcuts)
    evidence = _OfAShape(count).run(reusable.stand_in(shape), settings, resources, reusable=True)
    return StoredNull(reusable.name, settings, evidence.sample)


def calibrated_procedure(
    X: MatrixLike, given: Arguments, stored: StoredNull | None, recipe: Mapping[str, Any] | None
) -> Plain:
    """Check a test against a stored null or, with none, against the one that the recipe makes."""
    resources = replace(resources_of(given), progress=False)
    matrix, design, options = checked_design(X, given)
    checks.check_memory(matrix.shape, memory_use(given))
    if np.isnan(matrix.values).any():
        raise ValueError(
            "A calibration is for full matrices, and X has missing cells. Leave it out."
        )
    if stored is None and not (isinstance(recipe, Mapping) and set(recipe) == {"null", "rng"}):
        raise ValueError(
            "recalibrate must be like {'null': 'rank', 'rng': 0}, as in the options of a "
            f"calibrated result, not {recipe!r}."
        )
    recipe = {"null": stored.name, "rng": stored.settings.seed} if stored else dict(recipe or {})
    _refuse_unusable(recipe["null"], given, options)
    if stored is None:
        count = DEFAULT_DRAWS if given["n_resamples"] in (None, "auto") else given["n_resamples"]
        again: Arguments = {**given, "rng": recipe["rng"], "n_resamples": count}
        stored = simulate_null(matrix.shape, recipe["null"], again)
    _refuse_mismatch(matrix.shape, stored, given)
    method = Calibrated(len(stored.sample.tally), stored)
    if given["n_resamples"] == "auto":
        warn(
            f"n_resamples='auto' has no effect with a calibration: all its {method.n_resamples:,} "
            "null matrices are used. Leave it out."
        )
    keywords = design.keywords | {"recalibrate": {"null": stored.name, "rng": stored.settings.seed}}
    settings = settings_against(stored, options, checks.seed_from(given["rng"]))
    units = Units(settings.options)
    return Plain(Request(matrix, design, units, matrix, settings, method, resources, keywords))


def settings_against(stored: StoredNull, options: Options, seed: int) -> Settings:
    """Take from the calibration all that it fixes, and the rest from these options."""
    made_with = stored.settings.options
    options = replace(options, permute=made_with.permute, alternative=made_with.alternative)
    options = replace(options, transform="rank" if stored.name == "rank" else None)
    return replace(stored.settings, null=reusable_null(stored.name, options), seed=seed)


def _refuse_unusable(null: str, given: Mapping[str, Any], options: Options) -> None:
    named = [n for n in _UNUSABLE if given[n] is not None and (n, given[n]) != ("transform", null)]
    if unusable := [*options.in_use(), *(f"{name}={given[name]!r}" for name in named)]:
        raise ValueError(f"{unusable[0]} cannot go with a {null} calibration. Leave one out.")


def _refuse_mismatch(shape: Shape, calibration: StoredNull, given: Mapping[str, Any]) -> None:
    stored = calibration.settings
    if shape != stored.plan.shape:
        raise ValueError(
            f"X has shape {shape}, but the calibration is for shape {stored.plan.shape}. "
            f"Make one with calibrate({shape})."
        )
    for name in _FIXED:
        value, made_with = given[name], (calibration.description() | stored.plan.options)[name]
        if not isinstance(value, Default) and value not in (None, "auto", made_with):
            raise ValueError(
                f"{name}={value!r} does not match the calibration, which has {made_with!r}. "
                f"Leave {name} out, or make a calibration with it."
            )
    if given["sizes"] is None:
        return
    plan = make_plan(shape, given["sizes"])
    named = plan.options["sizes"] if plan.is_lean or plan.is_fast else None
    another_effort = named not in (None, stored.plan.options["sizes"])
    if not np.array_equal(plan.sizes, stored.plan.sizes) or another_effort:
        raise ValueError(
            "sizes does not match the calibration's. Leave sizes out, "
            "or make a calibration with it."
        )
