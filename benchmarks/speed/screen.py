"""`permutation_test` and `screen` on one core: python -m benchmarks.speed.screen [SECTION ...]"""

import numpy as np
import scipy.stats

import gpu_scan as gs
from benchmarks.harness import in_new_process, in_turns, row, run_sections, table

X = np.random.default_rng(0).normal(size=(76, 12_625))
CALL = {"control_rows": np.arange(76) >= 38, "rng": 0, "n_jobs": 1, "progress": False}
SETS = {
    number: np.random.default_rng(number).permutation(X.shape[1])[:size]
    for number, size in enumerate(np.geomspace(10, 400, 174).astype(int))
}


def _rise(cases, controls, axis=1):
    return cases.mean(axis=axis) - controls.mean(axis=axis)


def ours():
    gs.permutation_test(X, _rise, **CALL)


def _scipy(batch):
    groups = X[:38], X[38:]
    scipy.stats.permutation_test(groups, _rise, n_resamples=999, batch=batch, vectorized=True)


def scipy_by_default():
    _scipy(None)


def scipy_by_hundreds():
    _scipy(100)


def scipy_one_by_one():
    _scipy(1)


def variables():
    gs.screen(X, **CALL)


def sets():
    gs.screen(X, SETS, **CALL)


def loop():
    for own in SETS.values():
        gs.detect(X[:, own], sizes="fast", **CALL)


def ratios():
    gs.detect(X[:, :20], sizes="fast", **CALL)
    of_scipy = scipy_by_default, scipy_by_hundreds, scipy_one_by_one
    calls = {function.__name__: function for function in (ours, *of_scipy, variables, sets, loop)}
    table("76 × 12,625, B = 999", "Seconds", "Peak MB")
    for name, times in in_turns(2, **calls).items():
        code = f"import benchmarks.speed.screen as s, benchmarks.harness as h; s.{name}(); "
        (peak,) = in_new_process(code + "print(h.peak_megabytes())")
        row(name, f"{times.min():.1f}", f"{float(peak):.0f}")


if __name__ == "__main__":
    run_sections(__doc__, ratios)
