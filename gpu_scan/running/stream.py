"""Cut a run into ranges, keep the workers fed, and hand back tallies in order."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from gpu_scan.running.workers import TimedTally, Workers, tally_range
from gpu_scan.stats.tally import Reducer

_RANGES_PER_WORKER = 2
_POLL_SECONDS = 0.1
_LONGEST_RANGE = 2**16
_FIRST_CAUTIOUS_RANGE = 4


def outcome_of(
    workers: Workers, future: Any, while_waiting: Callable[[], None] = lambda: None
) -> Any:
    while not workers.finished_within(future, _POLL_SECONDS):
        while_waiting()
    return future.result()


class Stream:
    """Sizes each range from the speed of the last. No answer depends on those sizes."""

    def __init__(
        self, workers: Workers, batch: int | None, while_waiting: Callable[[], None]
    ) -> None:
        self._workers = workers
        self._batch = batch
        self._while_waiting = while_waiting
        self._length = workers.first_range

    def tallies(
        self, reducer: Reducer, start: int, stop: int, *, may_stop_early: bool = False
    ) -> Iterator[TimedTally]:
        workers, first = self._workers, start
        in_flight: deque[Any] = deque()
        try:
            while start < stop or in_flight:
                count = workers.count()
                while start < stop and len(in_flight) < _RANGES_PER_WORKER * count:
                    # Shorter ranges near the end let the workers finish together.
                    share = (stop - start) // (_RANGES_PER_WORKER * count)
                    length = min(self._length, max(share, self._length // 16, workers.first_range))
                    if may_stop_early:
                        # Little is wasted if the work in flight is a fraction of the work done.
                        done_share = (start - first) // (4 * count)
                        length = min(
                            length, max(done_share, _FIRST_CAUTIOUS_RANGE, workers.first_range)
                        )
                    end = min(stop, start + length)
                    in_flight.append(workers.submit(tally_range, self._batch, reducer, start, end))
                    start = end
                timed = outcome_of(workers, in_flight[0], self._while_waiting)
                in_flight.popleft()
                speed = len(timed.tally) / max(timed.seconds, 1e-6)
                self._length = max(1, min(int(speed * workers.seconds_per_range), _LONGEST_RANGE))
                yield timed
        finally:
            for future in in_flight:
                future.cancel()
