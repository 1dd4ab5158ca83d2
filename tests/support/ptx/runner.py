"""Launch NVRTC's PTX on machine.cpp, in place of the emulator, and keep what each launch did."""

import ctypes
import functools
from typing import NamedTuple

import numpy as np

from gpu_scan.backends.cuda.launches import typed
from tests.support.cuda import emulator, nvrtc
from tests.support.ptx.parse import FAULTS, MACHINE, kernel_in

SECTOR_BYTES = 32


class Work(NamedTuple):
    """What one launch did. Each table has warp instructions, and sectors of global memory."""

    name: str
    lines: list[str]
    of_line: np.ndarray
    of_block: np.ndarray
    arguments: tuple


@functools.cache
def _machine():
    def make(path):
        flags = "-O3", "-march=native", "-shared", "-o", path
        emulator.run_compiler(*emulator.COMPILE, *flags, MACHINE)

    return emulator.cached_library(MACHINE.read_text() + emulator.processor(), make)[1]


def _struct(members):
    return np.array(tuple(members), np.dtype([("", m.dtype) for m in members], align=True))


def _address(array):
    return np.uint64(array.ctypes.data)


class Runner:
    """Set a `FakeCupy`'s `run_kernel` to one of these."""

    def __init__(self, architecture=80, *, backwards=False, major=13, most_instructions=2**40):
        """A block that takes over `most_instructions` is held to be in an endless loop."""
        self._target, self.backwards, self._most = (
            (major, architecture),
            backwards,
            most_instructions,
        )
        self.launches = []

    def __call__(self, source, name, grid, block, arguments, shared_bytes, **_):
        kernel, copies = kernel_in(nvrtc.compiled(source, *self._target).ptx, name), []

        def on_the_device(value):
            if not isinstance(value, np.ndarray):
                return value
            address, inside, _ = emulator.fenced(value)
            copies.append((value, inside, address))
            return np.uint64(address)

        parameters = np.zeros(4096, np.uint8)
        for argument, offset in zip(arguments, kernel.parameter_offsets, strict=True):
            members = argument if type(argument) is tuple else (argument,)
            packed = _struct(list(map(on_the_device, members))).tobytes()
            parameters[offset : offset + len(packed)] = list(packed)
        regions = np.array([(address, array.nbytes) for array, _, address in copies], np.uint64)
        counts = [np.zeros((length, 2), np.int64) for length in (len(kernel.lines), grid[0])]
        tables = kernel.program, kernel.first_values, regions, parameters, *counts
        sizes = len(kernel.first_values), len(regions), *grid, *block
        sizes += kernel.shared_bytes + shared_bytes, int(self.backwards)
        launch = _struct([*map(_address, tables), *map(typed, sizes), np.int64(self._most)])
        place = ctypes.c_int()
        fault = _machine().run(launch.ctypes, ctypes.byref(place))
        assert not fault, f"{name}: {FAULTS[fault]} at `{kernel.lines[place.value]}`"
        for array, inside, _ in copies:
            if not np.array_equal(array, inside):
                array[...] = inside
        self.launches.append(Work(name, kernel.lines, *counts, arguments))
        return 0, 0
