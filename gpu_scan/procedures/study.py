"""Run the replicates of a power study, here or on a cluster, and tabulate them."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from typing import Any

from gpu_scan.backends.registry import Hardware
from gpu_scan.procedures.trial import Trial
from gpu_scan.results.text import CORRECTION_NAMES
from gpu_scan.running.checkpoint import StudyCheckpoint, unwinding_on_sigterm
from gpu_scan.running.progress import Progress
from gpu_scan.running.run import checked_client

_MOST_QUEUED = 500
TEST_NAMES = CORRECTION_NAMES | {"upper-bound": "Bonferroni upper bound", "bound": "proven bound"}


def run_trials(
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
            finished: Iterator[tuple[str, float]] = ((t.name, t.pvalue(hardware)) for t in waiting)
        else:
            finished = _on_cluster(waiting, hardware, client)
        for name, pvalue in finished:
            pvalues[name] = pvalue
            bar.advance(1)
            if stored:
                stored.save(dict(pvalues), only_if_due=True)
    return pvalues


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
    return trial.name, trial.pvalue(hardware), time.perf_counter() - began


def row_of(trial: Trial, pvalue: float, known: bool) -> dict[str, Any]:
    scenario, options = trial.scenario, trial.scenario.settings.options
    test = "known size" if known else TEST_NAMES[scenario.correction]
    test += ", auto" * (scenario.method.argument == "auto")
    if options.transform:
        ending = " residuals" if options.on_counts else " scores" * (options.transform == "normal")
        test += f" on {options.transform}{ending or 's'}"
    return {
        "block_rows": scenario.block[0],
        "block_columns": scenario.block[1],
        "family": trial.family,
        "permute": options.permute,
        "correction": scenario.correction,
        "test": test,
        "signal": trial.signal,
        "theta": trial.theta,
        "replicate": trial.replicate,
        "seed": trial.seed,
        "n_resamples": scenario.method.n_resamples,
        "pvalue": pvalue,
        "reject": pvalue <= options.alpha,
    }
