"""The members of blocks, the places of new samples and the table of `screen`, as CSV."""

import csv
import io
import math
from collections.abc import Sequence
from typing import Any

from gpu_scan.inputs.arrays.libraries import plain_label
from gpu_scan.results.data import ResultData, kind_of, lines_of
from gpu_scan.stats.placing import CUT

VERSION = 3
"""Nothing here reads these files, so a new version may only add columns at the end."""
PREDICTIONS_VERSION = SCREEN_VERSION = 1
_COLUMNS = (
    *("block", "axis", "position", "label", "pvalue", "format_version"),
    *("exact", "caveats", "significant", "confidence", "mean"),
    *("direction", "confirmed_pvalue", "kind"),
)
_FORMULA_STARTS = ("=", "+", "-", "@")


def _inert(label: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe leads it."""
    label = plain_label(label)
    if isinstance(label, str) and (
        label.lstrip().startswith(_FORMULA_STARTS) or label.startswith(("\t", "\r", "'"))
    ):
        return f"'{label}"
    return label


def predictions_csv(scores: Any) -> str:
    """Give a row for each new sample: whether it is in each block, and then its scores."""
    table = (scores > CUT).add_prefix("block_")
    table = table.assign(**{f"score_{block}": scores[block].to_numpy() for block in scores})
    table.insert(0, "sample", list(map(_inert, scores.index)))
    table["format_version"] = PREDICTIONS_VERSION
    return table.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)


def screen_csv(screened: Any) -> str:
    """Give the table of `screen`, with the labels in a block joined by semicolons."""
    table = screened.copy()
    for name in {"cases", "variables"} & set(table):
        joined = table[name].map(lambda own: "; ".join(map(str, own)), na_action="ignore")
        table[name] = joined.map(_inert, na_action="ignore")
    table.insert(0, "label", list(map(_inert, screened.index)))
    table = table.assign(seed=str(screened.attrs["seed"]), format_version=SCREEN_VERSION)
    return table.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)


def members_csv(results: Sequence[ResultData]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for number, result in enumerate(results, 1):
        caveats = _inert(" ".join(result.caveats))
        verdict = result.pvalue, VERSION, result.exact, caveats, result.significant
        confirmed = "" if math.isnan(result.confirmed_pvalue) else result.confirmed_pvalue
        kind = result.block.direction, confirmed, kind_of(result)
        for lines in lines_of(result):
            for line in lines.surest_members().tolist():
                figures = (float(lines.confidences[line]), float(lines.means[line]))
                known = ("" if math.isnan(figure) else figure for figure in figures)
                label = _inert(lines.labels[line])
                writer.writerow([number, lines.axis, line, label, *verdict, *known, *kind])
    return text.getvalue()
