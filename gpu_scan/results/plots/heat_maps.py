"""The matrix with its blocks outlined, and a zoom on one block."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Integers, Mask
from gpu_scan.inputs.labels.times import spelt, time_order
from gpu_scan.inputs.partition import AXES
from gpu_scan.results.data import Lines, ResultData, details_of, labels_of, lines_of, samples_of
from gpu_scan.results.plots.figures import PALETTE
from gpu_scan.results.plots.lettering import Lettering
from gpu_scan.results.styles import style_of
from gpu_scan.results.text import pvalue_of

_MOST_PIXELS = 500
"""Along an axis. A panel has about so many, and each is drawn sharp."""
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.5, 1, 1.5)))
"""One for each turn through the palette. Dots mean that a block is not significant."""
_OTHERS_FOR_A_MEMBER, _FEWEST_OTHERS = 4, 60
_LEAST_OUTSIDERS = 3
_MOST_CONTROLS = 15
"""In a zoom."""


def whole_matrix(axes: Any, results: Sequence[ResultData], lettering: Lettering) -> list[Any]:
    """Returns the entries of a legend."""
    from matplotlib.patches import Patch

    blocks, several = [result.block for result in results], len(results) > 1
    rows, down = _shown([block.row_mask for block in blocks], "rows")
    columns, across = _shown([block.column_mask for block in blocks], "columns")
    rows, columns = _with_controls_last(results[0], rows, columns)
    if time := results[0].options.get("time"):
        rows, columns = _in_time_order(results[0], rows, columns)
        down, across = ("time", "series, reordered")[:: 1 if time == "rows" else -1]
    _draw(axes, results[0], rows, columns, lettering)
    legend = []
    numbered: list[Floats] = []
    for index, result in enumerate(results):
        style = _style(result, index)
        members = result.block.row_mask[rows], result.block.column_mask[columns]
        pieces = _outline(axes, *members, style)
        name = f"{result.block.shape[0]} × {result.block.shape[1]}, p = {pvalue_of(result)}"
        if details_of(result).confirmation:
            name += f", confirmed p = {result.confirmed_pvalue:.3g}"
        name += "" if result.significant else " (not significant)"
        legend.append(Patch(label=f"{index + 1}: {name}" if several else name, **style))
        if several:
            place = _free_place(pieces, numbered, np.array([len(columns), len(rows)]))
            numbered.append(place)
            box = {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": style["edgecolor"], "lw": 1.5}
            axes.text(*place, index + 1, ha="center", va="center", fontsize=9, bbox=box, zorder=5)
    axes.set(xlabel=across, ylabel=down)
    return legend


def zoom(axes: Any, result: ResultData, lettering: Lettering, title: str) -> None:
    """The members, surest first, and then the lines that came nearest to joining them."""
    rows, columns = map(_members_and_runners_up, lines_of(result))
    rows, columns = _with_controls_last(result, rows, columns, _MOST_CONTROLS)
    down, across = "rows, surest first", "columns, surest first"
    if time := result.options.get("time"):
        rows, columns = _in_time_order(result, rows, columns, near_the_block=True)
        down, across = ("time", "series, strongest first")[:: 1 if time == "rows" else -1]
    _draw(axes, result, rows, columns, lettering)
    members = result.block.row_mask[rows], result.block.column_mask[columns]
    _outline(axes, *members, _style(result, 0))
    axes.set_title(title, fontsize=10)
    axes.set(xlabel=across, ylabel=down)


def _in_time_order(
    result: ResultData, rows: Integers, columns: Integers, near_the_block: bool = False
) -> tuple[Integers, Integers]:
    """Replace the lines on the axis of time by all the times, or those around the block."""
    axis, shown = AXES.index(result.options["time"]), [rows, columns]
    times = lines_of(result)[axis]
    shown[axis] = order = time_order(times.labels)
    if near_the_block:
        inside = np.flatnonzero(times.in_block[order])
        margin = max(len(inside), _LEAST_OUTSIDERS * 2)
        shown[axis] = order[max(0, inside[0] - margin) : inside[-1] + margin + 1]
    return shown[0], shown[1]


def _members_and_runners_up(lines: Lines) -> Integers:
    members, order = lines.surest_members(), np.argsort(-lines.confidences, kind="stable")
    outsiders = order[~lines.in_block[order]]
    return np.concatenate([members, outsiders[: max(_LEAST_OUTSIDERS, len(members) // 4)]])


def _with_controls_last(
    result: ResultData, rows: Integers, columns: Integers, most: int | None = None
) -> tuple[Integers, Integers]:
    """The cases among these lines, and then the controls, or that many evenly spaced."""
    if not (mask := details_of(result).controls):
        return rows, columns
    controls, lines = np.flatnonzero(mask), [rows, columns]
    count, axis = min(len(controls), most or len(controls)), samples_of(result) == "columns"
    shown = controls[np.arange(count) * len(controls) // count]
    lines[axis] = np.concatenate([lines[axis][~np.isin(lines[axis], controls)], shown])
    return lines[0], lines[1]


def _mark_controls(axes: Any, result: ResultData, rows: Integers, columns: Integers) -> None:
    across = samples_of(result) == "columns"
    is_control = np.array(details_of(result).controls)[columns if across else rows]
    edge = np.count_nonzero(~is_control) - 0.5
    (axes.axvline if across else axes.axhline)(edge, color="black", lw=1.5)
    names = axes.secondary_xaxis("top") if across else axes.secondary_yaxis("right")
    middles = (edge - 0.5) / 2, (edge + len(is_control) - 0.5) / 2
    orientation = {"rotation": 0} if across else {"rotation": 90, "va": "center"}
    names.set_ticks(middles, ["cases", "controls"], fontsize=9, **orientation)
    names.tick_params(length=0)


def _draw(
    axes: Any, result: ResultData, rows: Integers, columns: Integers, lettering: Lettering
) -> None:
    assert result.scanned is not None
    image = shrunk(result.scanned[np.ix_(rows, columns)])
    scale, name = colour_scale(result, image)
    extent = (-0.5, len(columns) - 0.5, len(rows) - 0.5, -0.5)
    drawn = axes.imshow(image, aspect="auto", extent=extent, interpolation="nearest", **scale)
    axes.figure.colorbar(drawn, ax=axes, shrink=0.6, pad=0.02, extend="both", label=name)
    if details_of(result).controls:
        _mark_controls(axes, result, rows, columns)
    down, across = map(spelt, labels_of(result))
    lettering.name_lines(axes.yaxis, [down[i] for i in rows])
    lettering.name_lines(axes.xaxis, [across[j] for j in columns])


def colour_scale(result: ResultData, image: Floats) -> tuple[dict[str, Any], str]:
    """The arguments of `imshow`, and what the colours stand for."""
    from matplotlib import colormaps

    assert result.scanned is not None
    style = style_of(result)
    centre = np.nanmedian(result.scanned) if style.colour_centre is None else style.colour_centre
    distance = np.nan_to_num(np.abs(image - centre))
    reach = np.quantile(distance, 0.99) or distance.max() or 1
    name = style.colour_name + ", decorrelated" * (result.view != "plain")
    name += " (grey: missing)" * bool(np.isnan(image).any())
    colours = colormaps["RdBu_r"].with_extremes(bad="0.6")
    return {"cmap": colours, "vmin": centre - reach, "vmax": centre + reach}, name


def _style(result: ResultData, index: int) -> dict[str, Any]:
    turn, colour = divmod(index, len(PALETTE))
    dashes = _DASHES[turn % len(_DASHES)] if result.significant else ":"
    return {"edgecolor": PALETTE[colour], "fill": False, "lw": 2, "ls": dashes}


def _outline(axes: Any, rows: Mask, columns: Mask, style: dict[str, Any]) -> list[Any]:
    from matplotlib.patches import Rectangle

    return [
        axes.add_patch(Rectangle((left - 0.5, top - 0.5), width, height, clip_on=False, **style))
        for top, height in runs(rows)
        for left, width in runs(columns)
    ]


def _free_place(pieces: list[Any], taken: list[Floats], extent: Integers) -> Floats:
    """The middle of the largest piece that has no number yet, or else just beside one."""
    largest_first = sorted(pieces, key=lambda piece: -piece.get_width() * piece.get_height())
    middles = [np.array(piece.get_center()) for piece in largest_first]
    beside = [middles[0] + extent * (0.04 * step, 0) for step in range(1, len(taken) + 2)]
    for place in middles + beside:
        if all((np.abs(place - other) / extent).max() > 0.035 for other in taken):
            break
    return place


def runs(inside: Mask) -> list[tuple[int, int]]:
    """(start, length) of each stretch of True."""
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    return list(zip(edges[::2], edges[1::2] - edges[::2], strict=True))


def _shown(masks: list[Mask], axis: str) -> tuple[Integers, str]:
    """Give the lines to draw, and their label. Others are thinned if they would hide a block."""
    order, inside = _order(masks), np.any(masks, axis=0)
    others = order[~inside[order]]
    most = max(_OTHERS_FOR_A_MEMBER * int(inside.sum()), _FEWEST_OTHERS)
    if len(order) <= _MOST_PIXELS or len(others) <= 2 * most:
        return order, f"{axis}, reordered"
    step = len(others) // most
    label = f"{axis}: {inside.sum():,} members, and 1 in {step:,} of the others"
    return np.concatenate([order[inside[order]], others[::step]]), label


def _order(masks: list[Mask]) -> Integers:
    """The first block's lines first. A Gray code keeps the second block in one piece too."""
    parity = np.logical_xor.accumulate(np.array(masks), axis=0)
    return np.lexsort(~parity[::-1])


def shrunk(image: Floats) -> Floats:
    """Average a large matrix down, so that it draws quickly and no line is skipped."""
    for axis, length in enumerate(image.shape):
        if length > _MOST_PIXELS:
            edges = np.linspace(0, length, _MOST_PIXELS + 1).astype(int)[:-1]
            counts = np.add.reduceat(~np.isnan(image), edges, axis, dtype=np.int64)
            totals = np.add.reduceat(np.nan_to_num(image), edges, axis)
            image = totals / np.where(counts, counts, np.nan)
    return image
