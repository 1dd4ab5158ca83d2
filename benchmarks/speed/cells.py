"""Groups among many cells: python -m benchmarks.speed.cells [SECTION ...]

Each search of simulated counts is a process of its own, which opens an .h5ad file.
"""

import tempfile
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import gpu_scan as gs
from benchmarks.blood import blood_cells
from benchmarks.harness import in_new_process, row, run_sections, table
from tests.support.real_noise import single_cells

_SEARCH = """
import time, warnings, anndata, numpy as np, gpu_scan as gs
from benchmarks.harness import peak_megabytes
from benchmarks.speed.cells import best_overlaps
warnings.simplefilter("ignore")
gs.biclusters(np.random.default_rng(0).poisson(1, (60, 40)), "rows", n_resamples=19)
began = time.perf_counter()
cells = anndata.read_h5ad({path!r}, backed={backed!r})
opened = time.perf_counter()
found = gs.biclusters(cells, subsample=3000, max_blocks=8, n_resamples=99, rng=0)
print(opened - began, time.perf_counter() - opened, peak_megabytes())
print(*best_overlaps(found.row_masks, cells.obs["type"].to_numpy()))
"""


def best_overlaps(groups, types):
    """Give each type's best Jaccard overlap with any group."""
    return [
        max((own & group).sum() / (own | group).sum() for group in groups)
        for own in (types == kind for kind in np.unique(types))
    ]


def simulated():
    table("Cells × 2,000 genes", "Opening, s", "Searching and placing, s", "Peak, MB", "Overlaps")
    X, types = single_cells(np.random.default_rng(0), 1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        for count, backed in (50_000, None), (500_000, None), (1_000_000, "r"):
            path, kinds = str(Path(folder, "cells.h5ad")), pd.DataFrame({"type": types[:count]})
            anndata.AnnData(X[:count], kinds.rename(index="cell {}".format)).write_h5ad(path)
            figures = list(map(float, in_new_process(_SEARCH.format(path=path, backed=backed))))
            costs, overlaps = (f"{n:,.0f}" for n in figures[:3]), (f"{n:.2f}" for n in figures[3:])
            row(f"{count:,}{', backed' * bool(backed)}", *costs, ", ".join(overlaps))


def blood():
    cells = blood_cells()
    leiden, types = cells.pop("leiden").to_numpy(), cells.pop("type").to_numpy()
    clusters = leiden == np.unique(leiden)[:, None]
    table("pbmc68k_reduced", "Groups", "Confirmed", "Overlap with its ten types")
    row("Leiden", len(clusters), "", f"{np.mean(best_overlaps(clusters, types)):.3f}")
    for options in {}, {"subsample": 350}, {"confirm": "split"}:
        found = gs.biclusters(cells, "rows", n_resamples=199, rng=0, **options)
        overlap = np.mean(best_overlaps(found.row_masks, types))
        row(
            f"`biclusters` {options or ''}",
            len(found),
            sum(b.confirmed for b in found),
            f"{overlap:.3f}",
        )


if __name__ == "__main__":
    run_sections(__doc__, simulated, blood)
