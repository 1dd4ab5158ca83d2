"""Real single cells, with their published types."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.harness import environment, in_new_process

_LEIDEN = """
import scanpy
cells = scanpy.datasets.pbmc68k_reduced()
scanpy.tl.leiden(cells, flavor="igraph", n_iterations=2, random_state=0)
table = cells.raw.to_adata().to_df()
table.assign(leiden=cells.obs["leiden"], type=cells.obs["bulk_labels"]).to_csv({path!r})
"""


def blood_cells():
    """scanpy ships these 700 cells of Zheng and others (2017). It is installed apart."""
    python = environment("scanpy", lambda pip: pip("scanpy", "igraph"))
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(_LEIDEN.format(path=(path := str(Path(folder, "cells.csv")))), python)
        return pd.read_csv(path, index_col=0)
