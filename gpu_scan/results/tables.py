"""Results as DataFrames."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_scan.results.data import ResultData, kind_of, lines_of

_BLOCK_COLUMNS = (
    *("block", "rows", "columns", "pvalue", "exact", "direction", "mean_inside", "mean_outside"),
    *("score", "row_labels", "column_labels"),
)
_MEMBER_COLUMNS = {"block": int, "axis": str, "position": int, "label": object} | {
    "mean": float,
    "confidence": float,
}


def by_size(result: ResultData) -> Any:
    import pandas as pd

    by_size = {
        "rows": result.sizes[:, 0],
        "columns": result.sizes[:, 1],
        "statistic": result.statistics,
        "score": result.size_scores,
        "pvalue": result.size_pvalues,
        "adjusted_pvalue": result.adjusted_pvalues,
    }
    return pd.DataFrame(by_size)


def by_line(result: ResultData) -> Any:
    import pandas as pd

    axes = [
        pd.DataFrame(
            {
                "axis": lines.axis,
                "position": np.arange(len(lines.labels)),
                "label": pd.Series(lines.labels, dtype=object),
                "in_block": lines.in_block,
                "mean": lines.means,
                "confidence": lines.confidences,
            }
        )
        for lines in lines_of(result)
    ]
    return pd.concat(axes, ignore_index=True)


def by_block(results: Sequence[ResultData], first: ResultData) -> Any:
    import pandas as pd

    rows = [
        (
            *(number, *result.block.shape, result.pvalue, result.exact, result.block.direction),
            *(result.mean_inside, result.mean_outside, result.block.score),
            *([lines.labels[i] for i in lines.surest_members()] for lines in lines_of(result)),
        )
        for number, result in enumerate(results, 1)
    ]
    table = pd.DataFrame(rows, columns=_BLOCK_COLUMNS)
    if first.options.get("confirm") or kind_of(first) != "block":
        table.insert(4, "confirmed_pvalue", [result.confirmed_pvalue for result in results])
        table.insert(5, "kind", list(map(kind_of, results)))
    return table


def by_member(results: Sequence[ResultData]) -> Any:
    import pandas as pd

    rows = [
        (number, lines.axis, line, lines.labels[line], lines.means[line], lines.confidences[line])
        for number, result in enumerate(results, 1)
        for lines in lines_of(result)
        for line in lines.surest_members().tolist()
    ]
    table = pd.DataFrame(rows, columns=list(_MEMBER_COLUMNS), dtype=object)
    return table.astype(_MEMBER_COLUMNS)
