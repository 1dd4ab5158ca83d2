"""Bring the state of a result that an earlier release pickled up to today's."""

from typing import Any

import numpy as np

from gpu_scan.inputs.options import Options
from gpu_scan.nulls.table import null_for, reusable_null


class FirstEvidence:
    """Takes the fields of a class that only the first release had."""

    scores: Any
    exceedances: Any
    maxima: Any


def from_the_first_release(state: dict[str, Any]) -> dict[str, Any]:
    """Work out the fields that it lacked. It kept no effect and no caveats."""
    evidence, matrix = state.pop("_evidence"), state.pop("_scanned")
    given, calibration = state["options"], state["calibration"]
    options = Options(permute=given["permute"], standardize=given["standardize"])
    null = reusable_null(calibration["null"], options) if calibration else null_for(options)
    reached = np.count_nonzero(evidence.maxima >= evidence.scores.max())
    by_size = given["correction"] == "bonferroni"
    return state | {
        "null": null.description,
        "exact": null.exact,
        "caveats": [],
        "exceedances": int(evidence.exceedances.min() if by_size else reached),
        "scanned": matrix and matrix.values,
        "labels": (matrix.row_labels, matrix.column_labels) if matrix else (None, None),
    }
