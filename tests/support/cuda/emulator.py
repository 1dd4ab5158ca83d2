"""Build CUDA source for the emulator, and launch it with every argument checked."""

import ctypes
import functools
import hashlib
import os
import re
import subprocess
import tempfile
import threading
from pathlib import Path
from typing import NamedTuple

import numpy as np

TYPES = {"short": "int16", "int": "int32", "u32": "uint32", "i64": "int64", "u64": "uint64"}
FAULTS = [
    None,
    "threads diverged at a barrier",
    "an access out of bounds",
    "a partial warp mask",
    "a data race",
    "an overflow or a misaligned access",
    "a read through the read-only cache of what the launch writes",
    "a loop that never ends",
]
GUARD_BYTES, POISON = 4096, 0x5A
HERE = Path(__file__).parent
_CACHE = HERE.parents[2] / "build" / "emulator"
_ONE_AT_A_TIME = threading.Lock()
COMPILE = ("g++", "-std=c++17", "-fPIC", "-U_FORTIFY_SOURCE", "-fno-strict-aliasing")


class Tail(NamedTuple):
    """The end of an array too large to hold. The kernel is given the address of its start."""

    array: np.ndarray
    elements_before: int


@functools.cache
def parameters(source):
    """For each kernel, (C type, is a pointer) for each parameter."""
    kernels = re.findall(r"__global__ void (?:__launch_bounds__\(.*\)\s)?(\w+)\(([^)]*)\)", source)
    return {name: re.findall(r"(\w+)(\*?) \w+,", listed + ",") for name, listed in kernels}


@functools.cache
def structs(source):
    """The same for the members of each struct."""
    found = re.findall(r"struct (\w+) \{([^{}]*)\};", source)
    return {name: re.findall(r"(\w+)(\*?) \w+;", members) for name, members in found}


def run_compiler(*command, text=None):
    built = subprocess.run(command, input=text, text=True, capture_output=True)
    if built.returncode:
        raise RuntimeError(f"the kernels do not compile: {built.stderr}")


def cached_library(recipe, make):
    """The library that `make(path)` builds. Test processes share it through a folder."""
    own_files = (HERE / name for name in ("emulator.py", "emulator.h", "emulator.cpp", "races.h"))
    digest = hashlib.sha256(recipe.encode() + b"".join(path.read_bytes() for path in own_files))
    library = _CACHE / f"{digest.hexdigest()[:16]}.so"
    if not library.exists():
        _CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_CACHE) as folder:
            make(Path(folder, library.name))
            os.replace(Path(folder, library.name), library)
    return library, ctypes.CDLL(str(library))


def processor():
    """Name this machine's instructions, for a library that is built for them alone."""
    query = "g++", "-march=native", "-Q", "--help=target"
    return subprocess.run(query, text=True, capture_output=True).stdout


@functools.cache
def _runtime():
    command = *COMPILE, "-O2", "-shared", "-Wl,-Bsymbolic", HERE / "emulator.cpp"
    return cached_library("", lambda path: run_compiler(*command, "-o", path))


def _for_the_host(source):
    """Give each block its own shared memory, and each kernel an entry that unpacks arguments."""
    for name, listed in parameters(source).items():
        values = ", ".join(f"*({kind}{star}*)v[{i}]" for i, (kind, star) in enumerate(listed))
        source += f'extern "C" void enter_{name}(void** v) {{ {name}({values}); }}\n'
    for threads, name in re.findall(r"__launch_bounds__\((\w+).*\)\s(\w+)\(", source):
        source += f'extern "C" int threads_of_{name}() {{ return {threads}; }}\n'
    assert "__restrict__" not in source, "it allows read-only loads that the emulator cannot see"
    source = re.sub(
        r"extern __shared__ (\w+) (\w+)\[\];", r"\1* \2 = (\1*)emulator::shared(0, 0);", source
    )
    static = r"auto& \2 = *(\1(*)\3)emulator::shared(__LINE__, sizeof(\1\3));"
    return re.sub(r"__shared__ (\w+) (\w+)(\[.*?\]);", static, source)


@functools.cache
def build(source, architecture, strict):
    def make(path):
        checks = "signed-integer-overflow,shift" + (",alignment,thread" if strict else "")
        run_compiler(
            *(*COMPILE, "-O1", "-c", f"-fsanitize={checks}", "-fno-gnu-unique", "-o", f"{path}.o"),
            *("-include", HERE / "emulator.h", f"-D__CUDA_ARCH__={architecture}", "-x", "c++", "-"),
            text=_for_the_host(source),
        )
        # The emulator stands in for the sanitisers' own libraries.
        run_compiler("g++", "-shared", "-o", path, f"{path}.o", _runtime()[0])

    return cached_library(f"{source} {architecture} {strict} {_runtime()[0]}", make)[1]


def fenced(array):
    """A copy, aligned as on a GPU, and the poisoned memory around it."""
    memory = np.full(array.nbytes + 2 * GUARD_BYTES + 256, POISON, np.uint8)
    start = GUARD_BYTES + -memory.ctypes.data % 256
    inside = memory[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    inside[...] = array
    return memory.ctypes.data + start, inside, (memory[:start], memory[start + array.nbytes :])


def launch(
    source, name, grid, block, arguments, shared_bytes, *, architecture, strict, first_block=0
):
    """Array arguments are NumPy arrays, and structs are tuples.

    Returns the warp loads, and the most made by one warp.
    """
    (blocks,), (threads,) = grid, block
    assert all(type(value) is int for value in (blocks, threads, shared_bytes))
    assert 0 < blocks < 2**31 and 0 < threads <= 1024 and threads % 32 == 0
    assert 0 <= shared_bytes <= 48 * 1024
    values, copies, watched = [], [], []
    types = TYPES | {"Stored": "int8" if "#define IN_BYTES (1)" in source else "int16"}

    def checked(argument, kind, pointer):
        argument, earlier = argument if isinstance(argument, Tail) else (argument, 0)
        assert isinstance(argument, np.ndarray if pointer else np.generic), (name, argument)
        assert argument.dtype == types[kind], (name, argument.dtype, kind)
        if not pointer:
            return argument
        assert argument.flags.c_contiguous, (name, "an array is not contiguous")
        address, *copy = fenced(argument)
        copies.append((argument, *copy))
        watched.extend([(address, argument.nbytes, argument.itemsize)] * strict)
        return np.uint64((address - earlier * argument.itemsize) % 2**64)

    for argument, (kind, pointer) in zip(arguments, parameters(source)[name], strict=True):
        if kind in TYPES:
            values.append(np.array(checked(argument, kind, pointer)))
            continue
        members = [checked(m, *d) for m, d in zip(argument, structs(source)[kind], strict=True)]
        layout = np.dtype([("", member.dtype) for member in members], align=True)
        values.append(np.array(tuple(members), layout))
    addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
    regions, counts = np.array(watched, np.uint64), np.zeros(2, np.int64)
    with _ONE_AT_A_TIME:
        library = build(source, architecture, strict)
        entry, bound = (getattr(library, f"{p}_{name}", None) for p in ("enter", "threads_of"))
        assert bound is None or bound() == threads, f"{name}: its launch bounds are not its launch"
        sizes = len(regions), blocks, threads, shared_bytes, first_block
        fault = FAULTS[
            _runtime()[1].launch(entry, addresses, regions.ctypes, *sizes, counts.ctypes)
        ]
    assert fault is None, f"{name}: {fault}"
    for argument, inside, guards in copies:
        assert all((guard == POISON).all() for guard in guards), f"{name}: {FAULTS[2]}"
        if not np.array_equal(argument, inside):
            argument[...] = inside
    return counts.tolist()
