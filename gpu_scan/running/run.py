"""One run: the observed scan, the pilot, then the permutations."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_scan._common import Integers, needing_extra
from gpu_scan.backends.registry import Hardware
from gpu_scan.backends.schedule import BestBySize, Statistic
from gpu_scan.running.checkpoint import RunCheckpoint, State, unwinding_on_sigterm
from gpu_scan.running.progress import Progress
from gpu_scan.running.stream import Stream
from gpu_scan.running.versions import StoredFileError
from gpu_scan.running.workers import Threads, Workers
from gpu_scan.search.problem import SearchProblem
from gpu_scan.stats.stopping import StoppingRule
from gpu_scan.stats.tally import Reducer, Scale, Tally, keep_sums


@dataclass(frozen=True, eq=False, kw_only=True)
class Resources:
    """Where a run is done, and how it is watched and kept. None of this changes an answer."""

    hardware: Hardware
    client: Any = None
    progress: bool | str = False
    checkpoint: RunCheckpoint | None = None
    shortcuts: Sequence[str] = ()
    """The ways to shorten this run, to name if it is going to be long."""


def checked_client(client: Any, hardware: Hardware) -> Hardware:
    """The hardware of one task on this client. Dask itself supplies the threads."""
    with needing_extra("client=", "dask.distributed", "dask"):
        from distributed import Client
    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        raise TypeError(
            f"client must be a running, blocking dask.distributed.Client, not {client!r}."
        )
    if hardware.devices is not None:
        raise ValueError(
            "devices cannot go with client: each Dask worker uses its own GPU. "
            "Choose the devices when you start the cluster."
        )
    return replace(hardware, threads=1)


def open_workers(
    problem: SearchProblem, hardware: Hardware, client: Any
) -> AbstractContextManager[Workers]:
    if client is None:
        return closing(Threads(problem, hardware))
    hardware = checked_client(client, hardware)
    from gpu_scan.running.cluster import Cluster

    return closing(Cluster(problem, hardware, client))


class Run:
    def __init__(
        self,
        workers: Workers,
        problem: SearchProblem,
        statistic: Statistic,
        resources: Resources,
        progress: Progress,
    ) -> None:
        checkpoint, plan = resources.checkpoint, problem.plan
        self.rotates = bool(problem.line_orders) if plan.is_fast else None
        """Whether the fast search draws by rotations. None for any other search."""
        self.first = 1 + plan.search.pilot
        """The number of the first permutation."""
        self.state = checkpoint.state if checkpoint else State()
        self._plan, self._checkpoint, self._progress = plan, checkpoint, progress
        self._stream = Stream(workers, statistic, resources.hardware.batch, self._save_if_due)
        self.backends, self._workers = self._stream.backends, workers
        self._begun: Iterator[Tally] = iter(())

    def observe(self) -> BestBySize:
        best = self._stream.observed()
        self._forecast()
        return best

    def begin_pilot(self) -> None:
        """Start the pilot now, if there are spare threads. `pilot` then collects it."""
        workers, first = self._workers, 1 + len(self.state.pilot)
        spare = isinstance(workers, Threads) and workers.count() > 1 and not workers.has_latency
        if spare and first <= self._plan.pilot:
            self._begun = self._stream.begun(keep_sums, first, 1 + self._plan.pilot)

    def pilot(self, earlier: Scale | None = None) -> Scale:
        """If the start of the pilot agrees with an earlier test's scale, that spares the rest."""
        for tally in self._begun:
            self._add_to_the_pilot(tally)
            self._forecast()
        if earlier is not None:
            short = min(self._plan.search.short_pilot, self._plan.pilot)
            if scale := earlier.refitted(self.first_sums(short)):
                self._progress.skip(self._plan.pilot - short)
                return scale
        return Scale.from_pilot(self.first_sums(self._plan.pilot))

    def first_sums(self, count: int) -> Integers:
        """Give the sums of null matrices 1 to `count`, which are kept as the pilot."""
        for tally in self._tallies(keep_sums, 1 + len(self.state.pilot), 1 + count):
            self._add_to_the_pilot(tally)
        return self.state.pilot.values[:count]

    def growing_pilot(self, count: int) -> Iterator[Integers]:
        """Yield the pilot's sums so far, up to `count`, for a caller who may stop early."""
        yield self.state.pilot.values[:count]
        for tally in self._tallies(keep_sums, 1 + len(self.state.pilot), 1 + count, True):
            self._add_to_the_pilot(tally)
            yield self.state.pilot.values

    def _add_to_the_pilot(self, tally: Tally) -> None:
        self._advance(replace(self.state, pilot=self.state.pilot + tally), len(tally))

    def permute(self, reducer: Reducer, count: int, rule: StoppingRule, level: float) -> bool:
        """Tally up to `count` permutations, and say whether the rule was met.

        A permutation is exceeding if its top score reaches `level`.
        """
        done = self.state.null
        hits = rule.hits(done.values >= level, done.counts)
        start, end = self.first + len(done), self.first + count * (not rule.is_met(hits))
        # A tally cannot be cut, so if the run may end early the sums come back to be reduced here.
        early = rule.may_stop_early
        for tally in self._tallies(keep_sums if early else reducer, start, end, early):
            if early:
                tally = reducer(sums := tally.values, np, np.asarray)
                if needed := rule.needed_of(tally.values >= level, hits):
                    tally = reducer(sums[:needed], np, np.asarray)
                hits = hits + rule.hits(tally.values >= level, tally.counts)
            self._advance(replace(self.state, null=self.state.null + tally), len(tally))
            if rule.is_met(hits):
                break
        return rule.is_met(hits)

    def _tallies(
        self, reducer: Reducer, start: int, stop: int, may_stop_early: bool = False
    ) -> Iterator[Tally]:
        for tally in self._stream.tallies(reducer, start, stop, may_stop_early=may_stop_early):
            self._forecast()
            yield tally

    def _forecast(self) -> None:
        if speed := self._stream.per_second():
            self._progress.forecast(speed)

    def _advance(self, state: State, count: int) -> None:
        self.state = state
        self._progress.advance(count)
        self._save_if_due()

    def _save_if_due(self) -> None:
        if self._checkpoint:
            self._checkpoint.save(self.state, only_if_due=True)


@contextmanager
def start_run(
    problem: SearchProblem,
    statistic: Statistic,
    n_resamples: int,
    resources: Resources,
    progress: Progress,
) -> Iterator[Run]:
    """However the run ends, its checkpoint is saved first and its workers are then stopped."""
    checkpoint = resources.checkpoint
    with ExitStack() as stack:
        if checkpoint:
            if len(checkpoint.state.null) > n_resamples:
                raise StoredFileError(
                    f"The checkpoint {checkpoint.path} already holds {len(checkpoint.state.null)} "
                    "permutations. Ask for at least that many with n_resamples, "
                    "or use another path."
                )
            stack.enter_context(unwinding_on_sigterm())
            progress.skip(len(checkpoint.state.pilot) + len(checkpoint.state.null))
        if problem.null is not None:
            most = max(n_resamples, problem.plan.pilot)
            problem = replace(problem, most_at_once=min(most, resources.hardware.batch or most))
        workers = stack.enter_context(open_workers(problem, resources.hardware, resources.client))
        run = Run(workers, problem, statistic, resources, progress)
        try:
            yield run
        finally:
            if checkpoint:
                checkpoint.save(run.state)
