"""What controls and the second view cost: python -m benchmarks.speed.controls [SECTION ...]"""

import sys
from functools import partial

import numpy as np

import gpu_scan as gs
from benchmarks.harness import in_new_process, in_turns, named, row, run_sections, table
from benchmarks.speed.release import release_python, timer
from tests.support.matrices import noise

PEAK = """
import numpy as np
from benchmarks.harness import peak_megabytes, seconds
from benchmarks.real_cases import tested
X = np.random.default_rng(0).normal(size=(1000, 20_000))
options = dict(control_rows=np.arange(1000) >= 500, sizes="lean", n_resamples=2, alpha=0.5)
print(seconds(tested, X, 0, options | dict(n_jobs=2, stop_after=None), pilot=2), peak_megabytes())
"""


def cost():
    """Whole calls on one core, with as many controls as cases."""
    table("Cases × variables", "Sizes", "Two views, over a shuffle of the cases alone")
    for shape, sizes, count in (
        ((50, 200), None, 999),
        ((50, 200), "lean", 999),
        ((100, 2000), "lean", 199),
    ):
        X, cases = noise((2 * shape[0], shape[1])), np.arange(2 * shape[0]) < shape[0]
        test = partial(gs.detect, sizes=sizes, n_resamples=count, n_jobs=1, rng=0, progress=False)
        times = in_turns(
            3, shuffle=partial(test, X[cases]), both=partial(test, X, control_rows=~cases)
        )
        row(named(shape), sizes or "the net", f"{np.median(times['both'] / times['shuffle']):.2f}×")


def few_controls():
    """The default call for 40 cases against 8 controls, on all cores, beside release 803b60a."""
    call = "gs.detect(noise({}), control_rows=np.arange(48) >= 40, rng=0, progress=False)"
    spent = []
    for python in release_python("803b60a"), sys.executable:
        with timer(python) as timed:
            timed(call.format((48, 50)))
            spent.append(timed(call.format((48, 22_283)))[0])
    print(f"{spent[0]:.0f} s then; {spent[1]:.1f} s now; {spent[0] / spent[1]:.0f} times as fast")


def memory():
    """Two threads. The pilot and B are cut to 2, since every batch takes the same memory."""
    spent, peak = map(float, in_new_process(PEAK))
    print(f"500 + 500 samples × 20,000 genes: {spent:.0f} s, {peak:,.0f} MB")


if __name__ == "__main__":
    run_sections(__doc__, cost, few_controls, memory)
