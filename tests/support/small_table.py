"""One small table, and its text with further lines."""

import numpy as np
import pandas as pd

COUNTS = np.random.default_rng(3).integers(0, 12, (7, 4))
GENES, SAMPLES = [f"g{letter}" for letter in "ABCDEFG"], ["S1", "S2", "S3", "S4"]
TABLE = pd.DataFrame(1.0 * COUNTS, GENES, SAMPLES)
IDS = [90417, 3120, 55871, 208, 74406, 1963, 8810]


def tsv(label="gene", left=(), right=(), top=(), bottom=(), header=True):
    """The table with further columns, and further rows of (name, value)."""
    frame = pd.DataFrame(
        {label: GENES} | dict(left) | dict(zip(SAMPLES, COUNTS.T, strict=True)) | dict(right)
    )
    head, *body = frame.to_csv(sep="\t", index=False).splitlines()
    above, below = (
        [
            "\t".join([name, *[""] * len(left), *[str(value)] * 4, *[""] * len(right)])
            for name, value in rows
        ]
        for rows in (top, bottom)
    )
    return "\n".join([*[head] * header, *above, *body, *below]) + "\n"
