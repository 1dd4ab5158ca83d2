"""Four tests on light and heavy tails.

python -m benchmarks.simulations.power_figure FOLDER [MATRICES]
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import gpu_scan as gs
from benchmarks.harness import repeated
from benchmarks.simulations.shared_null import pvalues

SHAPE, BLOCK, ALPHA = (200, 100), (10, 15), 0.05
CRITICAL = gs.critical_theta(SHAPE, BLOCK)
SIGNALS = {"normal": [0.8, 0.9, 1, 1.1, 1.2, 1.3], "t3": [1.2, 1.5, 1.8]}


def own_permutations(seed, signal, sizes):
    """The early stop is at the count that already rules out a rejection."""
    X, _ = gs.simulate(SHAPE, BLOCK, signal * CRITICAL, family="t3", rng=seed)
    return gs.detect(X, sizes=sizes, n_resamples=99, stop_after=6, rng=seed, n_jobs=1).pvalue


def curves(family, signal, count, stored):
    def shared(name, **options):
        return pvalues([stored[name]], BLOCK, signal, count, family, **options)[:, 0]

    if family == "normal":
        yield "max-T", shared("net")
        yield "max-T on ranks", shared("rank")
        yield "known size", shared("known")
        yield "Bonferroni", shared("net", correction="bonferroni")
    else:
        # No calibration stands in for the permutations of heavy-tailed values.
        yield "max-T", repeated(own_permutations, count, signal, None)
        yield "max-T on ranks", shared("rank")
        yield "known size", repeated(own_permutations, count, signal, BLOCK)


def main(folder, count=300):
    warnings.simplefilter("ignore", gs.ScanWarning)
    common = {"n_resamples": 9999, "rng": 10**6, "progress": False}
    stored = {
        "net": gs.calibrate(SHAPE, null="normal", **common),
        "known": gs.calibrate(SHAPE, null="normal", sizes=BLOCK, **common),
        "rank": gs.calibrate(SHAPE, **common),
    }
    table = pd.concat(
        pd.DataFrame({"pvalue": found, "test": test, "family": family, "signal": signal})
        for family, signals in SIGNALS.items()
        for signal in signals
        for test, found in curves(family, signal, int(count), stored)
    ).reset_index()
    table[["block_rows", "block_columns", "permute"]] = *BLOCK, "all"
    table["theta"], table["reject"] = table["signal"] * CRITICAL, table["pvalue"] <= ALPHA
    print(table.pivot_table("reject", "test", ["family", "signal"]).round(2).to_string())
    Path(folder).mkdir(parents=True, exist_ok=True)
    gs.plot_power(table).savefig(Path(folder, "power.png"), dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
