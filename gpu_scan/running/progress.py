"""The progress bar, and the forecast of a long run's time."""

import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

_QUIET_SECONDS = 1.25
_TICK_SECONDS = 0.25
LONG_SECONDS = 60


class Progress:
    """True always shows a bar; "auto" shows one on a long run in a terminal or a notebook.

    While it is open, a thread keeps the bar's clock going, even if no work has finished.
    """

    def __init__(
        self,
        shown: Any,
        total: int,
        *,
        unit: str = " permutations",
        shortcuts: Sequence[str] = (),
        may_stop_early: bool = False,
        surely_long: bool = False,
    ) -> None:
        if not isinstance(shown, bool) and not (isinstance(shown, str) and shown == "auto"):
            raise ValueError(f"progress must be 'auto', True or False, not {shown!r}.")
        with warnings.catch_warnings():
            # In a notebook with no widgets, tqdm complains, then draws a text bar, which will do.
            warnings.simplefilter("ignore")
            from tqdm.auto import tqdm

        automatic = shown == "auto"
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._bar = tqdm(
            total=total,
            unit=unit,
            disable=not (watched if automatic else shown),
            delay=_QUIET_SECONDS if automatic and not surely_long else 0,
            leave=not automatic,
            miniters=0,
            smoothing=0,
        )
        self._remaining, self._shortcuts = total, shortcuts
        self._verb = "may take up to" if may_stop_early else "will take about"
        self._may_forecast = bool(shown) and sys.stderr is not None
        self._lock, self._closed = threading.Lock(), threading.Event()

    def __enter__(self) -> "Progress":
        if not self._bar.disable:
            threading.Thread(target=self._tick, name="gpu_scan progress", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        with self._lock:
            self._bar.close()

    def _tick(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            self.advance(0)

    def advance(self, count: int) -> None:
        with self._lock:
            self._remaining -= count
            self._bar.update(count)

    def skip(self, count: int) -> None:
        """Count work that took no time, such as a checkpoint's, and leave it out of the rate."""
        self._bar.initial = getattr(self._bar, "initial", 0) + count
        self.advance(count)

    def forecast(self, per_second: float) -> None:
        """Say once how long the rest will take, if that is long. A log file gets this too."""
        seconds = self._remaining / per_second
        if not self._may_forecast or seconds < LONG_SECONDS:
            return
        self._may_forecast = False
        message = f"gpu_scan: this run {self._verb} {_spoken(seconds)}."
        if self._shortcuts:
            message += f" To shorten it: {'; or '.join(self._shortcuts)}."
        with self._lock, suppress(OSError):
            self._bar.write(message, file=sys.stderr)


def _spoken(seconds: float) -> str:
    for unit, length in ("days", 86_400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):,g} {unit}"
    return f"{round(seconds, -1):.0f} seconds"
