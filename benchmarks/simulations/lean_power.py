"""The lean net's power and level, beside the paper's net.

python -m benchmarks.simulations.lean_power
"""

import numpy as np
from scipy.stats import binom

import gpu_scan as gs
from benchmarks.harness import named, row, table
from benchmarks.simulations.shared_null import pvalues

MATRICES, NOISE_MATRICES, ALPHA = 300, 1000, 0.05
BLOCKS = {
    (200, 100): {(4, 5): 1.2, (14, 14): 1.05, (60, 5): 0.8, (5, 40): 0.93, (6, 90): 1.0},
    (2000, 100): {(4, 5): 1.25, (22, 22): 1.0, (100, 6): 0.74, (8, 40): 0.97, (10, 90): 0.93},
}


def main():
    gaps, levels = [], []
    table("Matrix", "Block", "Signal, × critical", "The net", "Lean", "Difference")
    for shape, blocks in BLOCKS.items():
        shared = {"null": "normal", "n_resamples": 2999, "rng": 10**6, "progress": False}
        both = [gs.calibrate(shape, sizes=sizes, **shared) for sizes in (None, "lean")]
        for block, signal in blocks.items():
            net, lean = (pvalues(both, block, signal, MATRICES) <= ALPHA).mean(axis=0)
            gaps.append(lean - net)
            row(named(shape), named(block), signal, f"{net:.3f}", f"{lean:.3f}", f"{gaps[-1]:+.3f}")
        levels.append(f"{(pvalues(both[1:], (2, 2), 0, NOISE_MATRICES) <= ALPHA).mean():.3f}")
    low, high = np.divide(binom.interval(0.99, NOISE_MATRICES, ALPHA), NOISE_MATRICES)
    print(f"\nThe mean difference is {np.mean(gaps):+.3f}. Lean's levels: {' and '.join(levels)}.")
    print(f"On {NOISE_MATRICES:,} matrices, 99% of exact tests give {low:.3f} to {high:.3f}.")


if __name__ == "__main__":
    main()
