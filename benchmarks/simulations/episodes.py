"""The level and power of `episodes`: python -m benchmarks.simulations.episodes [SECTION ...]"""

import os
import re
from functools import partial
from pathlib import Path

import numpy as np

import gpu_scan as gs
from benchmarks.harness import repeated, row, run_sections, table
from gpu_scan.guard.doubts import pvalue_is_in_doubt
from tests.support import series

QUICK = {"n_resamples": 99, "max_blocks": 1, "n_jobs": 1, "backend": "numpy"}
TABLES = {
    "independent times": series.autocorrelated,
    "autocorrelation 0.5": partial(series.autocorrelated, memory=0.5),
    "autocorrelation 0.9": partial(series.autocorrelated, memory=0.9),
    "separate outbreaks": series.outbreaks,
    "sparse counts": series.sparse,
    "a faint season": partial(series.season, height=0.15),
    "a season": series.season,
    "a season, 3.5 years": partial(series.season, shape=(182, 16)),
    "winter peaks": series.winters,
    "winter peaks, less their means": partial(series.less_the_season, shape=(260, 16)),
    "a week": partial(series.season, period=7),
    "a faint trend": partial(series.trend, rise=0.3),
    "a trend": series.trend,
    "growing counts": series.growth,
    "growing sparse counts": partial(series.growth, start=0.05),
    "steep growth": series.boom,
    "random walks": series.walks,
}


def _followed(X, seed):
    """Test X, and follow its caveats. Give the first and last verdicts, with their doubts."""
    options, outcomes = {}, []
    while True:
        found = gs.episodes(X, rng=seed, **QUICK, **options)
        caveats = (found.final or found[0]).caveats
        outcomes.append((len(found), pvalue_is_in_doubt(caveats)))
        advice = {"detrend": True} if "detrend=True" in " ".join(caveats) else {}
        advice |= {"transform": "log"} if "'log'" in " ".join(caveats) else {}
        if named := re.search(r"period=(\d+)", " ".join(caveats)):
            advice["period"] = int(named[1])
        if not advice or len(outcomes) > 3:
            (rejects, doubts), (at_last, still) = outcomes[0], outcomes[-1]
            return rejects, doubts, rejects and not doubts, at_last and not still, still
        options |= advice


def _level_trial(seed, name):
    return _followed(TABLES[name](np.random.default_rng(seed)), seed)


_RATES = "Rejected", "Caveat", "Rejected with none", "The same, after the advice", "Caveat left"


def level(count=1000):
    table("Series", *_RATES)
    for name in TABLES:
        row(name, *(f"{rate:.3f}" for rate in repeated(_level_trial, count, name).mean(axis=0)))


def _real_trial(seed, record):
    generator = np.random.default_rng(seed)
    starts = generator.integers(len(record) - 156, size=16)
    chosen = generator.choice(record.shape[1], 16, replace=False)
    return _followed(
        np.column_stack([record[t : t + 156, j] for t, j in zip(starts, chosen, strict=True)]), seed
    )


def real(count=1000):
    """Cut each series from its own stretch of a record in R's package surveillance."""
    import rdata

    folder = Path(os.environ["SURVEILLANCE_DATA"])
    table("Record", *_RATES)
    for name in "salmNewport", "fluBYBW":
        record = np.asarray(rdata.read_rda(folder / f"{name}.RData")[name].observed, float)
        row(name, *(f"{rate:.3f}" for rate in repeated(_real_trial, count, record).mean(axis=0)))


def _power_trial(seed, size, shift, options):
    generator = np.random.default_rng(seed)
    X, truth = series.autocorrelated(generator), np.zeros(series.SHAPE, bool)
    first = generator.integers(len(X) - size[0] + 1)
    truth[first : first + size[0], : size[1]] = True
    found = gs.episodes(X + shift * truth, rng=seed, **QUICK | {"n_resamples": 199}, **options)
    result = found.final or found[0]
    cells = np.outer(result.block.row_mask, result.block.column_mask)
    return (
        len(found),
        (cells & truth).sum() / (cells | truth).sum(),
        pvalue_is_in_doubt(result.caveats),
    )


def power(count=300):
    table("Episode", "Rise, SD", "Options", "Power", "Overlap", "Caveat")
    cases = [((8, 4), shift, {}) for shift in (1.25, 2, 10)] + [((8, 4), 1.25, {"detrend": True})]
    cases += [
        ((8, 4), 1.25, {"period": 52}),
        ((1, 8), 2, {}),
        ((1, 4), 10, {}),
        ((30, 16), 0.3, {}),
    ]
    for case in [*cases, ((30, 8), 5, {}), ((8, 2), 10, {})]:
        row(*case, *(f"{rate:.2f}" for rate in repeated(_power_trial, count, *case).mean(axis=0)))


if __name__ == "__main__":
    run_sections(__doc__, level, real, power)
