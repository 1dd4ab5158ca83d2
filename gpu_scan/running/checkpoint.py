"""Keep a run's progress on disk, and know it again."""

import hashlib
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpu_scan._common import Arrays, FilePath, warn
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import CONTROLS, STRATA
from gpu_scan.nulls.listing import LISTED
from gpu_scan.running import storage
from gpu_scan.running.versions import Format, StoredFileError
from gpu_scan.search.plan import Plan, Search, newest_search
from gpu_scan.stats.tally import HistogramTally, Tally

INTERVAL_SECONDS = 1.0
_WORK_PER_WRITE = 100
"""The next write waits this many times as long as the last one took."""

_TOO_LONG_TO_SHOW = ("data", "sizes", "restarts", "covariates", *STRATA, *CONTROLS)

S = TypeVar("S")


@dataclass(frozen=True, eq=False)
class State:
    """Replaced whole, never changed, so an interrupt cannot catch it half updated."""

    pilot: Tally = field(default_factory=Tally)
    null: Tally = field(default_factory=Tally)

    def to_arrays(self) -> Arrays:
        return {"pilot": self.pilot.values} | self.null.to_arrays()

    @classmethod
    def from_arrays(
        cls, arrays: Arrays, tests: int, longest_pilot: float, kind: type[Tally] = Tally
    ) -> "State":
        pilot = arrays["pilot"]
        if len(pilot) > longest_pilot or (len(pilot) and pilot.shape[1] != tests):
            raise ValueError("the pilot has the wrong shape")
        return cls(Tally((pilot,)) if len(pilot) else Tally(), kind.from_arrays(arrays, tests))


class RunCheckpoint(Protocol):
    """Where one run keeps its state: a `Checkpoint`, or a part of a larger file."""

    path: FilePath
    identity: dict[str, Any]
    search: Search

    @property
    def state(self) -> State: ...

    def claim(self, identity: dict[str, Any]) -> None: ...

    def save(self, state: State, *, only_if_due: bool = False) -> None: ...


def digest(*arrays: NDArray[Any]) -> str:
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return hashed.hexdigest()


class ProgressFile(ABC, Generic[S]):
    """Opening one checks that it can be written, and loads it if it exists."""

    kind: Format

    def __init__(self, path: FilePath, state: S) -> None:
        storage.check_writable(path)
        self.path = path
        self.state = state
        self.identity: dict[str, Any] = {}
        self.search = newest_search()
        self._due = 0.0
        self._warned_of: set[str] = set()
        if Path(path).expanduser().exists():
            with storage.reading(path, self.kind) as (header, arrays, search):
                self.search = search
                self.identity = dict(header["identity"])
                self.state = self._unpack(arrays)

    @property
    def longest_pilot(self) -> float:
        return np.inf if LISTED in self.identity else self.search.pilot

    @abstractmethod
    def _unpack(self, arrays: Arrays) -> S: ...

    @abstractmethod
    def _pack(self, state: S) -> Arrays: ...

    def claim(self, identity: dict[str, Any]) -> None:
        """Start the file, or make sure that it is this run's.

        An absent entry is None, so an option that is None by default strands no older file.
        """
        if not self.identity:
            self.identity = identity
            self._write(self.state)
        for name in identity | self.identity:
            stored, value = self.identity.get(name), identity.get(name)
            if stored != value:
                detail = "" if name in _TOO_LONG_TO_SHOW else f" ({stored!r}, not {value!r})"
                raise StoredFileError(
                    f"The checkpoint {self.path} is from a run that differs in its {name}{detail}. "
                    "It was left as it is. Repeat the original call, or use another path."
                )

    def save(self, state: S, *, only_if_due: bool = False) -> None:
        if state is self.state or (only_if_due and time.monotonic() < self._due):
            return
        try:
            self._write(state)
        except OSError as error:
            cause = str(error)
            if not isinstance(error, storage.HeldOpenError):
                reason = error.strerror or error
                cause = f"Cannot update the checkpoint {self.path} ({reason}). Free some space."
            if cause not in self._warned_of:
                self._warned_of.add(cause)
                warn(f"{cause} The last good checkpoint is kept, and the run goes on.")

    def _write(self, state: S) -> None:
        began = time.monotonic()
        try:
            storage.save(
                self.path, self.kind, self.search, {"identity": self.identity}, self._pack(state)
            )
            self.state = state
        finally:
            now = time.monotonic()
            self._due = now + max(INTERVAL_SECONDS, _WORK_PER_WRITE * (now - began))


class Checkpoint(ProgressFile[State]):
    kind = Format("checkpoint")

    def __init__(self, path: FilePath) -> None:
        super().__init__(path, State())

    def _unpack(self, arrays: Arrays) -> State:
        kind = HistogramTally if self.identity["function"] == "calibrate" else Tally
        return State.from_arrays(arrays, self.identity["tests"], self.longest_pilot, kind)

    def _pack(self, state: State) -> Arrays:
        return state.to_arrays()


class CountsCheckpoint(Checkpoint):
    """For `permutation_test` and `screen`, whose tally has several counts for each statistic."""

    kind = Format("counts")

    def _unpack(self, arrays: Arrays) -> State:
        pilot, maxima, counts = (arrays[name] for name in ("pilot", "maxima", "counts"))
        if len(maxima) and (counts.ndim != 2 or counts[:-1].max() > len(maxima)):
            raise ValueError("the counts do not fit the maxima")
        return State(Tally((pilot,) * bool(len(pilot))), Tally((maxima,), counts))


class StudyCheckpoint(ProgressFile[dict[str, float]]):
    """The p-value of each finished replicate, by name."""

    kind = Format("study")

    def __init__(self, path: FilePath) -> None:
        super().__init__(path, {})

    def _unpack(self, arrays: Arrays) -> dict[str, float]:
        names = [name.decode() for name in arrays["names"]]
        return dict(zip(names, arrays["pvalues"].tolist(), strict=True))

    def _pack(self, state: dict[str, float]) -> Arrays:
        return {"names": np.array(list(state), "S"), "pvalues": np.array(list(state.values()))}


def seed_and_search(
    rng: Any, checkpoint: RunCheckpoint | StudyCheckpoint | None
) -> tuple[int, Search]:
    """A resumed run keeps the search that it began with and, given no `rng`, its seed."""
    if checkpoint is None:
        return checks.seed_from(rng), newest_search()
    rng = checkpoint.identity.get("seed") if rng is None else rng
    return checks.seed_from(rng), checkpoint.search


def plan_identity(plan: Plan) -> dict[str, Any]:
    return {
        "shape": list(plan.shape),
        "sizes": digest(plan.sizes),
        "rounds": plan.rounds,
        "restarts": digest(plan.restarts),
        "use of the lean net": plan.is_lean or None,
        "use of the fast search": plan.is_fast or None,
    } | ({"use of message passing": True} if plan.passing else {})


class _Terminated(BaseException):
    pass


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Let `finally` blocks run on SIGTERM, then deliver the signal as it would have been."""
    previous = signal.getsignal(signal.SIGTERM)
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or previous in (signal.SIG_IGN, None):
        yield
        return

    def unwind(*_: Any) -> None:
        # A second signal must not cut the save short.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise _Terminated

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    except _Terminated:
        signal.signal(signal.SIGTERM, previous)
        signal.raise_signal(signal.SIGTERM)
        raise SystemExit(128 + signal.SIGTERM) from None
    finally:
        signal.signal(signal.SIGTERM, previous)
