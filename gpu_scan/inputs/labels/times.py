"""Read the labels of an axis as times."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gpu_scan._common import Integers
from gpu_scan._console import listed

_YEAR = re.compile(r"(?<!\d)(1[7-9]|20)\d\d(\d{4})?(?!\d)")
_FORMS = ("%d-%m-%Y", "%m-%d-%Y", "%d-%m-%Y %H:%M", "%m-%d-%Y %H:%M", "%Y-%b", "%b %Y", "%d-%b-%Y")


def times_in(labels: Sequence[Any] | None) -> Any:
    """Give a DatetimeIndex if the labels are years or dates, and otherwise None.

    If the day and the month could be swapped, the more evenly spaced reading is taken.
    """
    if not labels or not any(_YEAR.search(str(label)) for label in labels[:2]):
        return None
    # A pandas week is spelt as its first and last day.
    names = [re.sub(r"/\d{4}-.*", "", str(label)) for label in labels]
    if not all(name == "NaT" or _YEAR.search(name) for name in names):
        return None
    import pandas as pd

    plain, readings = [re.sub("[/.]", "-", name) for name in names], []
    attempts = [(names, "ISO8601"), *((plain, form) for form in _FORMS)]
    attempts.append(([name.replace("-", "") + " 1" for name in names], "%GW%V %u"))
    attempts += [(names, "mixed")] * bool(re.fullmatch(r"\d{4}-?Q\d", names[0]))
    for texts, form in attempts:
        with suppress(ValueError):
            readings.append(pd.to_datetime(texts, format=form, utc=True))
    return min(readings, key=lambda own: np.diff(np.sort(own.asi8)).max(initial=0), default=None)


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
