"""What a stack costs, on one core: python -m benchmarks.speed.stacks"""

import tracemalloc
from functools import partial

import numpy as np

import gpu_scan as gs
from benchmarks.harness import in_turns, named, row, run_sections, seconds, table

CASES = (2000, (50, 40)), (500, (200, 100))
ONE_CORE = {"rng": 0, "n_jobs": 1, "progress": False}


def calls_on(stack):
    calibration = gs.calibrate(stack.shape[1:], n_resamples=999, rng=0, progress=False)
    return {
        "scan": partial(gs.scan, stack, **ONE_CORE),
        "pvalues": partial(calibration.pvalues, stack, **ONE_CORE),
    }


def against_permutations():
    """The yardstick is what that many more permutations add to `detect`."""
    table("Stack", "Cells", "As many permutations", "`scan`", "`pvalues`", "`null_matrices`")
    generator = np.random.default_rng(0)
    for count, shape in CASES:
        for kind, draw in ("normal", generator.normal), ("counts", partial(generator.poisson, 2)):
            stack = draw(size=(count, *shape))
            calls = calls_on(stack) | {"copies": partial(gs.null_matrices, stack[0], count, rng=0)}
            detect = partial(gs.detect, stack[0], **ONE_CORE)
            ends = {
                "few": partial(detect, n_resamples=19),
                "many": partial(detect, n_resamples=19 + count),
            }
            times = {name: np.median(t[1:]) for name, t in in_turns(8, **ends, **calls).items()}
            yardstick = times["many"] - times["few"]
            ratios = (f"{times[name] / yardstick:.2f}×" for name in calls)
            row(f"{count:,} of {named(shape)}", kind, f"{yardstick:.2f} s", *ratios)


def _extra_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth():
    table("Stack", "Call", "Time at ten times the stack", "Extra memory", "At ten times")
    for count, shape in CASES:
        large = np.random.default_rng(0).normal(size=(10 * count, *shape))
        few, many = calls_on(large[:count]), calls_on(large)
        for name in few:
            seconds(few[name])
            times = in_turns(5, few=few[name], many=many[name])
            small, grown = _extra_megabytes(few[name]), _extra_megabytes(many[name])
            ratio = np.median(times["many"] / times["few"])
            memory = f"{small:.0f} MB", f"{grown / small:.1f}×"
            row(f"{count:,} of {named(shape)}", f"`{name}`", f"{ratio:.1f}×", *memory)


if __name__ == "__main__":
    run_sections(__doc__, against_permutations, growth)
