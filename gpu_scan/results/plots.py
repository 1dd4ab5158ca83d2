"""The three pictures of a result: the block, the evidence by size, and the null."""

from collections.abc import Sequence
from itertools import cycle, groupby
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Integers, Mask
from gpu_scan._console import printable
from gpu_scan.results.data import ResultData
from gpu_scan.results.figures import LITERAL, PALETTE, finished, new_figure
from gpu_scan.results.text import CORRECTION_NAMES

_MOST_LABELS = 40
_LONGEST_LABEL = 24
_MOST_PIXELS = 1500
_FAR_FROM_NULL = 30


def plot_results(results: Sequence[ResultData]) -> Any:
    """Every result's block on one heat map, beside the first result's test."""
    if results[0].scanned is None:
        raise ValueError(
            "A stored result holds no matrix to draw. Repeat it with "
            "detect(X, rng=result.seed, **result.options), and plot that."
        )
    figure = new_figure(13, 7)
    panels = figure.subplot_mosaic([["map", "net"], ["map", "null"]], width_ratios=[2, 1])
    _heat_map(panels["map"], results)
    _evidence(panels["net"], results[0])
    _null(panels["null"], results[0])
    return finished(figure)


def _runs(inside: Mask) -> list[tuple[int, int]]:
    """(start, length) of each stretch of True."""
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    return list(zip(edges[::2], edges[1::2] - edges[::2], strict=True))


def _order(masks: list[Mask]) -> Integers:
    """The first block's lines first. A Gray code keeps the second block in one piece too."""
    parity = np.logical_xor.accumulate(np.array(masks), axis=0)
    return np.lexsort(~parity[::-1])


def _shrunk(image: Floats) -> Floats:
    """Average a large matrix down, so that it draws quickly and no line is skipped."""
    for axis, length in enumerate(image.shape):
        if length > _MOST_PIXELS:
            edges = np.linspace(0, length, _MOST_PIXELS + 1).astype(int)
            widths = np.expand_dims(np.diff(edges), 1 - axis)
            image = (
                np.add.reduceat(
                    np.nan_to_num(image, nan=float(np.nanmean(image))), edges[:-1], axis
                )
                / widths
            )
    return image


def _heat_map(axes: Any, results: Sequence[ResultData]) -> None:
    from matplotlib import colormaps
    from matplotlib.patches import Patch, Rectangle

    values, labels = results[0].scanned, results[0].labels
    assert values is not None
    blocks = [result.block for result in results]
    rows = _order([block.row_mask for block in blocks])
    columns = _order([block.column_mask for block in blocks])
    image = _shrunk(values[np.ix_(rows, columns)])
    centre = np.nanmedian(image)
    distance = np.abs(image - centre)
    reach = np.nanquantile(distance, 0.99) or np.nanmax(distance) or 1
    drawn = axes.imshow(
        image,
        aspect="auto",
        cmap=colormaps["RdBu_r"].with_extremes(bad="0.6"),
        vmin=centre - reach,
        vmax=centre + reach,
        extent=(-0.5, len(columns) - 0.5, len(rows) - 0.5, -0.5),
    )
    axes.figure.colorbar(drawn, ax=axes, shrink=0.6, pad=0.01, extend="both", label="value scanned")
    legend = []
    for result, colour in zip(results, cycle(PALETTE)):
        block = result.block
        style: dict[str, Any] = {
            "edgecolor": colour,
            "fill": False,
            "lw": 2,
            "ls": "-" if result.significant else ":",
        }
        for top, height in _runs(block.row_mask[rows]):
            for left, width in _runs(block.column_mask[columns]):
                axes.add_patch(
                    Rectangle((left - 0.5, top - 0.5), width, height, clip_on=False, **style)
                )
        name = f"{block.shape[0]} × {block.shape[1]}, p = {result.pvalue:.3g}"
        legend.append(
            Patch(label=name + ("" if result.significant else " (not significant)"), **style)
        )
    axes.figure.legend(handles=legend, loc="outside upper left", ncols=5, frameon=False)
    _label(axes.yaxis, rows, labels[0], rotation=0)
    _label(axes.xaxis, columns, labels[1], rotation=90)
    axes.set(xlabel="columns, reordered", ylabel="rows, reordered")


def _label(axis: Any, order: Integers, labels: list[Any] | None, rotation: int) -> None:
    """Name evenly spaced lines, or each stretch of one repeated label at its middle."""
    names = [printable(labels[line] if labels else line) for line in order]
    gap, start = -(-len(order) // _MOST_LABELS), 0
    stretches = []
    for name, same in groupby(names):
        length = len(list(same))
        stretches.append((-length, start + (length - 1) / 2, name))
        start += length
    ticks: dict[float, str] = {}
    for _, place, name in sorted(stretches):
        if all(abs(place - taken) >= gap for taken in ticks):
            ticks[place] = name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"
    places = sorted(ticks)
    axis.set_ticks(places, [ticks[p] for p in places], fontsize=7, rotation=rotation, **LITERAL)


def _evidence(axes: Any, result: ResultData) -> None:
    (heights, down), (widths, across) = (np.unique(a, return_inverse=True) for a in result.sizes.T)
    scores = np.full((len(heights), len(widths)), np.nan)
    scores[down, across] = result.size_scores
    drawn = axes.imshow(scores, origin="lower", aspect="auto", cmap="viridis")
    axes.figure.colorbar(drawn, ax=axes, pad=0.02, label="score (null SDs)")
    rejected = result.adjusted_pvalues <= result.options["alpha"]
    axes.scatter(across[rejected], down[rejected], s=min(9, 1500 / len(rejected)), c="white", lw=0)
    for axis, values in ((axes.yaxis, heights), (axes.xaxis, widths)):
        places = np.arange(0, len(values), -(-len(values) // 12))
        axis.set_ticks(places, values[places].tolist(), fontsize=8)
    axes.set(xlabel="block columns", ylabel="block rows")
    axes.set_title("Evidence by size (dots: significant)", fontsize=10)


def _null(axes: Any, result: ResultData) -> None:
    axes.hist(
        result.null_distribution,
        bins=40,
        histtype="stepfilled",
        color="0.7",
        ec="0.3",
        label=f"{result.n_resamples:,} null matrices",
    )
    axes.axvline(result.statistic, color="#D55E00", lw=2, label="observed")
    if result.statistic > _FAR_FROM_NULL:
        axes.set_xscale("symlog", linthresh=10, linscale=2)
        axes.set_xticks([0, 2, 5, *10 ** np.arange(1, np.log10(result.statistic))])
        axes.set_xlim(right=1.5 * result.statistic)
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="top score over sizes", ylabel="count")
    correction = CORRECTION_NAMES[result.options["correction"]]
    axes.set_title(f"Null distribution ({correction} p = {result.pvalue:.3g})", fontsize=10)
    axes.legend(fontsize=8)
