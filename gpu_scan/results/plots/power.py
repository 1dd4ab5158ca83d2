"""Pictures of a power study's table."""

from itertools import cycle
from typing import Any, Literal

import numpy as np

from gpu_scan._types import DataFrame, Figure
from gpu_scan.inputs import checks
from gpu_scan.results.plots.figures import LITERAL, PALETTE, finished, new_figure

_PANEL = ["block_rows", "block_columns", "family"]
_SERIES = ["test", "permute"]


def plot_power(
    table: DataFrame, kind: Literal["power", "pvalues", "log-pvalues"] = "power"
) -> Figure:
    """Draw a power study, with a panel for each block and family, and a series for each test.

    Parameters
    ----------
    table : pandas.DataFrame
        From `power_study`, or several such tables joined by `pandas.concat`.
    kind : {"power", "pvalues", "log-pvalues"}
        The share rejected, with 95% Wilson intervals; or box plots of the p-values, or of their
        logs to base 10.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    power_study

    Examples
    --------
    >>> import gpu_scan as gs
    >>> table = gs.power_study((12, 9), (3, 3), signals=[1, 3], replicates=3, n_resamples=19, rng=0)
    >>> len(plot_power(table).axes)
    1
    """
    kinds = {"power": _power, "pvalues": _pvalues, "log-pvalues": _log_pvalues}
    draw = kinds[checks.choice("kind", kind, tuple(kinds))]
    required = {*_PANEL, *_SERIES, "signal", "theta", "pvalue", "reject"}
    absent = required - set(getattr(table, "columns", ()))
    if absent or not len(table):
        raise ValueError(
            "table must be a DataFrame from power_study, with its columns and a row or more."
        )
    panels = list(table.groupby(_PANEL, sort=False))
    across = min(2, len(panels))
    down = -(-len(panels) // across)
    figure = new_figure(6 * across, 4 * down + 0.3)
    named = [column for column in _SERIES if table[column].nunique() > 1] or ["test"]
    series = list(table[named].drop_duplicates().itertuples(index=False, name=None))
    legend = {}
    for number, ((rows, columns, family), panel) in enumerate(panels, 1):
        axes = figure.add_subplot(down, across, number)
        signals = np.unique(panel["signal"])
        gap = np.diff(signals).min() if len(signals) > 1 else 1
        for place, (values, colour) in enumerate(zip(series, cycle(PALETTE))):
            part = panel[(panel[named] == values).all(axis=1)]
            if len(part):
                width = 0.7 * gap / len(series)
                settings = zip(named, values, strict=True)
                name = ", ".join(v if c == "test" else f"permute={v}" for c, v in settings)
                offset = (place - (len(series) - 1) / 2) * width
                legend[name] = draw(axes, part, offset, width, colour)
        axes.axvline(1, color="0.6", ls=":", zorder=0)
        axes.set_xticks(signals, [f"{signal:.4g}" for signal in signals])
        critical = (panel["theta"] / panel["signal"]).max()
        unit = f" ({critical:.3g})" if np.isfinite(critical) else ""
        axes.set(xlabel=f"signal, in multiples of the critical θ{unit}")
        if kind != "log-pvalues":
            axes.set_ylim(-0.03, 1.03)
        axes.set_title(f"{rows} × {columns} block, {family} noise", **LITERAL)
    box = figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
    for text in box.get_texts():
        text.set(**LITERAL)
    return finished(figure)


def _power(axes: Any, table: Any, offset: float, width: float, colour: str) -> Any:
    rejected = table.groupby("signal")["reject"]
    power, count, z = rejected.mean(), rejected.size(), 1.96
    middle = (power + z**2 / (2 * count)) / (1 + z**2 / count)
    half = z * np.sqrt(power * (1 - power) / count + z**2 / (4 * count**2)) / (1 + z**2 / count)
    places = power.index + offset / 4
    axes.vlines(places, middle - half, middle + half, color=colour, alpha=0.4)
    axes.set_ylabel("power")
    return axes.plot(places, power.to_numpy(), "o-", color=colour)[0]


def _pvalues(axes: Any, table: Any, offset: float, width: float, colour: str) -> Any:
    for signal, pvalues in table.groupby("signal")["pvalue"]:
        lines = {f"{part}props": {"color": colour} for part in ("box", "whisker", "cap")}
        axes.boxplot(
            pvalues,
            positions=[signal + offset],
            widths=0.85 * width,
            showfliers=False,
            manage_ticks=False,
            medianprops={"color": colour, "lw": 3},
            **lines,
        )
        spread = np.linspace(-0.3, 0.3, len(pvalues)) * width
        axes.plot(signal + offset + spread, pvalues, ".", color=colour, ms=3, alpha=0.5)
    axes.set_ylabel("p-value")
    return axes.plot([], [], color=colour, lw=3)[0]


def _log_pvalues(axes: Any, table: Any, offset: float, width: float, colour: str) -> Any:
    key = _pvalues(axes, table.assign(pvalue=np.log10(table["pvalue"])), offset, width, colour)
    axes.set_ylabel("log10 of the p-value")
    return key
