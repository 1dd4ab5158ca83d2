"""What places new samples, and where a subsampled matrix's own went, as JSON-ready data."""

from typing import Any

import numpy as np

from gpu_scan.inputs.arrays.libraries import plain_label
from gpu_scan.inputs.partition import AXES
from gpu_scan.results.data import ResultData, samples_of
from gpu_scan.results.searched import Searched
from gpu_scan.results.storage import fields
from gpu_scan.results.storage.fields import FINITE, LABEL, below, list_of, or_null, pair_of
from gpu_scan.running.versions import Record
from gpu_scan.stats.placing import QUANTILES, Placer


def placing_to_record(placer: Placer | None, searched: Searched | None) -> Record:
    record: Record = {"placer": None, "subsample": None}
    if placer:
        used = placer.shifts != 0
        record["placer"] = {
            "variables": placer.variables.tolist(),
            "quantiles": placer.quantiles.tolist(),
            "centres_by": placer.centres_by.tolist(),
            "mean_counts": None if placer.mean_counts is None else placer.mean_counts.tolist(),
            "places": [np.flatnonzero(own).tolist() for own in used],
            **{
                n: [v[own].tolist() for v, own in zip(getattr(placer, n), used, strict=True)]
                for n in ("shifts", "baselines")
            },
        }
    if searched:
        record["subsample"] = {
            "shape": list(searched.shape),
            "lines": [lines.tolist() for lines in searched.lines],
            "labels": [labels and list(map(plain_label, labels)) for labels in searched.labels],
            "members": [np.flatnonzero(own).tolist() for own in searched.members],
            "strata": searched.strata and list(searched.strata),
        }
    return record


def _some(kind: fields.Kind, length: int | None = None) -> fields.Kind:
    return list_of(kind, length, may_be_empty=True)


def placer_from_record(record: Record, first: ResultData, blocks: int) -> Placer | None:
    fields.check(record, placer=or_null(fields.FIELDS))
    if (stored := record["placer"]) is None:
        return None
    tested = first.block.matrix_shape[samples_of(first) == "rows"]
    fields.check(stored, "placer.", variables=_some(below(tested)))
    count = len(stored["variables"])
    fields.check(
        stored,
        "placer.",
        quantiles=_some(list_of(FINITE, QUANTILES), count),
        centres_by=_some(fields.TRUTH, count),
        mean_counts=or_null(_some(FINITE, count)),
        places=_some(_some(below(count)), blocks),
        shifts=_some(_some(FINITE), blocks),
        baselines=_some(_some(FINITE), blocks),
    )
    for name, is_sound in (
        ("variables", (np.diff(stored["variables"]) > 0).all()),
        ("quantiles", all(own == sorted(own) for own in stored["quantiles"])),
        ("places", all((np.diff(own) > 0).all() for own in stored["places"])),
    ):
        if not is_sound:
            raise ValueError(f"placer.{name} must be in rising order")
    for name in "shifts", "baselines":
        if list(map(len, stored[name])) != list(map(len, stored["places"])):
            raise ValueError(f"placer.{name} must have a number for each of placer.places")
    if min(stored["mean_counts"] or [0]) < 0 or (count and not any(stored["centres_by"])):
        raise ValueError("placer.mean_counts must not be negative, nor placer.centres_by all false")
    shifts, baselines = np.zeros((2, blocks, count))
    for block, places in enumerate(stored["places"]):
        shifts[block, places] = stored["shifts"][block]
        baselines[block, places] = stored["baselines"][block]
    means = None if stored["mean_counts"] is None else np.array(stored["mean_counts"], float)
    arrays: list[Any] = [
        np.array(stored[name], kind)
        for name, kind in (("variables", np.int64), ("quantiles", float), ("centres_by", bool))
    ]
    return Placer(arrays[0], arrays[1], arrays[2], means, shifts, baselines)


def searched_from_record(record: Record, first: ResultData, blocks: int) -> Searched | None:
    fields.check(record, subsample=or_null(fields.FIELDS))
    if (stored := record["subsample"]) is None:
        return None
    fields.check(stored, "subsample.", shape=list_of(fields.COUNT, 2))
    shape, samples = tuple(stored["shape"]), samples_of(first) or "rows"
    count, seen = shape[AXES.index(samples)], first.block.matrix_shape
    fields.check(
        stored,
        "subsample.",
        lines=pair_of(*(list_of(below(n), own) for n, own in zip(shape, seen, strict=True))),
        labels=pair_of(*(or_null(list_of(LABEL, n)) for n in shape)),
        members=_some(_some(below(count)), blocks),
        strata=or_null(list_of(LABEL, count)),
    )
    members = np.zeros((blocks, count), bool)
    for own, places in zip(members, stored["members"], strict=True):
        own[places] = True
    rows, columns = map(np.array, stored["lines"])
    labels = tuple(stored["labels"])
    return Searched(samples, shape, (rows, columns), labels, members, stored["strata"])
