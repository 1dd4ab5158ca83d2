"""How often the reader's advice leads to the right matrix, and how often it is given in vain."""

from collections import Counter

from benchmarks.harness import repeated, row, run_sections, table
from benchmarks.simulations.public_tables import tables, verdict
from tests.support.messy_tables import fate, is_questioned

FIRST_SEED = 100_000
"""The rules were tuned on lower ones."""


def _with_fresh_seed(index, trial):
    return trial(FIRST_SEED + index)


def cluttered(count=4000):
    table(f"Of {count:,} cluttered tables", "End so")
    for outcome, times in Counter(repeated(_with_fresh_seed, count, fate)).most_common():
        row(outcome, times)


def clean(count=4000):
    questioned = repeated(_with_fresh_seed, count, is_questioned).sum()
    print(f"{questioned} of {count:,} clean tables get a question or a warning.")


def public():
    verdicts = {name: verdict(name, content) for name, content in tables()}
    table(f"Of {len(verdicts):,} public tables", "Tables", "Share")
    for kind, times in Counter(verdicts.values()).most_common():
        row(kind, times, f"{times / len(verdicts):.3f}")
    print("Needless:", *(name for name, kind in verdicts.items() if kind == "needless"))


if __name__ == "__main__":
    run_sections(__doc__, cluttered, clean, public)
