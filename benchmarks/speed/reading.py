"""`read_matrix` against `pandas.read_csv`, and its refusals: python -m benchmarks.speed.reading"""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import ROOT, environment, in_new_process, named, row, run_sections, table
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
WITHOUT_PYARROW = "gs.files.text.plain_numbers.has_pyarrow = lambda: False"


def cost(call, refused=False, **options):
    """Seconds, and the rise in peak memory, in a new process that is capped at 3 GB."""
    return np.array(in_new_process(READ.format(call=call, refused=refused), **options), float)


def speed():
    python = environment("newest-pandas", lambda pip: pip("-e", ROOT, "pyarrow", "pandas>=3"))
    (newest,) = in_new_process("import pandas; print(pandas.__version__)", python=python)
    others = "Without pyarrow", f"Against pandas {pd.__version__}"
    table("CSV", "Cells", f"pandas {newest}", "gpu_scan", "Time", "Memory", *others)
    for shape, turns in ((20_000, 500), 3), ((70_000, 4), 5):
        X = noise(shape)
        for name, values in (
            ("17 digits", X),
            ("4 decimals, 2% NA", np.where(X > 2, np.nan, X.round(4))),
            ("counts", np.random.default_rng(0).poisson(np.exp(2 + X))),
        ):
            with tempfile.TemporaryDirectory() as folder:
                path = str(Path(folder, "table.csv"))
                frame = pd.DataFrame(values).add_prefix("S").add_prefix("g", axis=0)
                frame.to_csv(path, na_rep="NA")
                ours = f"gs.read_matrix({path!r})"
                calls = f"pd.read_csv({path!r}, index_col=0)", ours, f"{WITHOUT_PYARROW}; {ours}"
                costs = [
                    [*(cost(call, python=python) for call in calls), cost(calls[0])]
                    for _ in range(turns)
                ]
            theirs, ours, plain, older = np.median(costs, axis=0)
            shown = (f"{spent:.2f} s, {peak:.0f} MB" for spent, peak in (theirs, ours))
            ratios = *(ours / theirs), plain[0] / theirs[0], ours[0] / older[0]
            row(named(shape), name, *shown, *(f"{ratio:.2f}×" for ratio in ratios))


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
