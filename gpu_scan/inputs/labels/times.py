"""Read the labels of an axis as times."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_scan._common import Integers
from gpu_scan._console import listed

_YEAR = re.compile(r"(1[5-9]|2[01])\d\d")
_DATE = re.compile(rf"{_YEAR.pattern}([-/]\d\d?[-/]\d\d?([ T]\d.*)?|-\d\d|-?Q[1-4]|-?W\d\d)?")


def times_in(labels: Sequence[Any] | None) -> Any:
    """Give a DatetimeIndex if the labels are years, or dates with the year first. Else None."""
    if not labels or not any(_DATE.match(str(label)) for label in labels[:2]):
        return None
    import pandas as pd

    # A pandas week is spelt as its first and last day.
    names = [re.sub(r"/\d{4}-.*", "", str(label)) for label in labels]
    if not all(name == "NaT" or _DATE.fullmatch(name) for name in names):
        return None
    if "W" in names[0]:
        names, form = [name.replace("-", "") + "1" for name in names], "%GW%V%u"
    else:
        form = "mixed" if "Q" in names[0] else "ISO8601"
    try:
        return pd.to_datetime(names, format=form, utc=True)
    except ValueError:
        return None


def spelt(labels: Sequence[Any]) -> list[str]:
    """Give the labels as text, with no time of day if all are at midnight."""
    days = [re.sub(r"[ T]00:00:00(\.0+)?([+-]\d\d:\d\d)?$", "", str(label)) for label in labels]
    return list(map(str, labels)) if any(":" in day for day in days) else days


def time_order(labels: Sequence[Any]) -> Integers:
    """Give the lines from first to last. Any that are not dated are taken as they stand."""
    if (times := times_in(labels)) is None:
        return np.arange(len(labels))
    if times.hasnans:
        places = listed(np.flatnonzero(times.isna()).tolist())
        raise ValueError(f"The date is missing at position {places}. Fill it in, or drop the line.")
    if times.has_duplicates:
        again = dict.fromkeys(np.array(spelt(labels), object)[times.duplicated()])
        raise ValueError(
            f"These times are repeated: {listed(list(again))}. Keep one line for each, such as "
            "their sum, with X.groupby(level=0).sum()."
        )
    return np.asarray(times.argsort())
