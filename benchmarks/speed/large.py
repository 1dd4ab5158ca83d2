"""The coarse nets on large matrices. These are sections of `benchmarks.speed.ratios`."""

import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import gpu_scan as gs
from benchmarks.harness import environment, in_new_process, in_turns, named, row, spelt, table
from tests.support import real_noise
from tests.support.matrices import noise

GENOME = """
import gpu_scan as gs
from benchmarks.harness import peak_megabytes
from tests.support.matrices import jaccard
shape, size = (20_000, 500), (200, 30)
X, truth = gs.simulate(shape, size, 1.5 * gs.critical_theta(shape, size), rng=0)
result = gs.detect(X, sizes={!r}, n_resamples={!r}, rng=0, backend="numba", n_jobs=1)
print(peak_megabytes())
print(jaccard(result.block, truth.rows, truth.columns))
"""

PEER = """
import sys, time, numpy as np
from biclustlib.algorithms.las import LargeAverageSubmatrices
X = np.load(sys.argv[1])
np.random.seed(0)
began = time.perf_counter()
found = LargeAverageSubmatrices(num_biclusters=4).run(X).biclusters
print(time.perf_counter() - began, len(found))
"""


def printed_by(python, code, *arguments):
    with tempfile.TemporaryDirectory() as elsewhere:
        words = subprocess.check_output([python, "-c", code, *arguments], cwd=elsewhere).split()
    return [float(word) for word in words]


def searches():
    """Whole warm calls on one core. The default net would take most of an hour on the largest."""
    table("One core, B = 999", "The net", "Lean", "Fast", "Lean over fast")
    for shape, turns in ((200, 100), 9), ((3000, 150), 2), ((20_000, 500), 1):
        detect = partial(gs.detect, noise(shape), rng=0, backend="numba", n_jobs=1, progress=False)
        detect(sizes="fast", n_resamples=19)
        detect(sizes=(2, 2), n_resamples=19)
        nets = {"net": None} if shape[0] < 20_000 else {}
        nets |= {"lean": "lean", "fast": "fast"}
        times = in_turns(turns, **{name: partial(detect, sizes=s) for name, s in nets.items()})
        *net, lean, fast = map(np.mean, times.values())
        figures = [f"{each:.3g} s" for each in (*net, lean, fast)]
        row(named(shape), *["not run"] * (not net), *figures, f"{lean / fast:.1f}×")


def genome():
    """Few permutations, since every batch takes the same memory."""
    table("20,000 × 500, one core", "Peak memory", "The Jaccard overlap of the block's cells")
    for sizes, count in ("fast", "auto"), ("fast", 19), ("lean", 19):
        memory, overlap = map(float, in_new_process(GENOME.format(sizes, count)))
        row(f"{sizes}, B = {count}", f"{memory:,.0f} MB", f"{overlap:.2f}")


def tissue():
    """biclustlib is under the GPL, so it stays in an environment of its own."""

    def install(pip):
        pip("bottleneck", "scikit-learn", "pandas", "setuptools")
        pip("--no-deps", "biclustlib==0.0.13")

    X = real_noise.tissue()
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "tissue.npy"), X.to_numpy())
        theirs, count = printed_by(environment("biclustlib", install), PEER, path)
    table("The tissue matrix, one core", "Time", "Blocks", "p-values, B = 999")
    row("biclustlib 0.0.13, its defaults", f"{theirs:.1f} s", int(count), "none")
    gs.detect(X.iloc[:20, :10], backend="numba")
    shared = {"max_blocks": 4, "sizes": "lean", "rng": 0, "backend": "numba", "n_jobs": 1}
    for null in {"permute": "columns", "standardize": "columns"}, {"permute": "flip-rows"}:
        began = time.perf_counter()
        found = gs.find_blocks(X, **shared, **null)
        ours = time.perf_counter() - began
        pvalues = ", ".join(f"{result.pvalue:g}" for result in found)
        row(f"Lean, {spelt(null)}", f"{ours:.1f} s", len(found), pvalues)
