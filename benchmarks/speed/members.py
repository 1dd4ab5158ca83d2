"""What `members()` costs: python -m benchmarks.speed.members"""

import time
from dataclasses import replace

import numpy as np

import gpu_scan as gs
from benchmarks.harness import named, row, run_sections, seconds, table

SHAPE, BLOCK = (200, 100), (10, 15)


def cost():
    table("Shape", "A default test", "`members()`", "Share")
    gs.detect(np.eye(5)).members()
    for shape in (60, 40), SHAPE, (2000, 100):
        X, _ = gs.simulate(shape, BLOCK, 1.5 * gs.critical_theta(shape, BLOCK), rng=0)
        began = time.perf_counter()
        result = gs.detect(X, rng=0, progress=False)
        test = round((time.perf_counter() - began) * 1e3)
        # Each copy works its confidences out afresh.
        members = round(np.median([seconds(replace(result).members) for _ in range(5)]) * 1e3)
        row(named(shape), f"{test:,} ms", f"{members} ms", f"{members / test:.1%}")


if __name__ == "__main__":
    run_sections(__doc__, cost)
