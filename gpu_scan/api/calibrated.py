"""`detect` with a calibration: one scan, and no permutations."""

import math
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from gpu_scan._common import Array, warn
from gpu_scan.api.calibration import Calibration
from gpu_scan.api.pipeline import Settings, conclude, describe
from gpu_scan.backends.registry import Hardware
from gpu_scan.inputs import checks
from gpu_scan.inputs.grid import Grid, to_grid
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Default, Options
from gpu_scan.inputs.transforms import ranked
from gpu_scan.results.result import Result
from gpu_scan.running.run import start_run
from gpu_scan.search.net import resolve_sizes
from gpu_scan.search.philox import TIE_BREAKS, Key, key_from, words
from gpu_scan.search.problem import SIGNS, Problem
from gpu_scan.stats.families import on_null_grid
from gpu_scan.stats.pvalues import Evidence, choose_resamples
from gpu_scan.stats.tally import exceedances_in

_NORMAL_QUARTILES = np.array([-0.6745, 0.0, 0.6745])


def calibrated_test(
    matrix: Matrix,
    calibration: Any,
    options: Options,
    asked: dict[str, Any],
    rng: Any,
    hardware: Hardware,
    client: Any,
) -> Result:
    if isinstance(calibration, str | PathLike):
        calibration = Calibration.load(calibration)
    if not isinstance(calibration, Calibration):
        raise TypeError(
            f"calibration must be a Calibration or its file's path, not {calibration!r}."
        )
    _refuse_mismatch(matrix, calibration, options, asked)
    plan, scale, tally = calibration._plan, calibration._scale, calibration._tally
    seed, signs = checks.seed_from(rng), SIGNS[calibration.alternative]
    options = replace(options, permute=calibration.permute, alternative=calibration.alternative)
    if calibration.null == "rank":
        options = replace(options, transform="rank")
        matrix = replace(
            matrix, values=_untied_ranks(matrix.values, options.permute, key_from(seed))
        )
        grid = to_grid(matrix.values)
    else:
        grid = Grid(on_null_grid(calibration.null, matrix), 0.0)
        if calibration.null == "normal":
            _warn_unless_standard(matrix.values)
    problem = Problem(grid.cells, None, plan, key_from(seed), signs)
    settings = Settings(options, plan, choose_resamples(len(tally), options, problem.tests), seed)
    with start_run(problem, 0, hardware, client=client) as run:
        observation = describe(matrix, grid, run.observe(), settings)
    sums = observation.sums
    evidence = Evidence(scale.scores(sums), exceedances_in(tally.counts, scale, sums), tally.values)
    return conclude(observation, evidence, settings, run.backends.pop(), calibration._description())


def _untied_ranks(values: Array, permute: str, key: Key) -> Array:
    def random_keys() -> Array:
        drawn = words(np, 2 * values.size, 0, 0, TIE_BREAKS, key)
        return (drawn[0::2] << 32 | drawn[1::2]).reshape(values.shape)

    return np.ascontiguousarray(ranked(values, permute, random_keys))


def _warn_unless_standard(values: Array) -> None:
    quartiles = np.quantile(values, [0.25, 0.5, 0.75])
    if np.abs(quartiles - _NORMAL_QUARTILES).max() > 0.15 + 7 / math.sqrt(values.size):
        warn(
            f"A normal calibration is for noise of mean 0 and variance 1, but the quartiles of X "
            f"are {', '.join(f'{q:.3g}' for q in quartiles)}. Scale X by its known null mean and "
            "standard deviation, or use a rank calibration."
        )


def _refuse_mismatch(
    matrix: Matrix, calibration: Calibration, options: Options, asked: dict[str, Any]
) -> None:
    if matrix.shape != calibration.shape:
        raise ValueError(
            f"X has shape {matrix.shape}, but the calibration is for shape {calibration.shape}. "
            f"Make one with calibrate({matrix.shape})."
        )
    if np.isnan(matrix.values).any():
        raise ValueError(
            "A calibration is for full matrices, and X has missing cells. Leave it out."
        )
    unusable = {
        "standardize": options.standardize,
        "transform": None if options.transform == calibration.null else options.transform,
        "stop_after": options.stop_after,
        "checkpoint": asked["checkpoint"],
    }
    for name, value in unusable.items():
        if value is not None:
            raise ValueError(
                f"{name}={value!r} cannot go with a {calibration.null} calibration. Leave one out."
            )
    for name in ("permute", "alternative", "n_resamples", "restarts", "rounds"):
        value, made_with = asked[name], getattr(calibration, name)
        if not isinstance(value, Default) and value not in (None, "auto", made_with):
            raise ValueError(
                f"{name}={value!r} does not match the calibration, which has {made_with!r}. "
                f"Leave {name} out, or make a calibration with it."
            )
    if asked["sizes"] is not None and not np.array_equal(
        resolve_sizes(asked["sizes"], matrix.shape), calibration.sizes
    ):
        raise ValueError(
            "sizes does not match the calibration's. Leave sizes out, "
            "or make a calibration with it."
        )
