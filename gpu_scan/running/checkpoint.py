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
from typing import Any, Generic, TypeVar

import numpy as np

from gpu_scan._common import Array, FilePath, warn
from gpu_scan.inputs import checks
from gpu_scan.running import storage
from gpu_scan.search.plan import Plan
from gpu_scan.stats.tally import PILOT, Tally

INTERVAL_SECONDS = 1.0
_WORK_PER_WRITE = 100
"""The next write waits this many times as long as the last one took."""

_DIGESTS = ("data", "sizes", "restarts")

S = TypeVar("S")


@dataclass(frozen=True, eq=False)
class State:
    """Replaced whole, never changed, so an interrupt cannot catch it half updated."""

    pilot: Tally = field(default_factory=Tally)
    null: Tally = field(default_factory=Tally)


def digest(*arrays: Array) -> str:
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return hashed.hexdigest()


class ProgressFile(ABC, Generic[S]):
    """Opening one checks that it can be written, and loads it if it exists."""

    kind: str

    def __init__(self, path: FilePath, state: S) -> None:
        storage.check_writable(path)
        self.path = path
        self.state = state
        self.identity: dict[str, Any] = {}
        self._due = 0.0
        self._warned = False
        if Path(path).expanduser().exists():
            with storage.reading(path, self.kind) as (header, arrays):
                self.identity = dict(header["identity"])
                self.state = self._unpack(arrays)

    @abstractmethod
    def _unpack(self, arrays: dict[str, Array]) -> S: ...

    @abstractmethod
    def _pack(self, state: S) -> dict[str, Array]: ...

    def claim(self, identity: dict[str, Any]) -> None:
        """Start the file, or make sure that it is this run's."""
        if not self.identity:
            self.identity = identity
            self._write(self.state)
        for name, value in identity.items():
            stored = self.identity.get(name)
            if stored != value:
                detail = "" if name in _DIGESTS else f" ({stored!r}, not {value!r})"
                raise storage.StoredFileError(
                    f"The checkpoint {self.path} is from a run that differs in its {name}{detail}. "
                    "It was left as it is. Repeat the original call, or use another path."
                )

    def save(self, state: S, *, only_if_due: bool = False) -> None:
        if state is self.state or (only_if_due and time.monotonic() < self._due):
            return
        try:
            self._write(state)
        except OSError as error:
            if not self._warned:
                self._warned = True
                warn(
                    f"Cannot update the checkpoint {self.path} ({error.strerror or error}). "
                    "The last good one is kept, and the run goes on. Free some space."
                )

    def _write(self, state: S) -> None:
        began = time.monotonic()
        try:
            storage.save(self.path, self.kind, {"identity": self.identity}, self._pack(state))
            self.state = state
        finally:
            now = time.monotonic()
            self._due = now + max(INTERVAL_SECONDS, _WORK_PER_WRITE * (now - began))


class Checkpoint(ProgressFile[State]):
    kind = "checkpoint"

    def __init__(self, path: FilePath) -> None:
        super().__init__(path, State())

    def _unpack(self, arrays: dict[str, Array]) -> State:
        tests, pilot = self.identity["tests"], arrays["pilot"]
        if len(pilot) > PILOT or (len(pilot) and pilot.shape[1] != tests):
            raise ValueError("the pilot has the wrong shape")
        return State(Tally((pilot,)) if len(pilot) else Tally(), storage.tally_from(arrays, tests))

    def _pack(self, state: State) -> dict[str, Array]:
        return {"pilot": state.pilot.values} | storage.tally_arrays(state.null)


class StudyCheckpoint(ProgressFile[dict[str, float]]):
    """The p-value of each finished replicate, by name."""

    kind = "study"

    def __init__(self, path: FilePath) -> None:
        super().__init__(path, {})

    def _unpack(self, arrays: dict[str, Array]) -> dict[str, float]:
        names = [name.decode() for name in arrays["names"]]
        return dict(zip(names, arrays["pvalues"].tolist(), strict=True))

    def _pack(self, state: dict[str, float]) -> dict[str, Array]:
        return {"names": np.array(list(state), "S"), "pvalues": np.array(list(state.values()))}


def seed_for(rng: Any, checkpoint: ProgressFile[Any] | None) -> int:
    """With no `rng`, a resumed run takes the seed that it began with."""
    if rng is None and checkpoint is not None:
        rng = checkpoint.identity.get("seed")
    return checks.seed_from(rng)


def plan_identity(plan: Plan) -> dict[str, Any]:
    return {
        "shape": list(plan.shape),
        "sizes": digest(plan.sizes),
        "rounds": plan.rounds,
        "restarts": digest(plan.restarts),
    }


class _Terminated(BaseException):
    pass


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Let `finally` blocks run on SIGTERM, then deliver the signal as it would have been."""
    previous = signal.getsignal(signal.SIGTERM)
    if threading.current_thread() is not threading.main_thread() or previous in (
        signal.SIG_IGN,
        None,
    ):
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
