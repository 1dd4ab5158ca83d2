"""`gpu-scan doctor --benchmark`: every null, checked against NumPy and timed, in one table."""

import functools
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Shape
from gpu_scan.backends.arrays import ArrayBackend
from gpu_scan.backends.base import Backend
from gpu_scan.backends.cuda import devices
from gpu_scan.backends.cuda.backend import KernelBackend
from gpu_scan.backends.probes import MakeBackend
from gpu_scan.backends.schedule import null_sums
from gpu_scan.engine.prepared import prepare
from gpu_scan.engine.settings import Settings
from gpu_scan.inputs.arrays.devices import on_device
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.table import null_for, reusable_null
from gpu_scan.running.pace import Timing
from gpu_scan.running.workers import tally_range
from gpu_scan.search.plan import make_plan
from gpu_scan.search.problem import SearchProblem
from gpu_scan.stats.tally import keep_sums

SHAPES: dict[Shape, str | None] = {(200, 100): None, (100, 2000): "lean"}
"""With the sizes that each is searched for."""
NULLS: dict[str, dict[str, Any]] = {
    "shuffle": {},
    "strata": {"permute": "columns", "row_strata": True},
    "counts": {"permute": "columns", "transform": "pearson"},
    "margins": {"permute": "margins"},
    "flips": {"permute": "flip-rows"},
    "flips, two views": {"permute": "flip-rows", "decorrelate": True},
    "controls, two views": {"control_rows": True},
    "biclusters": {"permute": "group-rows"},
    "fast": {"sizes": "fast"},
}
CALIBRATION = "normal calibration"
TIMED_SECONDS = 0.3
TIMED_BATCH = 4096
_CHECKED = 2
"""Null matrices."""


def example(null: str, shape: Shape) -> tuple[Floats, dict[str, Any]]:
    """Noise that suits this null, of which `shape` is searched, and the options of `detect`."""
    options, generator = dict(NULLS[null]), np.random.default_rng(0)
    rows = shape[0] * (1 + ("control_rows" in options))
    for name in options.keys() & {"row_strata", "control_rows"}:
        options[name] = tuple(row % 2 == 1 for row in range(rows))
    if null in ("counts", "margins"):
        return generator.binomial(1 if null == "margins" else 20, 0.3, shape).astype(float), options
    return generator.normal(size=(rows, shape[1])), options


def noise_problem(shape: Shape, sizes: Any = None, null: str = "shuffle") -> SearchProblem:
    """What a test gives a backend for that noise."""
    values, options = example("shuffle" if null == CALIBRATION else null, shape)
    sizes, checked = options.pop("sizes", sizes), Options(**options)
    chosen = reusable_null("normal", checked) if null == CALIBRATION else null_for(checked)
    plan = make_plan(shape, sizes, limits=chosen.limits(shape))
    settings = Settings(null=chosen, plan=plan, seed=0)
    return prepare(Matrix(values), settings).problem()


def timings(backend: Backend) -> tuple[Timing, Timing]:
    """Of one matrix, and of enough to show the speed: on a GPU, a full batch."""

    def timed(count: int) -> Timing:
        return tally_range(backend, None, keep_sums, 1, 1 + count)[1]

    timed(1)
    first = last = timed(1)
    if first.full_batch:
        return first, timed(min(first.full_batch, TIMED_BATCH))
    while last is first or last.seconds < TIMED_SECONDS:
        last = timed(4 * last.matrices)
    return first, last


def print_table(on_a_core: MakeBackend, cupy: Any | None) -> bool:
    """Return whether every backend gave NumPy's sums."""
    gpus = range(cupy.cuda.runtime.getDeviceCount()) if cupy else range(0)
    headings = ["Null", "Shape", "Sizes", "Equals NumPy", "CPU core, ms"]
    headings += [f"GPU {gpu}{what}" for gpu in gpus for what in (", ms", ", times a core")]
    print("\nTimes are for one permutation, drawn and searched.\n")
    _print_row(headings)
    _print_row(["---"] * len(headings))
    faults = []
    for shape, sizes in SHAPES.items():
        for null in *NULLS, CALIBRATION:
            problem = replace(noise_problem(shape, sizes, null), most_at_once=TIMED_BATCH)
            trial = functools.partial(_seconds_each, problem, _sums(ArrayBackend(problem)))
            outcomes = {"the CPU": _outcome(functools.partial(trial, on_a_core))}
            for gpu in gpus:
                there = functools.partial(trial, devices.made_on(KernelBackend, cupy, gpu))
                outcomes[f"GPU {gpu}"] = _outcome(functools.partial(on_device, cupy, gpu, there))
            failed = {where: why for where, why in outcomes.items() if isinstance(why, str)}
            net = str(problem.plan.options["sizes"] or "default")
            case = [null, f"{shape[0]:,} × {shape[1]:,}", net]
            _print_row([*case, "NO" if failed else "yes", *_figures(*outcomes.values())])
            faults += [f"{null} at {case[1]}, on {where}: {why}" for where, why in failed.items()]
    if faults:
        print("", *(f"FAILED: {fault}" for fault in faults), sep="\n")
    return not faults


def _print_row(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def _sums(backend: Backend) -> Any:
    return backend.to_host(null_sums(backend, 1, 1 + _CHECKED))


def _seconds_each(problem: SearchProblem, expected: Any, make_backend: MakeBackend) -> float:
    with closing(make_backend(problem)) as backend, backend.activated():
        if not np.array_equal(_sums(backend), expected):
            raise RuntimeError("its sums differ from NumPy's")
        _, many = timings(backend)
    return many.seconds / many.matrices


def _outcome(trial: Callable[[], float]) -> float | str:
    """Its seconds, or what went wrong. One fault must not cost the rest of the table."""
    try:
        return trial()
    except Exception as error:
        return devices.describe(error)


def _figures(core: float | str, *gpus: float | str) -> list[str]:
    def milliseconds(seconds: float | str) -> str:
        return "FAILED" if isinstance(seconds, str) else f"{seconds * 1e3:.3g}"

    cells = [milliseconds(core)]
    for gpu in gpus:
        ratio = "" if isinstance(core, str) or isinstance(gpu, str) else f"{core / gpu:.3g}"
        cells += [milliseconds(gpu), ratio]
    return cells
