"""One file for all the tests of `find_blocks`, and for the flips that confirm them."""

import hashlib
import json
from typing import Any, NamedTuple

import numpy as np

from gpu_scan._common import Arrays, FilePath, warn
from gpu_scan.running.checkpoint import ProgressFile, State
from gpu_scan.running.versions import Format, Record
from gpu_scan.stats.tally import HistogramTally, Tally

_FLIPS = "flips "


class _Stored(NamedTuple):
    data: str
    """The digest of what the test scanned."""
    tests: int
    state: State


def _1_to_2(record: Record) -> Record:
    """Every run had the first one's number of sizes and sides."""
    arrays = record["arrays"]
    tests = np.full(len(arrays["data"]), record["identity"]["tests"])
    return record | {"arrays": arrays | {"tests": tests}}


class BlocksCheckpoint(ProgressFile[tuple[_Stored, ...]]):
    kind = Format("blocks", (_1_to_2,))

    def __init__(self, path: FilePath) -> None:
        super().__init__(path, ())
        self.tests = list(self.state)
        """Ahead of `state`, which is what the file holds."""
        self.outdated = False

    def of_test(self, number: int) -> "TestCheckpoint":
        return TestCheckpoint(self, number)

    def of_flips(self) -> "FlipsCheckpoint":
        return FlipsCheckpoint(self, 0)

    def _unpack(self, arrays: Arrays) -> tuple[_Stored, ...]:
        def stored(number: int) -> _Stored:
            prefix, tests = f"{number}/", int(arrays["tests"][number])
            own = {n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)}
            state = State.from_arrays(
                own, tests, self.longest_pilot, HistogramTally if "bins" in own else Tally
            )
            return _Stored(arrays["data"][number].decode(), tests, state)

        return tuple(map(stored, range(len(arrays["data"]))))

    def _pack(self, state: tuple[_Stored, ...]) -> Arrays:
        data, tests = [test.data for test in state], [test.tests for test in state]
        return {"data": np.array(data, "S"), "tests": np.array(tests, np.int64)} | {
            f"{number}/{name}": array
            for number, test in enumerate(state)
            for name, array in test.state.to_arrays().items()
        }


class TestCheckpoint:
    """One test's part of the file, with the methods of a `Checkpoint`."""

    def __init__(self, file: BlocksCheckpoint, number: int) -> None:
        self._file, self._number = file, number
        self.path, self.identity, self.search = file.path, file.identity, file.search

    @property
    def state(self) -> State:
        return self._file.tests[self._number].state

    def claim(self, identity: dict[str, Any]) -> None:
        tests = self._file.tests
        if self._number == 0:
            self._file.claim(identity)
        known = [test.data for test in tests if not test.data.startswith(_FLIPS)]
        if known[self._number :] and identity["data"] not in known and not self._file.outdated:
            # The tests that followed the old block stay in the file, for the release that ran them.
            self._file.outdated = True
            warn(
                f"The checkpoint {self.path} set other cells aside before test {self._number + 1}, "
                "since that block has been corrected or alpha differs. From there on the tests "
                "are run again."
            )
        self._take_place(identity["data"], identity["tests"])

    def _take_place(self, data: str, count: int) -> None:
        """That of the stored run with this digest, or a new one."""
        known = [test.data for test in self._file.tests]
        if data not in known[self._number :]:
            self._file.tests.append(_Stored(data, count, State()))
        self._number = [*known, data].index(data, min(self._number, len(known)))

    def save(self, state: State, *, only_if_due: bool = False) -> None:
        tests = self._file.tests
        if state is not self.state:
            tests[self._number] = tests[self._number]._replace(state=state)
        if tuple(tests) != self._file.state:
            self._file.save(tuple(tests), only_if_due=only_if_due)


class FlipsCheckpoint(TestCheckpoint):
    """Known by its whole identity, so that `confirm` can be added to a run, or changed."""

    def claim(self, identity: dict[str, Any]) -> None:
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
        self._take_place(_FLIPS + digest, identity["tests"])
