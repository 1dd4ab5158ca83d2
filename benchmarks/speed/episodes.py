"""`episodes` against the fast scan, on one core: python -m benchmarks.speed.episodes"""

from functools import partial

import numpy as np

import gpu_scan as gs
from benchmarks.harness import in_new_process, in_turns, row, run_sections, table

CALL = {"rng": 0, "n_jobs": 1, "progress": False}


def noise(shape):
    return np.random.default_rng(0).normal(size=shape)


def ours(X):
    gs.episodes(X, max_blocks=1, **CALL)


def ratios():
    gs.detect(noise((520, 50)), sizes="fast", **CALL)
    table("B = 999", "Seconds", 'Over `detect(sizes="fast")`', "Peak MB")
    for shape in (520, 50), (5200, 50), (10_000, 200):
        fast = partial(gs.detect, X := noise(shape), sizes="fast", **CALL)
        times = in_turns(2, ours=partial(ours, X), fast=fast)
        code = "import benchmarks.speed.episodes as s, benchmarks.harness as h; "
        code += f"s.ours(s.noise({shape})); "
        (peak,) = in_new_process(code + "print(h.peak_megabytes())")
        seconds = times["ours"].min()
        row(shape, f"{seconds:.2f}", f"{seconds / times['fast'].min():.2f}", f"{float(peak):.0f}")


if __name__ == "__main__":
    run_sections(__doc__, ratios)
