"""A result as JSON-ready data, and back again."""

import bisect
import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Shape
from gpu_scan.inputs.arrays.libraries import plain_label
from gpu_scan.inputs.labels.carried import Annotations
from gpu_scan.inputs.options import SIGNS, Options
from gpu_scan.inputs.partition import AXES
from gpu_scan.nulls.table import null_for, reusable_null
from gpu_scan.results.block import Block
from gpu_scan.results.data import (
    Data,
    Details,
    ResultData,
    completed,
    confidences_of,
    details_of,
    interval_of,
    kind_of,
)
from gpu_scan.results.effect import Effect
from gpu_scan.results.storage.fields import check_annotations, check_fields, check_tests
from gpu_scan.running.versions import Format, Record
from gpu_scan.stats.block import BlockPosition
from gpu_scan.stats.confirmation import Confirmation
from gpu_scan.stats.pvalues import pvalue_interval
from gpu_scan.stats.reach import Reach

_SCALARS = (
    *("pvalue", "bonferroni_pvalue", "pvalue_floor", "null", "exceedances", "n_resamples"),
    *("stopped_early", "seed", "backend", "options", "calibration", "versions"),
    *("exact", "caveats"),
)
_LABELS, _OF_A_BLOCK = ("row_labels", "column_labels"), ("mean", "score", "direction")
_ARRAYS = (
    *("sizes", "statistics", "size_scores", "size_pvalues", "adjusted_pvalues"),
    "null_distribution",
)


def to_record(data: ResultData) -> Record:
    block, details, sure = data.block, details_of(data), confidences_of(data)
    members: Record = {name: getattr(block, name).tolist() for name in AXES}
    members |= {name: list(map(plain_label, getattr(block, name))) for name in _LABELS}
    members = {"shape": list(block.shape)} | members | {n: getattr(block, n) for n in _OF_A_BLOCK}
    return (
        RESULT.stamp
        | {"pvalue": data.pvalue, "block": members, "shape": list(block.matrix_shape)}
        | {"significant": data.significant, "statistic": data.statistic}
        | {"pvalue_interval": list(interval_of(data))}
        | {name: copy.deepcopy(getattr(data, name)) for name in _SCALARS}
        | {name: getattr(data, name).tolist() for name in _ARRAYS}
        | {"labels": list(map(_plain_labels, data.labels))}
        | {"effect": details.effect and {k: _plain(v) for k, v in vars(details.effect).items()}}
        | {"confidence": sure and list(map(_plain, sure))}
        | {"set_aside": [[b.rows.tolist(), b.columns.tolist()] for b in details.set_aside]}
        | {"set_aside_whole": details.set_aside_whole, "view": details.view}
        | {"controls": details.controls and list(details.controls)}
        | {"confirmed_pvalue": _plain(data.confirmed_pvalue), "kind": kind_of(data)}
        | {"confirmation": details.confirmation and details.confirmation._asdict()}
        | {"outliers": list(details.outliers), "rotated": details.rotated}
        | {"ranking": details.ranking and [members.tolist() for members in details.ranking]}
        | {"pvalue_bound": data.pvalue_bound, "log10_pvalue_bound": details.log10_bound}
        | {"effect_size": _plain(details.effect_size), "listed": details.listed}
        | {"searched": details.searched and list(details.searched)}
        | {"detectable": [[m, n, s if s < np.inf else None] for m, n, s in details.reach]}
    )


def _plain_labels(labels: list[Any] | None) -> list[Any] | None:
    """None if they are only the positions."""
    plain = [plain_label(label) for label in labels or ()]
    are_positions = all(type(label) is int and label == i for i, label in enumerate(plain))
    return None if are_positions else plain


def _plain(values: Any) -> Any:
    """JSON has no NaN."""
    return np.where(np.isnan(values), np.array(None), values).tolist()


def _floats(values: Any, length: int) -> Floats:
    return np.array(values, np.float64).reshape(length)


def _position(lines: list[list[int]]) -> BlockPosition:
    return BlockPosition(np.array(lines[0], np.int64), np.array(lines[1], np.int64), 1)


def from_record(record: Record, kind: type[Data]) -> Data:
    """From a record of today's version."""
    check_fields(record)
    members = record["block"]
    of_the_block: Record = {name: np.array(members[name], np.int64) for name in AXES}
    of_the_block |= {name: copy.copy(members[name]) for name in (*_LABELS, *_OF_A_BLOCK)}
    block = Block(**of_the_block, matrix_shape=(record["shape"][0], record["shape"][1]))
    (rows, columns), effect, sure = block.matrix_shape, record["effect"], record["confidence"]
    if effect:
        inside, outside = _floats([effect["inside"], effect["outside"]], 2).tolist()
        means = _floats(effect["row_means"], rows), _floats(effect["column_means"], columns)
        effect = Effect(inside, outside, *means)
    fields = {name: copy.deepcopy(record[name]) for name in _SCALARS}
    fields |= {name: np.array(record[name]) for name in _ARRAYS}
    flips = record["confirmation"]
    details = Details(
        effect=effect,
        confidences=sure and (_floats(sure[0], rows), _floats(sure[1], columns)),
        set_aside=tuple(map(_position, record["set_aside"])),
        set_aside_whole=record["set_aside_whole"],
        view=record["view"],
        confirmation=flips and Confirmation(*(flips[name] for name in Confirmation._fields)),
        ranking=record["ranking"] and tuple(map(np.array, record["ranking"])),
        outliers=tuple(record["outliers"]),
        rotated=record["rotated"],
        log10_bound=record["log10_pvalue_bound"],
        listed=record["listed"],
        searched=record["searched"] and tuple(record["searched"]),
        controls=record["controls"] and tuple(record["controls"]),
        effect_size=float(_floats([record["effect_size"]], 1)[0]),
        reach=tuple(Reach(m, n, np.inf if s is None else s) for m, n, s in record["detectable"]),
    )
    labels = tuple(copy.deepcopy(record["labels"]))
    return completed(kind(block=block, labels=labels, **fields), details)


def annotations_to_record(annotations: Annotations) -> Record:
    known = {axis: copy.deepcopy(annotations.on(axis)) for axis in AXES}
    return {"annotations": known | {"in_design": list(annotations.in_design)}}


def annotations_from_record(record: Record, shape: Shape) -> Annotations:
    check_annotations(record, shape)
    stored = record["annotations"]
    rows, columns = (
        {
            name: [float(v) if type(v) is int else v for v in values]
            for name, values in stored[axis].items()
        }
        for axis in AXES
    )
    return Annotations(rows, columns, tuple(stored["in_design"]))


def _result_1_to_2(record: Record) -> Record:
    """What version 1 did not keep is left empty. The rest can be worked out."""
    given, calibration = record["options"], record["calibration"]
    options = Options(permute=given["permute"], standardize=given["standardize"])
    null = null_for(options)
    if calibration:
        null = reusable_null(calibration["null"], options)
        given = given | {"recalibrate": {"null": calibration["null"], "rng": calibration["seed"]}}
    return record | {
        "options": given,
        "null": null.description,
        "exact": null.exact,
        "caveats": [],
        "null_distribution": [],
        "labels": [None, None],
        "effect": None,
        "confidence": None,
        "exceedances": _exceedances_behind(record),
    }


def _exceedances_behind(record: Record) -> int:
    used, stopped_early = record["n_resamples"], record["stopped_early"]
    if stopped_early:
        return round(record["pvalue"] * used)
    if record["options"]["correction"] == "maxt":
        return round(record["pvalue"] * (used + 1)) - 1
    sides = len(SIGNS[record["options"]["alternative"]])
    least = round(min(record["size_pvalues"]) / sides * (used + 1)) - 1

    def low(count: int) -> float:
        return pvalue_interval(count, used, sides * len(record["sizes"]), False, 0.95)[0]

    # A two-sided p-value that was cut to 1 hides its count, but the interval still tells.
    wanted = record["pvalue_interval"][0] * (1 - 1e-9)
    return bisect.bisect_left(range(used), wanted, least, key=low)


def _results_1_to_2(record: Record) -> Record:
    tests = [
        _result_1_to_2(test) | {"format_version": 2} | ({"exact": False} if number else {})
        for number, test in enumerate(filter(None, [*record["results"], record["final"]]))
    ]
    final = tests.pop() if record["final"] else None
    return _result_1_to_2(record) | {"results": tests, "final": final, "interrupted": False}


def _result_2_to_3(record: Record) -> Record:
    """An exact test was a first one. Any other may have had cells set aside."""
    record = record | {"set_aside": [], "set_aside_whole": record["exact"] is True}
    return record | {"view": "plain", "controls": None, "effect_size": None, "detectable": []}


def _results_2_to_3(record: Record) -> Record:
    """Each test set aside the blocks before it. Whether it set more aside, only X can tell."""
    check_tests(record)
    earlier: list[Any] = []
    tests = []
    for test in filter(None, [*record["results"], record["final"]]):
        known = {"set_aside": [*earlier], "set_aside_whole": not earlier}
        tests.append(_result_2_to_3(test) | {"format_version": 3} | known)
        earlier.append([test["block"]["rows"], test["block"]["columns"]])
    final = tests.pop() if record["final"] else None
    return record | {"results": tests, "final": final}


def _adding(**fields: Any) -> Callable[[Record], Record]:
    """Make the upgrade to a version that only has further fields."""
    return lambda record: record | copy.deepcopy(fields)


_3_TO_4 = _adding(confirmation=None, ranking=None, outliers=[])
_4_TO_7 = _adding(rotated=None), _adding(log10_pvalue_bound=None), _adding(listed=False)
_8_TO_9 = _adding()
"""Version 9 may have the options of `episodes` in place of the scan's."""
RESULT = Format(
    "result", (_result_1_to_2, _result_2_to_3, _3_TO_4, *_4_TO_7, _adding(searched=None), _8_TO_9)
)
_ANNOTATED = _adding(**annotations_to_record(Annotations()))
_PLACING = _adding(placer=None, subsample=None)
RESULTS = Format(
    "results", (_results_1_to_2, _results_2_to_3, _ANNOTATED, *_4_TO_7, _PLACING, _8_TO_9)
)
"""From version 3 on, each of its tests is upgraded as it is read."""
