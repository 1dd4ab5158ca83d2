"""An annotation of the samples, as the guard reads it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Integers, Mask
from gpu_scan.inputs.design.strata import numbered
from gpu_scan.inputs.design.subjects import Units
from gpu_scan.inputs.labels.alignment import names_ids
from gpu_scan.inputs.labels.spellings import key_of

RARE = 0.005
"""The chance of a needless caveat from each check."""
_MOST_LEVELS = 50


@dataclass(frozen=True, eq=False)
class Column:
    name: Any
    of_samples: tuple[str, ...]
    """Each sample's value as text, which is empty if it is missing."""
    texts: list[str]
    """The same for each line that is tested."""

    @cached_property
    def present(self) -> Mask:
        return np.array(list(map(bool, self.texts)))

    @cached_property
    def levels(self) -> Integers:
        """The level's code for each sample that is present."""
        return numbered(list(filter(None, self.texts)))

    @cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.levels)

    def readings(self) -> list[tuple[Mask, Floats]]:
        """Give the samples and their regressors: as a number, and as categories."""
        import pandas as pd

        typed = pd.Series(self.texts).str.replace(",", ".")
        numbers, found = pd.to_numeric(typed, errors="coerce").to_numpy(float), []
        finite = np.isfinite(numbers)
        if 2 * finite.sum() > self.present.sum() and not names_ids(self.name):
            # Ranks, since one wild value would hide the trend of all the others.
            found.append((finite, pd.Series(numbers[finite]).rank(pct=True).to_numpy()[:, None]))
        if len(self.sizes) <= min(_MOST_LEVELS, len(self.levels) // 2):
            found.append((self.present, np.eye(len(self.sizes))[self.levels]))
        return found


def columns_of(annotations: Mapping[Any, Sequence[Any]], units: Units) -> list[Column]:
    """Read the samples' annotations for the lines that are tested. Leave out constant ones."""
    import pandas as pd

    columns, samples = [], units.of_samples
    for name, values in annotations.items():
        texts = ["" if pd.isna(value) is True else key_of(value) for value in values]
        firsts = zip(samples.firsts(len(texts)), samples.are_mixed(texts), strict=True)
        columns.append(Column(name, tuple(texts), [texts[i] * (not mixed) for i, mixed in firsts]))
    return [column for column in columns if len(set(column.texts) - {""}) > 1]
