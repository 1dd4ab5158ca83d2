"""What each null costs: python -m benchmarks.speed.null_costs [SECTION ...]"""

from functools import partial

import numpy as np

from benchmarks.harness import (
    in_new_process,
    in_turns,
    named,
    row,
    run_sections,
    spelt,
    table,
)
from benchmarks.real_cases import FLIPS, MARGINS, NOISES, PEARSON, SMALL, STRATA, tested

COSTED = {
    "three batches": STRATA,
    "0/1, uneven margins": MARGINS,
    "counts, uneven depth": PEARSON,
    "normal, correlation 0.3": FLIPS,
}
PEAK = """
import warnings, numpy as np
from benchmarks.harness import peak_megabytes, seconds
from benchmarks.real_cases import NOISES, tested
warnings.simplefilter("ignore")
X = NOISES[{kind!r}](np.random.default_rng(0), (20_000, 500)).astype(float)
options = {options!r} | dict(n_resamples=2, alpha=0.5, n_jobs=2, stop_after=None)
print(seconds(tested, X, 0, options, pilot=2), peak_megabytes())
"""


def cost():
    """Each null against the plain shuffle of the same matrix, on one core."""
    table(
        "Options",
        *(
            f"{named(s)}, {b}"
            for s, b in ((SMALL, "Numba"), ((200, 100), "Numba"), (SMALL, "NumPy"))
        ),
    )
    for kind, options in COSTED.items():
        ratios = []
        for shape, backend, count in (
            (SMALL, "numba", 999),
            ((200, 100), "numba", 299),
            (SMALL, "numpy", 99),
        ):
            X = NOISES[kind](np.random.default_rng(0), shape)
            whole = {"n_resamples": count, "stop_after": None, "backend": backend}
            times = in_turns(
                3, plain=partial(tested, X, 0, whole), new=partial(tested, X, 0, whole | options)
            )
            ratios.append(np.median(times["new"] / times["plain"]))
        row(spelt(options), *(f"{ratio:.2f}×" for ratio in ratios))


def memory():
    """Two threads. The pilot and B are cut to 2, since every batch takes the same memory."""
    table("20,000 × 500", "Whole call", "Peak memory")
    for kind, options in [("independent normal", {}), *COSTED.items()]:
        spent, peak = map(float, in_new_process(PEAK.format(kind=kind, options=options)))
        row(spelt(options) or "default", f"{spent:.0f} s", f"{peak:,.0f} MB")


if __name__ == "__main__":
    run_sections(__doc__, cost, memory)
