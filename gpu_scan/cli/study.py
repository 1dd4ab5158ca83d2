"""`gpu-scan study`: the experiments of the paper's Section 5."""

import argparse
import time
from functools import partial
from pathlib import Path
from typing import Any

from gpu_scan._types import DataFrame
from gpu_scan.api.study import PAPER_SIGNALS, power_study
from gpu_scan.cli import flags
from gpu_scan.inputs.partition import SCHEMES
from gpu_scan.results.plots.power import plot_power
from gpu_scan.running.storage import write_atomically
from gpu_scan.running.versions import Format
from gpu_scan.stats.families import FAMILIES

STUDY_TABLE = Format("study_table")
_PAPER = {"replicates": 100, "signals": PAPER_SIGNALS}
_QUICK = {"replicates": 2, "signals": (0.625, 1.0, 1.5)}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", default="gpu-scan-study", metavar="FOLDER", help="default: %(default)s")
    add("--quick", action="store_true", help="2 replicates of 3 signals: a minute or two")
    add("--replicates", type=int, metavar="N", help="default: 100")
    add("--signals", type=float, nargs="+", help="multiples of the critical signal (0.625 to 1.5)")
    add("--shape", type=flags.shape, default=(200, 100), help="default: 200x100")
    blocks, families = [(10, 15), (30, 10)], ["normal", "poisson"]
    add("--blocks", type=flags.shape, nargs="+", default=blocks, help="default: 10x15 30x10")
    add("--families", nargs="+", choices=FAMILIES, default=families, help="default: normal poisson")
    add("--schemes", nargs="+", choices=SCHEMES, default=["all", "rows"], help="default: all rows")
    for name, count, use in ("net", 500, "net test"), ("bound", 5000, "upper bound"):
        meaning = f"for the {use} (default: {count})"
        add(f"--{name}-resamples", type=int, default=count, metavar="B", help=meaning)
    flags.add(parser, *flags.RUNNING)


def run(arguments: argparse.Namespace) -> None:
    import pandas as pd

    began, folder = time.monotonic(), Path(arguments.out)
    folder.mkdir(parents=True, exist_ok=True)
    scope: dict[str, Any] = dict(_QUICK if arguments.quick else _PAPER)
    scope |= {name: value for name in scope if (value := getattr(arguments, name)) is not None}
    experiments: dict[Any, int | None] = {
        "bonferroni": arguments.net_resamples,
        "upper-bound": arguments.bound_resamples,
        "bound": None,
    }
    tables = []
    with flags.keywords(arguments) as keywords:
        for correction, n_resamples in experiments.items():
            table = power_study(
                arguments.shape,
                arguments.blocks,
                families=arguments.families,
                permute=arguments.schemes,
                corrections=correction,
                n_resamples=n_resamples,
                checkpoint=folder / "checkpoint.npz",
                **scope,
                **keywords,
            )
            tables.append(table)
            for family, part in table.groupby("family"):
                figure = plot_power(part, "log-pvalues" if correction == "bound" else "pvalues")
                save = partial(figure.savefig, format="png", dpi=100)
                write_atomically(folder / f"{family}-{correction}.png", save)
    *of_the_paper, bounds = tables
    _report(pd.concat(of_the_paper), folder / "pvalues.csv", "p-values", "{:.3f}")
    _report(bounds, folder / "bounds.csv", "proven bounds", "{:.2g}")
    seconds, seed = time.monotonic() - began, tables[0].attrs["seed"]
    print(f"Wrote the figures and tables to {folder} in {seconds:,.0f} s (seed {seed}).")


def _report(table: DataFrame, path: Path, name: str, form: str) -> None:
    text = table.assign(format_version=STUDY_TABLE.version).to_csv(index=False, lineterminator="\n")
    write_atomically(path, lambda file: file.write(text.encode()))
    settings = ["correction", "family", "block_rows", "block_columns", "permute"]
    medians = table.pivot_table("pvalue", settings, "signal", "median")
    print(f"Median {name}\n{medians.to_string(float_format=form.format)}")
