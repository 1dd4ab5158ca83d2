"""Cut a run into ranges, keep the workers fed, and hand back tallies in order."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from gpu_scan.backends.schedule import BestBySize, Statistic
from gpu_scan.running.pace import TELLING_SECONDS, BatchedPace, Demand, SteadyPace, Timing
from gpu_scan.running.workers import Workers, observe, tally_range
from gpu_scan.stats.tally import Reducer, Tally

_POLL_SECONDS = 0.1
_RANGES_AHEAD = 4


def outcome_of(
    workers: Workers, future: Any, while_waiting: Callable[[], None] = lambda: None
) -> Any:
    while not workers.finished_within(future, _POLL_SECONDS):
        while_waiting()
    return future.result()


class Stream:
    def __init__(
        self,
        workers: Workers,
        statistic: Statistic,
        batch: int | None,
        while_waiting: Callable[[], None],
    ) -> None:
        self.backends, self._statistic = set[str](), statistic
        self._workers, self._batch, self._while_waiting = workers, batch, while_waiting
        seconds, depth = workers.seconds_per_range, workers.ranges_each
        self._steady = SteadyPace(seconds, workers.first_range, depth)
        self._batched = BatchedPace(seconds, depth, batch is not None)
        self._pace: SteadyPace | BatchedPace = self._steady

    def per_second(self) -> float | None:
        """Permutations, on all workers together."""
        speed = self._pace.per_second()
        return speed and speed * self._workers.count()

    def observed(self) -> BestBySize:
        future = self._workers.submit(observe, self._batch, self._statistic)
        best, timing = outcome_of(self._workers, future)
        self.backends.add(timing.backend)
        # On a GPU this one matrix shows the latency. On a CPU it tells only if it is large.
        if timing.full_batch or timing.seconds >= TELLING_SECONDS:
            self._record(timing)
        return best

    def tallies(
        self, reducer: Reducer, start: int, stop: int, *, may_stop_early: bool = False
    ) -> Iterator[Tally]:
        workers, first = self._workers, start
        in_flight: deque[Any] = deque()

        def top_up() -> None:
            nonlocal start
            while start < stop:
                demand = Demand(start - first, stop - start, workers.count(), may_stop_early)
                if len(in_flight) >= self._pace.ranges_per_worker(demand) * demand.workers:
                    return
                end = min(stop, start + self._pace.length(demand))
                in_flight.append(self._submit(reducer, start, end))
                start = end

        def while_waiting() -> None:
            # Workers may have joined.
            top_up()
            self._while_waiting()

        try:
            while start < stop or in_flight:
                top_up()
                tally, timing = outcome_of(workers, in_flight[0], while_waiting)
                in_flight.popleft()
                self._record(timing)
                yield tally
        finally:
            for future in in_flight:
                future.cancel()

    def begun(self, reducer: Reducer, start: int, stop: int) -> Iterator[Tally]:
        """Hand out a short run at once, so that it goes on while the caller does other work."""
        step = -(-(stop - start) // (_RANGES_AHEAD * self._workers.count()))
        futures = [self._submit(reducer, a, min(stop, a + step)) for a in range(start, stop, step)]
        return map(self._tally_of, futures)

    def _submit(self, reducer: Reducer, start: int, stop: int) -> Any:
        return self._workers.submit(tally_range, self._batch, reducer, start, stop, self._statistic)

    def _tally_of(self, future: Any) -> Tally:
        tally, timing = outcome_of(self._workers, future, self._while_waiting)
        self._record(timing)
        return tally

    def _record(self, timing: Timing) -> None:
        self.backends.add(timing.backend)
        self._pace = self._batched if timing.full_batch else self._steady
        self._pace.record(timing)
