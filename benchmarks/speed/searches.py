"""A permutation of each search, and the time around it: python -m benchmarks.speed.searches"""

import sys
from functools import partial

import numpy as np

from benchmarks.harness import in_new_process, in_turns, named, row, run_sections, table
from benchmarks.speed.release import release_python, timer
from gpu_scan.backends.registry import host_backend
from gpu_scan.engine.prepared import prepare
from gpu_scan.running.blas import one_blas_thread
from gpu_scan.running.workers import tally_range
from gpu_scan.stats.tally import keep_sums
from tests.support.helpers import request_for
from tests.support.matrices import noise

COUNTS = {(200, 100): 200, (3000, 150): 10, (1000, 1000): 4, (2000, 2000): 2, (20_000, 500): 1}
_PEAK = """
import gpu_scan as gs
from benchmarks.harness import peak_megabytes
from tests.support.matrices import noise
gs.detect(noise((20_000, 500)), sizes="deep", n_resamples=1, rng=0, n_jobs=2)
print(peak_megabytes())
"""


def permutations():
    table("Matrix", "The net, ms", "Lean", "Fast", "Deep", "Deep over the net")
    for shape, count in COUNTS.items():
        runs = {}
        for name in None, "lean", "fast", "deep":
            request = request_for(noise(shape), sizes=name, rng=0)
            backend = host_backend("numba")(prepare(request.matrix, request.settings).problem())
            runs[str(name)] = partial(tally_range, backend, None, keep_sums, 1, 1 + count)
        with one_blas_thread():
            each = [1e3 * turns.min() / count for turns in in_turns(3, **runs).values()]
        row(named(shape), *(f"{ms:.3g}" for ms in each), f"{each[3] / each[0]:.2f}")
    print(f"\nDeep peaks at {float(in_new_process(_PEAK)[0]):.0f} MB at 20,000 × 500.")


def around():
    auto = "gs.detect(planted({}, 2, 0), sizes={!r}, n_resamples='auto', rng=0, n_jobs=1)"
    tall, small = (
        auto.format("(20000, 500), (200, 30)", "fast"),
        auto.format("(200, 100), (10, 15)", None),
    )
    scan = "gs.scan(noise((1000, 1000)), {!r}, rng=0, n_jobs=1)"
    calls = [tall, f"str({tall})", small, f"str({small})", scan.format("fast"), scan.format(None)]
    table("Call", "Seconds", "Faster than 0.3.0 by")
    with timer(release_python("803b60a")) as theirs, timer(sys.executable) as ours:
        for call in calls:
            turns = [
                [side(call)[0] for side in (theirs, ours)] for _ in range(3 if tall in call else 9)
            ]
            before, now = np.min(turns, axis=0)
            row(call, f"{now:.3f}", f"{before / now:.2f}")


if __name__ == "__main__":
    run_sections(__doc__, permutations, around)
