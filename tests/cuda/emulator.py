"""Build CUDA source against emulator.h, and launch it with every argument checked."""

import ctypes
import functools
import re
import subprocess
import tempfile
import threading
from pathlib import Path

import numpy as np

TYPES = {"short": np.int16, "int": np.int32, "u32": np.uint32, "i64": np.int64, "u64": np.uint64}
FAULTS = [None, "threads diverged at a barrier", "shared memory overrun", "partial warp mask"]
GUARD_BYTES, POISON = 4096, 0x5A
_ONE_AT_A_TIME = threading.Lock()


def parameters(source):
    """For each kernel, (dtype, is a pointer) for each parameter."""
    return {
        name: [
            (TYPES[kind], bool(star)) for kind, star in re.findall(r"(\w+)(\*?) \w+,", listed + ",")
        ]
        for name, listed in re.findall(r'extern "C" __global__ void (\w+)\(([^)]*)\)', source)
    }


@functools.cache
def build(source, architecture):
    exports = "".join(f"EXPORT({name}, {len(p)})\n" for name, p in parameters(source).items())
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernels.so")
        command = [
            *("g++", "-std=c++17", "-O2", "-shared", "-fPIC", "-U_FORTIFY_SOURCE", "-o", library),
            *(
                "-fno-gnu-unique",
                "-fsanitize=signed-integer-overflow,shift",
                "-fno-sanitize-recover",
            ),
            *("-include", Path(__file__).with_name("emulator.h")),
            *(f"-D__CUDA_ARCH__={architecture}", "-x", "c++", "-"),
        ]
        built = subprocess.run(command, input=source + exports, text=True, capture_output=True)
        if built.returncode:
            raise RuntimeError(f"the kernels do not compile: {built.stderr}")
        return ctypes.CDLL(str(library))


def launch(source, architecture, name, grid, block, arguments, shared_bytes):
    """Array arguments are NumPy arrays; each is fenced, so a write outside it is seen."""
    (blocks,), (threads,) = grid, block
    assert all(type(value) is int for value in (blocks, threads, shared_bytes))
    assert 0 < blocks < 2**31 and 0 < threads <= 1024 and threads % 32 == 0
    assert 0 <= shared_bytes <= 48 * 1024
    values, fenced = [], []
    for argument, (dtype, pointer) in zip(arguments, parameters(source)[name], strict=True):
        assert isinstance(argument, np.ndarray if pointer else np.generic), (name, argument)
        assert argument.dtype == dtype, (name, argument.dtype, dtype)
        if pointer:
            assert argument.flags.c_contiguous, (name, "an array is not contiguous")
            memory = np.full(argument.nbytes + 2 * GUARD_BYTES, POISON, np.uint8)
            inside = memory[GUARD_BYTES:-GUARD_BYTES].view(dtype).reshape(argument.shape)
            inside[...] = argument
            fenced.append((argument, argument.copy(), inside, memory))
            argument = np.uint64(memory.ctypes.data + GUARD_BYTES)
        values.append(np.array(argument))
    addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
    with _ONE_AT_A_TIME:
        entry = getattr(build(source, architecture), f"launch_{name}")
        fault = FAULTS[entry(addresses, blocks, threads, shared_bytes)]
    assert fault is None, fault
    for argument, before, inside, memory in fenced:
        assert (memory[:GUARD_BYTES] == POISON).all() and (memory[-GUARD_BYTES:] == POISON).all()
        if not np.array_equal(before, inside):
            argument[...] = inside
