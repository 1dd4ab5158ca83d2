"""Power by simulation."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice, product
from typing import Any, Literal, cast

import numpy as np

from gpu_scan._common import FilePath, Integers, Shape, voiced
from gpu_scan._types import (
    Client,
    DataFrame,
    Devices,
    LineLabels,
    OneOrMore,
    Seed,
    Sizes,
)
from gpu_scan.api.trial import Design, Trial
from gpu_scan.backends.registry import BackendName, Hardware
from gpu_scan.inputs import checks
from gpu_scan.inputs.facts import Facts
from gpu_scan.inputs.groups import Axis
from gpu_scan.inputs.labels import AxisLabels
from gpu_scan.inputs.options import STRATA, Correction, Default, Options, Permute, Transform
from gpu_scan.inputs.strata import Strata, checked_strata, strata_for
from gpu_scan.nulls.table import null_for
from gpu_scan.results.text import CORRECTION_NAMES
from gpu_scan.running.checkpoint import (
    StudyCheckpoint,
    plan_identity,
    seed_and_search,
    unwinding_on_sigterm,
)
from gpu_scan.running.progress import Progress
from gpu_scan.running.run import checked_client
from gpu_scan.search.plan import Plan, make_plan
from gpu_scan.stats.families import FAMILIES, Noise
from gpu_scan.stats.pvalues import choose_resamples

PAPER_SIGNALS = (0.625, 0.75, 0.875, 1.0, 1.125, 1.25, 1.375, 1.5)
_MOST_QUEUED = 500
_NORMAL = cast(Noise, Default("normal"))
_TEST_NAMES = CORRECTION_NAMES | {"upper-bound": "Bonferroni upper bound"}


@checks.takes_rng
def power_study(
    shape: Shape,
    block: OneOrMore[Shape],
    *,
    signals: OneOrMore[float] = PAPER_SIGNALS,
    replicates: int = 100,
    families: OneOrMore[Noise] = _NORMAL,
    permute: OneOrMore[Permute] = "all",
    row_strata: LineLabels = None,
    column_strata: LineLabels = None,
    corrections: OneOrMore[Correction | Literal["upper-bound"]] = "maxt",
    n_resamples: float | None = None,
    sizes: Sizes | Literal["known"] = None,
    transform: Transform | None = None,
    standardize: Axis | None = None,
    alpha: float = 0.05,
    stop_after: int | None = None,
    rng: Seed = None,
    backend: BackendName = "auto",
    n_jobs: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    checkpoint: FilePath | None = None,
    client: Client | None = None,
    devices: Devices = None,
) -> DataFrame:
    """Plant blocks in noise, and test each matrix. `plot_power` draws the outcome.

    `block`, `signals`, `families`, `permute` and `corrections` each take one value or a list,
    and every combination is run.

    Parameters
    ----------
    shape, block : (int, int)
        Rows and columns of the matrix, and of the planted block.
    signals : float
        Multiples of `critical_theta(shape, block)`. 0 gives the level.
    replicates : int
        Matrices for each combination.
    families : str
        As in `simulate`. Fixed margins take "rademacher" as 0/1 cells, and Pearson residuals take
        "poisson" as counts; each is then the default.
    corrections : {"maxt", "bonferroni", "upper-bound"}
        The last is the paper's bound on the Bonferroni p-value, from the one net size next above
        the block's, with the authors' m + n restarts.
    sizes
        As in `detect`, or "known" for each block's own size.
    checkpoint : path, optional
        Finished replicates are kept here. The same call resumes, and one with more replicates,
        signals or other combinations adds to it.
    client : dask.distributed.Client, optional
        Each replicate is one task.
    permute, row_strata, column_strata, n_resamples, transform, standardize, alpha, stop_after
        As in `detect`.
    rng, backend, n_jobs, progress, devices
        As in `detect`.

    Returns
    -------
    pandas.DataFrame
        A row for each test, with its settings, `seed`, `pvalue` and `reject`.

    Examples
    --------
    >>> table = power_study((40, 30), (8, 6), signals=[3], replicates=5, n_resamples=99, rng=0)
    >>> float(table["reject"].mean())
    1.0
    """
    import pandas as pd

    hardware = Hardware.checked(backend=backend, n_jobs=n_jobs, devices=devices)
    shape = checks.shape_of_matrix(shape)
    checks.fits_in_memory(shape)
    several_blocks = np.iterable(block) and all(map(np.iterable, block))
    blocks = [
        checks.size_within("block", b, shape)
        for b in _listed("block", block if several_blocks else [block])
    ]
    known = isinstance(sizes, str) and sizes == "known"
    stored = None if checkpoint is None else StudyCheckpoint(checkpoint)
    seed, search = seed_and_search(rng, stored)
    net = make_plan(shape, None if known else sizes, search=search)
    shared = Options(
        transform=transform,
        standardize=standardize,
        alpha=alpha,
        stop_after=stop_after,
        row_strata=_strata("rows", row_strata, shape[0]),
        column_strata=_strata("columns", column_strata, shape[1]),
    )
    designs = [
        _design(
            size,
            checks.choice("corrections", correction, tuple(_TEST_NAMES)),
            replace(shared, permute=scheme).with_genes(None),
            make_plan(shape, size, search=search) if known else net,
            n_resamples,
        )
        for size, scheme, correction in product(
            blocks, _listed("permute", permute), _listed("corrections", corrections)
        )
    ]
    settings = [(design, family) for design in designs for family in _families(design, families)]
    levels = [checks.real("Each of signals", signal) for signal in _listed("signals", signals)]
    count = checks.whole("replicates", replicates)
    if stored:
        fixed = {name: getattr(shared, name) for name in ("transform", "standardize", "stop_after")}
        fixed |= {name: codes for name in STRATA if (codes := designs[0].null.identity.get(name))}
        stored.claim({"seed": seed, "use of the known size": known} | fixed | plan_identity(net))
    trials = [
        Trial(design, family, signal, replicate, seed)
        for replicate, (design, family), signal in product(range(count), settings, levels)
    ]
    pvalues = _run_trials(trials, hardware, client, stored, progress)
    table = pd.DataFrame([_row(trial, pvalues[trial.name], known) for trial in trials])
    table.attrs["seed"] = seed
    return table


def _strata(axis: Axis, given: Any, length: int) -> Strata | None:
    strata, caveats = strata_for(
        checked_strata(axis, given), Facts(AxisLabels(axis, range(length)))
    )
    voiced(caveats)
    return strata


def _listed(name: str, value: Any) -> list[Any]:
    values = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if not values:
        raise ValueError(f"{name} is empty. Give at least one value.")
    return values


def _families(design: Design, families: Any) -> list[Noise]:
    needed = design.needs_family
    if needed and isinstance(families, Default):
        return [needed]
    noises = [checks.choice("families", f, FAMILIES) for f in _listed("families", families)]
    if needed and set(noises) != {needed}:
        kind = "Pearson residuals need counts" if needed == "poisson" else "Fixed margins need 0/1"
        raise ValueError(f"{kind}, so use families={needed!r}, or leave families out.")
    return noises


def _design(
    block: Shape, correction: str, options: Options, plan: Plan, n_resamples: Any
) -> Design:
    if limits := null_for(options).limits(plan.shape):
        plan = make_plan(plan.shape, **plan.options, search=plan.search, limits=limits)
    multiplier = len(plan.sizes)
    if correction != "maxt":
        options = replace(options, correction="bonferroni")
    if correction == "upper-bound":
        above = tuple(map(_next_above, plan.sizes.T, block))
        plan = make_plan(plan.shape, above, "m+n", 0, plan.search)
    # No warning for a high floor: the paper's own study has one.
    count = choose_resamples(n_resamples, options, multiplier)
    return Design(block, correction, null_for(options), plan, count, multiplier)


def _next_above(lengths: Integers, length: int) -> int:
    return int(min(lengths[lengths > length], default=lengths.max()))


def _run_trials(
    trials: list[Trial],
    hardware: Hardware,
    client: Any,
    stored: StudyCheckpoint | None,
    progress: Any,
) -> dict[str, float]:
    pvalues = dict(stored.state) if stored else {}
    waiting = [trial for trial in trials if trial.name not in pvalues]
    with ExitStack() as stack:
        if stored:
            stack.enter_context(unwinding_on_sigterm())
            stack.callback(lambda: stored.save(pvalues))
        bar = stack.enter_context(Progress(progress, len(trials), unit=" tests"))
        bar.skip(len(trials) - len(waiting))
        if client is None:
            outcomes = (_named_pvalue(trial, hardware) for trial in waiting)
            finished: Iterator[tuple[str, float]] = outcomes
        else:
            finished = _on_cluster(waiting, hardware, client)
        for name, pvalue in finished:
            pvalues[name] = pvalue
            bar.advance(1)
            if stored:
                stored.save(dict(pvalues), only_if_due=True)
    return pvalues


def _named_pvalue(trial: Trial, hardware: Hardware) -> tuple[str, float]:
    return trial.name, trial.pvalue(hardware)


def _on_cluster(
    trials: list[Trial], hardware: Hardware, client: Any
) -> Iterator[tuple[str, float]]:
    hardware = checked_client(client, hardware)
    from distributed import as_completed

    from gpu_scan.running.cluster import QUEUED_SECONDS, Census

    tasks = (client.submit(_timed_pvalue, trial, hardware, pure=False) for trial in trials)
    in_flight, census, depth = as_completed(loop=client.loop), Census(client, hardware), 2
    while True:
        room = depth * census.threads() - in_flight.count()
        in_flight.update(list(islice(tasks, max(0, room))))
        if in_flight.is_empty():
            return
        name, pvalue, seconds = next(in_flight).result()
        depth = min(2 + int(QUEUED_SECONDS / seconds), _MOST_QUEUED)
        yield name, pvalue


def _timed_pvalue(trial: Trial, hardware: Hardware) -> tuple[str, float, float]:
    began = time.perf_counter()
    return *_named_pvalue(trial, hardware), time.perf_counter() - began


def _row(trial: Trial, pvalue: float, known: bool) -> dict[str, Any]:
    design, options = trial.design, trial.design.null.options
    test = "known size" if known else _TEST_NAMES[design.correction]
    if options.transform:
        ending = " residuals" if options.on_counts else " scores" * (options.transform == "normal")
        test += f" on {options.transform}{ending or 's'}"
    return {
        "block_rows": design.block[0],
        "block_columns": design.block[1],
        "family": trial.family,
        "permute": options.permute,
        "correction": design.correction,
        "test": test,
        "signal": trial.signal,
        "theta": trial.theta,
        "replicate": trial.replicate,
        "seed": trial.seed,
        "n_resamples": design.n_resamples,
        "pvalue": pvalue,
        "reject": pvalue <= options.alpha,
    }
