"""An episode in words."""

import numpy as np

from gpu_scan._console import listed, printable
from gpu_scan.inputs.labels.times import spelt
from gpu_scan.results.data import Lines, ResultData, lines_of

_VERBS = {"greater": "rise", "less": "fall", "two-sided": "rise or fall"}


def _times_and_series(result: ResultData) -> tuple[Lines, Lines]:
    rows, columns = lines_of(result)
    return (rows, columns) if result.options["time"] == "rows" else (columns, rows)


def _in_brief(result: ResultData) -> str:
    times, series = _times_and_series(result)
    names = [printable(name) for name in np.array(spelt(times.labels))[times.surest_members()]]
    when = f"for {len(names):,} times, {names[0]} to {names[-1]}" if names[1:] else f"at {names[0]}"
    return f"{series.in_block.sum():,} series {_VERBS[result.block.direction]} together {when}"


def headline(result: ResultData) -> str:
    if result.significant:
        return f"Found an episode: {_in_brief(result)} (p = {result.pvalue:.3g})."
    verb = _VERBS[result.options["alternative"]]
    return (
        f"No evidence of a stretch in which series {verb} together "
        f"(p = {result.pvalue:.3g}, alpha = {result.options['alpha']:g})."
    )


def of_the_block(result: ResultData) -> list[tuple[str, str]]:
    if not result.significant:
        return [("nearest", _in_brief(result))]
    times, series = _times_and_series(result)
    inside, usual = result.mean_inside, result.mean_outside
    digits = 3 + int(np.log10(np.clip(np.nan_to_num(abs(usual / (inside - usual or 1))), 1, 1e12)))
    when = " at such times" * bool(result.options["period"] or result.options["detrend"])
    notes = [
        ("series", listed([series.labels[line] for line in series.surest_members()], width=32)),
        ("size", f"mean {inside:.{digits}g}, where {usual:.{digits}g} is usual for them{when}"),
    ]
    if times.in_block.sum() == result.options["longest"] > 1:
        notes.append(("size", "it is as long as longest allows, and may go on"))
    return notes


def of_the_run(result: ResultData) -> list[tuple[str, str]]:
    (times, series), options = _times_and_series(result), result.options
    steps = [f"{name}={options[name]}" for name in ("transform", "detrend") if options[name]]
    shape = f"{len(times.labels):,} times × {len(series.labels):,} series"
    test = f"stretches of 1 to {options['longest']:,} times, {result.n_resamples:,} {result.null}"
    return [("matrix", ", ".join([shape, *steps])), ("test", test)]


def method(result: ResultData) -> list[str]:
    """Give the methods paragraph's sentences on the test."""
    options = result.options
    removed = ["a trend (a parabola plus a running mean)"] * options["detrend"]
    removed += ["its seasonal medians"] * bool(options["period"])
    spikes = ["A value beyond 4.5 standard deviations had half of its excess added to its score."]
    return [
        *spikes * (options["transform"] in ("rank", "normal")),
        f"Each series was standardised{' after removing ' * bool(removed)}{' and '.join(removed)}.",
        f"We scanned stretches of 1 to {options['longest']:,} consecutive times by any set of "
        "series, adjusted over sizes by the max-T method. The null distribution came from "
        f"{result.n_resamples:,} circular {result.null}; the test is approximate.",
    ]
