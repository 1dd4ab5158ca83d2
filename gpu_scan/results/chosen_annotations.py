"""The argument `annotations` of `enrichment` and `plot`, matched to the lines that were tested."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from gpu_scan._common import warn, warned
from gpu_scan._console import listed
from gpu_scan.files.sample_sheets import read_sheet
from gpu_scan.inputs import checks
from gpu_scan.inputs.design.strata import names_in
from gpu_scan.inputs.labels.alignment import AxisLabels
from gpu_scan.inputs.labels.carried import Annotations, comparable
from gpu_scan.inputs.labels.sheets import Sheet, as_sheet
from gpu_scan.inputs.labels.vectors import Vector, as_vector
from gpu_scan.inputs.partition import AXES, Axis, other_axis
from gpu_scan.results.data import ResultData, axis_of, samples_of


def chosen(
    first: ResultData,
    carried: Annotations,
    given: Any,
    axis: Axis | None,
    of_the_part: Callable[[Annotations], Annotations] | None = None,
) -> Annotations:
    """Give the annotations that were named or passed, or else all that X carried.

    Those that are passed describe all of X, and are cut to the part that was searched.
    """
    axis = checks.choice("axis", axis, (None, *AXES))
    own = carried.only(axis, carried.on(axis)) if axis else carried
    if given is None:
        if not (own.rows or own.columns):
            raise ValueError(
                f"X carried no annotations{f' of its {axis}' if axis else ''} to compare the "
                "blocks with. Pass a DataFrame, a Series, or the path of a sample sheet."
            )
        return own
    likelier = samples_of(first) or "rows"
    axes = [axis_of(first, a) for a in ([axis] if axis else [likelier, other_axis(likelier)])]
    if isinstance(given, str) and _is_a_name(given, own):
        return _named(own, [given])
    if isinstance(given, str | PathLike):
        given = read_sheet(given, [label for lines in axes for label in lines.labels])
    if sheet := as_sheet(given):
        axis, known = _by_label(sheet, axes)
    elif (vector := as_vector(given)) is None:
        raise TypeError(
            "annotations must be a name, a DataFrame, a Series, the path of a sample sheet, or a "
            f"value for each line, not {checks.brief(given)}."
        )
    elif all(names_in(vector, len(lines), [*own.rows, *own.columns]) for lines in axes):
        return _named(own, vector.values)
    else:
        axis, known = _of_a_vector(vector, axes)
    if not (annotations := comparable(known)):
        raise ValueError(
            f"These annotations are constant, or name the {axis} one by one, so no block can be "
            "compared with them. Give one with shared categories, or that holds numbers."
        )
    whole = carried.only(axis, annotations)
    return of_the_part(whole) if of_the_part else whole


def _is_a_name(text: str, own: Annotations) -> bool:
    path = Path(text).expanduser()
    if path.exists() and not path.is_dir():
        return False
    return text in own.rows or text in own.columns or not (path.suffix or path.parts[1:])


def _named(own: Annotations, names: list[str]) -> Annotations:
    known = [*own.rows, *own.columns]
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"annotations has {listed(unknown, repr)}, which is no file, and no annotation that X "
            f"carried. {f'There are {listed(known, repr)}. ' * bool(known)}One that is constant, "
            "or names the lines one by one, is not kept. Give one of those, or a sample sheet."
        )
    rows, columns = ({n: own.on(axis)[n] for n in names if n in own.on(axis)} for axis in AXES)
    return Annotations(rows, columns, own.in_design)


def _of_a_vector(vector: Vector, axes: list[AxisLabels]) -> tuple[Axis, dict[Any, Vector]]:
    vector = replace(vector, name="annotation" if vector.name is None else vector.name)
    if vector.index:
        return _by_label(Sheet([vector], vector.index, vector.holder), axes)
    for lines in axes:
        if len(vector.values) == len(lines):
            return lines.axis, {vector.name: vector}
    counts = " and ".join(f"{len(lines):,} {lines.axis}" for lines in axes)
    raise ValueError(
        f"annotations has {len(vector.values):,} values, but X has {counts}. Give one for each."
    )


def _by_label(sheet: Sheet, axes: list[AxisLabels]) -> tuple[Axis, dict[Any, Vector]]:
    """Take the axis with the greatest share of its lines named, and the fewest doubts."""
    ways = [sheet.aligned("annotations", lines, whole=False) for lines in axes]
    best = max(ways, key=lambda way: (way.alignment.share, not way.alignment.doubts))
    lines, share = best.alignment.lines, best.alignment.share
    # Default labels match anything, so they do not outweigh an axis of just this length.
    as_long = [a for a in axes if all(len(c.values) == len(a) for c in sheet.columns)]
    if as_long and lines not in as_long and lines.numbered and best.alignment.doubts:
        best = ways[axes.index(as_long[0])]
        lines, share = best.alignment.lines, best.alignment.share
    if not share:
        # This raises the error that shows both spellings.
        sheet.aligned("annotations", (as_long or axes)[0], whole=True)
    known, doubts = best.annotations()
    warned(doubts)
    if share < 1:
        warn(f"The annotations name only {share:.0%} of X's {lines.axis}. The rest are left out.")
    return lines.axis, known
