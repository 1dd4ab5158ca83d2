"""How long the next range should be, going by those before it. No answer depends on this."""

from typing import NamedTuple

_LONGEST_RANGE = 2**16
_FIRST_CAUTIOUS_RANGE = 4
_BLIND_CAUTIOUS_RANGE = 128
_SMALL_SHARE = 16
"""A run that may stop early has ranges of at most one over this of the work so far."""
_LONGEST_SILENCE = 10
"""Seconds of work that one batch may add to its latency, unless the user chose the batch."""
TELLING_SECONDS = 0.2
"""A shorter piece of work says too little about the speed."""


class Timing(NamedTuple):
    matrices: int
    seconds: float
    backend: str
    full_batch: int | None
    """The most matrices in a batch, if the backend has a latency that they share."""
    drawing: float | None = None
    """The seconds that one batch's draw took. Each such backend times only its first."""


class Demand(NamedTuple):
    """Where a stream of ranges stands."""

    started: int
    left: int
    workers: int
    may_stop_early: bool


class SteadyPace:
    """For a CPU, where each matrix takes the same time however many come with it."""

    def __init__(self, seconds_per_range: float, first_range: int, depth: int) -> None:
        self._seconds, self._depth = seconds_per_range, depth
        self._length = self._least = first_range
        self._speed: float | None = None

    def record(self, timing: Timing) -> None:
        speed = timing.matrices / max(timing.seconds, 1e-6)
        self._length = max(1, min(int(speed * self._seconds), _LONGEST_RANGE))
        if timing.seconds >= TELLING_SECONDS:
            self._speed = speed

    def length(self, demand: Demand) -> int:
        # Shorter ranges near the end let the workers finish together.
        share = demand.left // (2 * demand.workers)
        length = min(self._length, max(share, self._length // 16, self._least))
        if demand.may_stop_early:
            # Little is wasted if the work in flight is a fraction of the work done.
            done_share = demand.started // (max(_SMALL_SHARE, 2 * self._depth) * demand.workers)
            length = min(length, max(done_share, _FIRST_CAUTIOUS_RANGE, self._least))
        return length

    def ranges_per_worker(self, demand: Demand) -> int:
        return self._depth

    def per_second(self) -> float | None:
        """Give one worker's speed, once it is known."""
        return self._speed


class _Batch(NamedTuple):
    matrices: int
    seconds: float


class BatchedPace:
    """For a GPU, where a batch takes a fixed latency, and then a little for each matrix."""

    def __init__(self, seconds_per_range: float, depth: int, batch_was_chosen: bool) -> None:
        self._seconds, self._depth, self._chosen = seconds_per_range, depth, batch_was_chosen
        self._latency, self._elapsed, self._full = float("inf"), 0.0, 1
        self._fewest = _LONGEST_RANGE
        self._each: float | None = None
        self._last_drawn: _Batch | None = None

    def record(self, timing: Timing) -> None:
        self._full, self._elapsed = timing.full_batch or 1, self._elapsed + timing.seconds
        batches = -(-timing.matrices // self._full)
        seconds, matrices = max(timing.seconds / batches, 1e-6), timing.matrices // batches
        if timing.drawing is not None or self._last_drawn:
            self._count_the_draw(_Batch(matrices, seconds), timing.drawing or 0)
        self._latency, self._fewest = min(self._latency, seconds), min(self._fewest, matrices)
        if matrices >= min(2 * self._fewest, self._full):
            self._each = (seconds - self._latency) / max(1, matrices - self._fewest)

    def _count_the_draw(self, batch: _Batch, drawing: float) -> None:
        """The observed matrix is not drawn, so it showed only the search's latency."""
        last, self._last_drawn = self._last_drawn, batch
        if last is None:
            # A matrix takes no longer to draw than to search, so the rest of the draw is latency.
            searching = batch.seconds - drawing - self._latency
            self._latency += max(0, drawing - max(0, searching))
            return
        small, large = sorted((last, batch))
        if large.matrices >= 2 * small.matrices:
            each = max(0, large.seconds - small.seconds) / (large.matrices - small.matrices)
            self._latency = max(self._latency, small.seconds - each * small.matrices)

    def _seconds_for(self, matrices: int) -> float:
        return self._latency + (self._each or 0) * matrices

    def _within(self, extra_seconds: float) -> int:
        """The most matrices that a batch can hold, and take only that much over its latency."""
        fitting = extra_seconds / self._each if self._each else self._full
        return max(1, int(min(fitting, self._full)))

    def _batch(self) -> int:
        silence = max(_LONGEST_SILENCE, 8 * self._latency)
        return self._full if self._chosen else self._within(silence)

    def length(self, demand: Demand) -> int:
        batch, seconds = self._batch(), self._seconds
        if demand.may_stop_early and not self._chosen:
            # What a stop would waste is weighed against the latency of one more batch.
            seconds = min(seconds, self._elapsed / 10)
            batch = min(batch, self._within(max(self._latency, self._elapsed / 10)))
            batch = min(batch, _BLIND_CAUTIOUS_RANGE) if self._each is None else batch
        whole_batches = int(seconds / self._seconds_for(batch)) if batch == self._full else 1
        even_share = -(-(demand.started + demand.left) // demand.workers)
        return min(batch * max(1, min(whole_batches, _LONGEST_RANGE // batch)), even_share)

    def ranges_per_worker(self, demand: Demand) -> int:
        # A second range would have begun by the time that the first said to stop.
        young = self._elapsed < 20 * self._seconds_for(self._batch())
        return 1 if demand.may_stop_early and young else self._depth

    def per_second(self) -> float | None:
        if self._each is None or self._elapsed < TELLING_SECONDS:
            return None
        return self._batch() / self._seconds_for(self._batch())
