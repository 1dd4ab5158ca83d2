"""Four tests on light and heavy tails: python -m benchmarks.power_figure FOLDER [REPLICATES]"""

import sys
from pathlib import Path

import pandas as pd

import gpu_scan as gs

# Each early stop is at the count that already rules out a rejection.
TESTS = {
    "maxt": {"n_resamples": 199, "stop_after": 11},
    "rank": {"n_resamples": 199, "stop_after": 11, "transform": "rank"},
    "known": {"n_resamples": 199, "stop_after": 11, "sizes": "known"},
    "bonferroni": {"n_resamples": 3359, "corrections": "bonferroni"},
}
SIGNALS = {"normal": [0.75, 1, 1.25], "t3": [1, 1.5, 2]}


def main(folder, replicates=20):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    table = pd.concat(
        gs.power_study(
            (200, 100),
            (10, 15),
            signals=signals,
            families=family,
            replicates=int(replicates),
            rng=0,
            checkpoint=folder / f"{name}.npz",
            **options,
        )
        for name, options in TESTS.items()
        for family, signals in SIGNALS.items()
    )
    gs.plot_power(table).savefig(folder / "power.png", dpi=100)
    print(table.pivot_table("reject", "test", ["family", "signal"]).round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
