"""The pictures of a result: the matrix, the block, the evidence by size, and the null."""

from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan.inputs import checks
from gpu_scan.inputs.labels.carried import Annotations
from gpu_scan.results.data import ResultData, options_of
from gpu_scan.results.plots import bands, heat_maps
from gpu_scan.results.plots.figures import finished, letter, new_figure
from gpu_scan.results.plots.lettering import Lettering
from gpu_scan.results.plots.rescan import with_matrix
from gpu_scan.results.text import CORRECTION_NAMES

Panel = Literal["matrix", "block", "sizes", "null", "bands"]

_FAR_FROM_NULL = 30
_LEGEND_INCHES = 1.8
_LONG_NUMBER = 1000
_SLIVER = 1 / 8
"""A block under this share of an axis gets a zoom beside the matrix."""
_INCHES = {"matrix": (8, 7), "block": (5.5, 5), "sizes": (4.5, 3.5), "null": (4.5, 3.5)}


def plot_results(
    results: Sequence[ResultData], X: Any, panel: Any, ax: Any, known: Annotations | None = None
) -> Any:
    """Every result's block on one heat map. The other panels are of the first result."""
    checks.choice("panel", panel, (None, *get_args(Panel)))
    if ax is not None and not hasattr(ax, "imshow"):
        raise TypeError(f"ax must be one matplotlib Axes, not {checks.brief(ax)}.")
    if X is not None:
        results = [with_matrix(results[0], X), *results[1:]]
    if ax is not None:
        panel = panel or "matrix"
    first, lettering = results[0], Lettering()
    _refuse_if_not_stored(first, panel)
    if panel == "bands" and ax is None:
        figure = bands.figure_of_blocks(results, known or Annotations(), lettering)
        lettering.warn_of_missing_letters()
        return finished(figure)
    if panel:
        axes = {panel: new_figure(*_INCHES[panel]).add_subplot() if ax is None else ax}
    else:
        axes = _overview(results)
    for index, (name, place) in enumerate(axes.items()):
        if name == "bands":
            bands.bands(place, results)
        elif name == "matrix":
            _add_legend(place, heat_maps.whole_matrix(place, results, lettering), alone=bool(panel))
        elif name == "block":
            subject = "Block 1" if len(results) > 1 else "The block"
            aside = ", and the nearest other lines" if first.significant else " (not significant)"
            heat_maps.zoom(place, first, lettering, subject + aside)
        else:
            (_evidence if name == "sizes" else _null)(place, first)
        if len(axes) > 1:
            letter(place, index)
    lettering.warn_of_missing_letters()
    return finished(place.figure) if ax is None else ax.figure


def _add_legend(axes: Any, entries: list[Any], *, alone: bool) -> None:
    style = {"handles": entries, "frameon": False, "fontsize": 9}
    if alone:
        across = max(1, int(axes.get_window_extent().width / axes.figure.dpi / _LEGEND_INCHES))
        axes.legend(ncols=across, loc="lower left", bbox_to_anchor=(0, 1), **style)
    else:
        axes.figure.legend(ncols=4, loc="outside upper left", **style)


def _refuse_if_not_stored(result: ResultData, panel: str) -> None:
    if panel == "bands" and "time" in result.options:
        raise ValueError("Bands would put the times out of order. Use panel='matrix'.")
    if panel in ("matrix", "block", "bands") and result.scanned is None:
        raise ValueError(
            "A stored result holds no matrix to draw. Give it again, as X=matrix (--data FILE)."
        )
    if panel == "null" and not result.n_resamples:
        raise ValueError(
            "The bound settled this test, so there is no null distribution to draw. Run it with a "
            "number for n_resamples, or choose another panel."
        )
    if panel == "null" and not len(result.null_distribution):
        raise ValueError(
            "This result was stored without its null distribution. Repeat it with "
            "detect(X, rng=result.seed, **result.options), and plot that."
        )


def _overview(results: Sequence[ResultData]) -> dict[str, Any]:
    """The axes of each panel that has something to show."""
    first = results[0]
    tests = ["sizes"] * (len(first.sizes) > 1) + ["null"] * bool(len(first.null_distribution))
    if first.scanned is None:
        return new_figure(4.5 * max(1, len(tests)), 3.5).subplot_mosaic([tests or ["sizes"]])
    sliver = min(np.divide(first.block.shape, first.block.matrix_shape)) < _SLIVER
    maps = ["matrix", "block"] if sliver and len(results) == 1 else ["matrix"]
    widths = [5.5, 5] if len(maps) > 1 else [8.5]
    widths += [4.3] * bool(tests)
    rows = [[*maps, test] for test in tests] or [maps]
    return new_figure(sum(widths), 7).subplot_mosaic(rows, width_ratios=widths)


def _scores_shown(result: ResultData) -> tuple[Floats, str]:
    if result.n_resamples:
        return result.size_scores, "score (null SDs)"
    return result.size_scores.clip(0), "−log10 of the bound"


def _evidence(axes: Any, result: ResultData) -> None:
    (heights, down), (widths, across) = (np.unique(a, return_inverse=True) for a in result.sizes.T)
    rejected = result.adjusted_pvalues <= result.options["alpha"]
    if min(len(heights), len(widths)) == 1:
        _evidence_as_bars(axes, result, rejected)
        return
    scores = np.full((len(heights), len(widths)), np.nan)
    scores[down, across], label = _scores_shown(result)
    drawn = axes.imshow(
        scores, origin="lower", aspect="auto", cmap="viridis", interpolation="nearest"
    )
    axes.figure.colorbar(drawn, ax=axes, pad=0.02, label=label)
    axes.scatter(across[rejected], down[rejected], s=min(9, 1500 / len(rejected)), c="white", lw=0)
    for axis, values in ((axes.yaxis, heights), (axes.xaxis, widths)):
        places = np.arange(0, len(values), -(-len(values) // 12))
        upright = axis is axes.xaxis and values[-1] >= _LONG_NUMBER
        axis.set_ticks(places, values[places].tolist(), fontsize=8, rotation=90 * upright)
    axes.set(xlabel="block columns", ylabel="block rows")
    axes.set_title("Evidence by size (dots: significant)", fontsize=10)


def _evidence_as_bars(axes: Any, result: ResultData, rejected: Mask) -> None:
    order = np.lexsort(result.sizes.T)
    places = np.arange(len(order))
    scores, label = _scores_shown(result)
    axes.bar(places, scores[order], color=np.where(rejected[order], "#0072B2", "0.7"))
    step = -(-len(order) // 12)
    names = [f"{m} × {n}" for m, n in result.sizes[order[::step]]]
    axes.xaxis.set_ticks(places[::step], names, fontsize=8, rotation=90 * (len(names) > 4))
    axes.set(xlim=(-1, len(order)), xlabel="block size", ylabel=label)
    axes.set_title("Evidence by size (blue: significant)", fontsize=10)


def _null(axes: Any, result: ResultData) -> None:
    tops, null_label = result.null_distribution, f"{result.n_resamples:,} null matrices"
    axes.hist(tops, bins=40, histtype="stepfilled", color="0.7", ec="0.3", label=null_label)
    axes.axvline(result.statistic, color="#D55E00", lw=2, label=f"observed, {result.statistic:.1f}")
    label = "top score over sizes"
    if result.statistic > _FAR_FROM_NULL:
        label += " (log scale above 10)"
        axes.axvline(10, color="0.6", lw=0.8, ls=":")
        axes.set_xscale("symlog", linthresh=10, linscale=2)
        axes.set_xticks([0, 2, 5, *10 ** np.arange(1, np.log10(result.statistic))])
        axes.set_xlim(right=1.5 * result.statistic)
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel=label, ylabel="count")
    correction = CORRECTION_NAMES[options_of(result).correction]
    axes.set_title(f"Null distribution ({correction} p = {result.pvalue:.3g})", fontsize=10)
    axes.legend(fontsize=8)
