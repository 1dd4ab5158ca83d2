"""`read_matrix` against `pandas.read_csv`, and its refusals: python -m benchmarks.speed.reading"""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import in_new_process, row, run_sections, table
from tests.support.matrices import noise

READ = """
import resource, time
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
import pandas as pd, gpu_scan as gs
from benchmarks.harness import peak_megabytes
before, began = peak_megabytes(), time.perf_counter()
try:
    {call}
except ValueError:
    assert {refused}
print(time.perf_counter() - began, peak_megabytes() - before)
"""


def cost(call, refused=False):
    """Seconds, and the rise in peak memory, in a new process that is capped at 3 GB."""
    return np.array(in_new_process(READ.format(call=call, refused=refused)), float)


def speed():
    X = noise((20_000, 500))
    table("20,000 × 500 CSV", "pandas", "gpu_scan", "Time", "Memory")
    for name, values in (
        ("17 digits", X),
        ("4 decimals, 2% NA", np.where(X > 2, np.nan, X.round(4))),
        ("counts", np.random.default_rng(0).poisson(np.exp(2 + X))),
    ):
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder, "table.csv"))
            pd.DataFrame(values).add_prefix("S").add_prefix("g", axis=0).to_csv(path, na_rep="NA")
            calls = f"pd.read_csv({path!r}, index_col=0)", f"gs.read_matrix({path!r})"
            theirs, ours = np.median([[cost(call) for call in calls] for _ in range(3)], axis=0)
        shown = (f"{spent:.2f} s, {peak:.0f} MB" for spent, peak in (theirs, ours))
        row(name, *shown, *(f"{ratio:.2f}×" for ratio in ours / theirs))


def refusals():
    table("File", "Refused in", "Memory")
    for name, content in (
        ("10 GB of zeros, in gzip", gzip.compress(b"0,0,0,0\n" * 2**21) * 600),
        (
            "10¹¹ declared entries",
            b"%%MatrixMarket matrix coordinate real general\n9 9 100000000000\n",
        ),
    ):
        with tempfile.NamedTemporaryFile() as file:
            Path(file.name).write_bytes(content)
            spent, peak = cost(f"gs.read_matrix({file.name!r})", refused=True)
        row(name, f"{spent:.1f} s", f"{peak:.0f} MB")


if __name__ == "__main__":
    run_sections(__doc__, speed, refusals)
