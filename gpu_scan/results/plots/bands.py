"""All the blocks in one figure: a band of each one's variables, across every sample."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_scan._common import Integers, Mask
from gpu_scan.inputs.labels.carried import Annotation, Annotations
from gpu_scan.inputs.partition import AXES, Axis
from gpu_scan.results.data import ResultData, details_of, kind_of, lines_of, samples_of
from gpu_scan.results.enrichment import enrichment, masks_of, without_synonyms
from gpu_scan.results.plots.figures import letter, new_figure
from gpu_scan.results.plots.heat_maps import colour_scale, runs, shrunk
from gpu_scan.results.plots.lettering import Lettering
from gpu_scan.results.text import LEVELS

_MOST_VARIABLES = 20
_MOST_BARS, _MOST_MATCHES = 3, 9
_STRIP, _GAP = 0.11, 0.1
"""Of a band's height: the strip that marks its samples, and the space above that."""
_LEVEL_COLOURS = (
    *("#E69F00", "#56B4E9", "#009E73", "#F0E442", "#0072B2", "#D55E00", "#CC79A7", "#332288"),
    *("#999933", "#882255", "#44AA99"),
)
_OTHER, _MISSING = "#BBBBBB", "#FFFFFF"

Bars = dict[str, tuple[Annotation, dict[str, str]]]
"""Each annotation that is shown, with its levels' colours. A numeric one has none."""


def figure_of_blocks(
    results: Sequence[ResultData], annotations: Annotations, lettering: Lettering
) -> Any:
    """A, the bands under the annotation bars; B, the p-values; C, the best annotation's shares."""
    samples = samples_of(results[0]) or "rows"
    shown = _most_telling(results, annotations, samples)
    levels = next((name for name, (_, colours) in shown.items() if colours), None)
    heights = [0.22 * len(shown) + 0.01, max(2.4, 0.55 * len(results))]
    entries = sum(2 + (len(colours) or 2) for _, colours in shown.values())
    figure = new_figure(9.5, max(sum(heights) + 1.9, 0.18 * entries))
    side = ["evidence", *["shares"] * (levels is not None)]
    axes = figure.subplot_mosaic(
        [["bars", *"." * len(side)], ["bands", *side]],
        height_ratios=heights,
        width_ratios=[5, *[1.2] * len(side)],
    )
    order = bands(axes["bands"], results)
    _evidence(axes["evidence"], results)
    if levels is not None:
        _shares(axes["shares"], masks_of(results, results[0], samples), *shown[levels])
        (name,), font = lettering.spelt([levels])
        axes["shares"].set_xlabel(f"share of samples,\nby {name}", fontsize=8, **font)
    _bars(axes["bars"], shown, order, lettering)
    for place, name in enumerate(["bars" if shown else "bands", *side]):
        letter(axes[name], place)
    return figure


def bands(axes: Any, results: Sequence[ResultData]) -> Integers:
    """Returns the order of the samples."""
    first, samples = results[0], samples_of(results[0]) or "rows"
    assert first.scanned is not None
    values = first.scanned if samples == "columns" else first.scanned.T
    variables = [lines_of(r)[1 - AXES.index(samples)].surest_members() for r in results]
    members = masks_of(results, first, samples)
    # Each sample stands with the first block that has it; the next block orders it there.
    order = np.lexsort(~members[::-1])
    images = [shrunk(values[np.ix_(lines[:_MOST_VARIABLES], order)]) for lines in variables]
    scale, name = colour_scale(first, np.concatenate(images))
    for index, (image, inside) in enumerate(zip(images, members[:, order], strict=True)):
        extent = (0, len(order), index + 1, index + _GAP + _STRIP)
        drawn = axes.imshow(image, aspect="auto", extent=extent, interpolation="nearest", **scale)
        axes.broken_barh(runs(inside), (index + _GAP, _STRIP * 0.8), color="black", lw=0)
    blocks = zip(results, members, variables, strict=True)
    names = [
        f"{number}. {kind_of(r).split()[-1]}\n{inside.sum():,} {LEVELS[r.block.direction]} in "
        f"{len(lines):,}"
        for number, (r, inside, lines) in enumerate(blocks, 1)
    ]
    axes.set_yticks(np.arange(len(results)) + 0.6, names, fontsize=8)
    axes.set(xlim=(0, len(order)), ylim=(len(results), 0), xticks=[])
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    noun = "samples" if samples_of(first) else "rows"
    axes.set_xlabel(
        f"{len(order):,} {noun}. Black marks each block's own,\nabove up to {_MOST_VARIABLES} of "
        f"its surest {'variables' if samples_of(first) else 'columns'}",
        fontsize=8,
    )
    bar = axes.figure.colorbar(
        drawn, ax=axes, location="bottom", shrink=0.45, aspect=30, pad=0.02, extend="both"
    )
    bar.set_label(name, fontsize=8)
    bar.ax.tick_params(labelsize=8)
    return order


def _beside_the_bands(axes: Any, count: int) -> None:
    axes.set(ylim=(count, 0), yticks=[])
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)


def _evidence(axes: Any, results: Sequence[ResultData]) -> None:
    places, alpha = np.arange(len(results)) + 0.6, results[0].options["alpha"]
    pvalues = [result.pvalue for result in results]
    axes.scatter(pvalues, places - 0.12, facecolors="white", edgecolors="black", s=24, label="p")
    if details_of(results[0]).confirmation:
        confirmed = [result.confirmed_pvalue for result in results]
        axes.scatter(confirmed, places + 0.12, color="black", s=24, label="confirmed")
        pvalues += confirmed
    axes.axvline(alpha, color="0.5", lw=0.8, ls="--")
    axes.set(xscale="log", xlim=(1.6, min(*pvalues, alpha) / 2))
    ticks = 10.0 ** -np.arange(int(-np.log10(min(*pvalues, alpha) / 2)) + 1)
    few_ticks = ticks[:: -(-len(ticks) // 3)]
    axes.set_xticks(few_ticks, [f"{t:g}" for t in few_ticks])
    axes.minorticks_off()
    axes.set_xlabel(f"p-value\n(dashed: {alpha:g})", fontsize=8)
    _beside_the_bands(axes, len(results))
    legend = axes.legend(
        loc="lower left",
        bbox_to_anchor=(0.08, 1),
        fontsize=8,
        frameon=False,
        borderpad=0,
        handletextpad=0,
    )
    legend.set_in_layout(False)


def _most_telling(results: Sequence[ResultData], annotations: Annotations, samples: Axis) -> Bars:
    """Those that match the blocks best, and of many levels, those that do."""
    known = without_synonyms(annotations.on(samples))
    table = enrichment(results, results[0], annotations.only(samples, known))
    table, bars = table.sort_values("pvalue", kind="stable"), {}
    for name in list(dict.fromkeys(table["annotation"]))[:_MOST_BARS]:
        levels = list(dict.fromkeys(table["level"][table["annotation"] == name].dropna()))
        counts = Counter(known[name])
        # The best matches keep their colours, and the rest go to the largest classes.
        best = [level for level in levels[: len(results)] if counts[level] > 1][:_MOST_MATCHES]
        largest = sorted(levels, key=lambda level: -counts[level])
        coloured = sorted(list(dict.fromkeys([*best, *largest]))[: len(_LEVEL_COLOURS)])
        bars[name] = known[name], dict(zip(coloured, _LEVEL_COLOURS, strict=False))
    return bars


def _shares(axes: Any, members: Mask, annotation: Annotation, colours: dict[str, str]) -> None:
    levels = np.array(annotation, object)
    places, left = np.arange(len(members)) + 0.6, np.zeros(len(members))
    rest = np.array([level is not None and level not in colours for level in levels])
    for has, colour in [*((levels == k, c) for k, c in colours.items()), (rest, _OTHER)]:
        share = (members & has).sum(axis=1) / members.sum(axis=1)
        axes.barh(places, share, 0.6, left, color=colour)
        left = left + share
    axes.set(xlim=(0, 1), xticks=[0, 0.5, 1], xticklabels=["0", "0.5", "1"])
    _beside_the_bands(axes, len(members))


def _bars(axes: Any, shown: Bars, order: Integers, lettering: Lettering) -> None:
    if not shown:
        axes.set_axis_off()
        return
    names, font = lettering.spelt(list(shown))
    keys = []
    for place, (name, (annotation, levels)) in enumerate(zip(names, shown.values(), strict=True)):
        colours, key = _swatches(annotation, levels) if levels else _shades(annotation, place)
        extent = (0, len(order), place + 0.9, place + 0.1)
        axes.imshow(colours[None, order], aspect="auto", extent=extent, interpolation="nearest")
        keys.append((name, key))
    axes.set_yticks(np.arange(len(shown)) + 0.5, names, fontsize=8, **font)
    axes.set(xlim=(0, len(order)), ylim=(len(shown), 0), xticks=[])
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    _add_keys(axes.figure, keys, lettering)


def _swatches(annotation: Annotation, key: dict[str, str]) -> tuple[Any, dict[str, Any]]:
    from matplotlib.colors import to_rgba_array

    each = [key.get(level, _MISSING if level is None else _OTHER) for level in annotation]
    return to_rgba_array(each), key | ({"(other)": _OTHER} if _OTHER in each else {})


def _shades(annotation: Annotation, turn: int) -> tuple[Any, dict[str, Any]]:
    """By rank, so that a few large values do not wash out the rest."""
    from matplotlib import colormaps

    values = np.array(annotation, np.float64)
    shades = colormaps[("viridis", "magma", "cividis")[turn]]
    known = np.sort(values[~np.isnan(values)])
    middle = (np.searchsorted(known, values) + np.searchsorted(known, values, "right")) / 2
    fractions = np.where(np.isnan(values), np.nan, middle / len(known))
    colours = shades.with_extremes(bad=_MISSING)(fractions)
    marks = known[[0, len(known) // 2, -1]]
    return colours, {f"{mark:.4g}": colours[np.flatnonzero(values == mark)[0]] for mark in marks}


def _add_keys(figure: Any, keys: list[tuple[str, dict[str, Any]]], lettering: Lettering) -> None:
    """One legend, with a run of entries for each annotation."""
    from matplotlib.patches import Patch

    entries = [entry for name, key in keys for entry in [(f"{name}:", "none"), *key.items()]]
    labels, font = lettering.spelt([label for label, _ in entries])
    legend = figure.legend(
        [Patch(color=colour, lw=0) for _, colour in entries],
        ["-"] * len(entries),
        loc="outside right upper",
        frameon=False,
        fontsize=8,
        handlelength=1,
    )
    for text, label, (_, colour) in zip(legend.get_texts(), labels, entries, strict=True):
        is_heading = isinstance(colour, str) and colour == "none"
        text.set(text=label, fontweight="bold" if is_heading else "normal", **font)
