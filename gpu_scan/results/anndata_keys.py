"""Write the blocks into an AnnData."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_scan._common import Integers
from gpu_scan._console import listed
from gpu_scan.inputs import checks
from gpu_scan.inputs.carried import WRITTEN_BY_US, written_by_us
from gpu_scan.inputs.frames import is_instance
from gpu_scan.inputs.groups import AXES, other_axis
from gpu_scan.results.data import ResultData, labels_of, samples_of
from gpu_scan.results.enrichment import masks_of
from gpu_scan.running.versions import Record

VERSION = 1


def annotate(
    adata: Any, key: str, results: Sequence[ResultData], first: ResultData, record: Record
) -> None:
    """Nothing is written unless all of it can be."""
    if not is_instance(adata, "anndata", "AnnData"):
        raise TypeError(f"adata must be an AnnData, not {checks.brief(adata)}.")
    if not isinstance(key, str) or not key or "/" in key:
        raise ValueError(f"key must be a name with no slash, not {checks.brief(key)}.")
    earlier = list(written_by_us(adata).get(key, {}).get("columns", ()))
    names = [f"{key}_{number}" for number in range(1, len(results) + 1)]
    taken = [n for n in names if n not in earlier and (n in adata.obs or n in adata.var)]
    taken += [key] * (key in adata.uns and key not in written_by_us(adata))
    if taken:
        raise ValueError(
            f"adata already has {listed(taken, repr)}, which would be lost. Give another key=."
        )
    for part, (axis, places) in zip(("obs", "var"), _matched(adata, first), strict=True):
        # The place -1, of a line that was not tested, reads the False at the end.
        masks = np.pad(masks_of(results, first, axis), ((0, 0), (0, 1)))[:, places]
        table = getattr(adata, part).drop(columns=earlier, errors="ignore")
        setattr(adata, part, table.assign(**dict(zip(names, masks, strict=True))))
    # As text, since .h5ad files cannot hold None, or lists of records.
    entry = {"format": WRITTEN_BY_US, "format_version": VERSION, "record": json.dumps(record)}
    adata.uns[key] = entry | {"columns": np.array(names, object) if names else np.array([], int)}


def _matched(adata: Any, first: ResultData) -> list[tuple[Any, Integers]]:
    """For `obs` and for `var`: the result's axis, and each line's place on it."""
    likelier, labels = samples_of(first) or "rows", dict(zip(AXES, labels_of(first), strict=True))
    for samples in likelier, other_axis(likelier):
        matched = []
        for axis, names in zip(
            (samples, other_axis(samples)), (adata.obs_names, adata.var_names), strict=True
        ):
            if (places := _places(list(names), list(map(str, labels[axis])))) is not None:
                matched.append((axis, places))
        if len(matched) == 2:
            return matched
    raise ValueError(
        "The names of adata's observations and variables do not match the labels of the matrix "
        "that was tested, or they repeat. Pass the AnnData that it came from, or a part of it."
    )


def _places(names: list[str], labels: list[str]) -> Integers | None:
    """One may be a part of the other."""
    numbered = labels == list(map(str, range(len(labels))))
    if names == labels or (numbered and len(names) == len(labels) and set(names) != set(labels)):
        return np.arange(len(names))
    place_of, known = {label: place for place, label in enumerate(labels)}, set(names)
    distinct = len(place_of) == len(labels) and len(known) == len(names)
    if distinct and (known <= place_of.keys() or known >= place_of.keys()):
        return np.array([place_of.get(name, -1) for name in names], np.int64)
    return None
