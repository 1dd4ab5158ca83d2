"""One file for all the tests of `find_blocks`."""

from typing import Any, NamedTuple

import numpy as np

from gpu_scan._common import Arrays, FilePath, warn
from gpu_scan.running.checkpoint import ProgressFile, State
from gpu_scan.running.versions import Format


class _Stored(NamedTuple):
    data: str
    """The digest of what the test scanned."""
    state: State


class BlocksCheckpoint(ProgressFile[tuple[_Stored, ...]]):
    kind = Format("blocks")

    def __init__(self, path: FilePath) -> None:
        super().__init__(path, ())
        self.tests = list(self.state)
        """Ahead of `state`, which is what the file holds."""
        self.outdated = False

    def of_test(self, number: int) -> "TestCheckpoint":
        return TestCheckpoint(self, number)

    def _unpack(self, arrays: Arrays) -> tuple[_Stored, ...]:
        def of_test(number: int) -> State:
            own = {name: arrays[f"{number}/{name}"] for name in ("pilot", "maxima", "counts")}
            return State.from_arrays(own, self.identity["tests"], self.search)

        return tuple(_Stored(data.decode(), of_test(n)) for n, data in enumerate(arrays["data"]))

    def _pack(self, state: tuple[_Stored, ...]) -> Arrays:
        return {"data": np.array([test.data for test in state], "S")} | {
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
        known = [test.data for test in tests]
        if identity["data"] in known[self._number :]:
            self._number = known.index(identity["data"], self._number)
            return
        if self._number < len(tests) and not self._file.outdated:
            # The tests that followed the old block stay in the file, for the release that ran them.
            self._file.outdated = True
            warn(
                f"The checkpoint {self.path} set other cells aside before test {self._number + 1}, "
                "since that block has been corrected or alpha differs. From there on the tests "
                "are run again."
            )
        self._number = len(tests)
        tests.append(_Stored(identity["data"], State()))

    def save(self, state: State, *, only_if_due: bool = False) -> None:
        tests = self._file.tests
        if state is not self.state:
            tests[self._number] = tests[self._number]._replace(state=state)
        if tuple(tests) != self._file.state:
            self._file.save(tuple(tests), only_if_due=only_if_due)
