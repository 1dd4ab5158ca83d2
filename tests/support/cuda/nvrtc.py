"""Compile with NVRTC 12 or 13, from NVIDIA's wheels, and read what it made. It needs no GPU."""

import ctypes
import functools
import importlib.util
import re
import time
from dataclasses import dataclass
from pathlib import Path

from gpu_scan.backends.cuda.source import OPTIONS


@dataclass
class Compiled:
    log: str
    ptx: str
    cubin: bytes
    seconds: float

    @property
    def registers(self):
        used = re.findall(r"entry function '(\w+)'.*?Used (\d+) registers", self.log, re.DOTALL)
        return {name: int(count) for name, count in used}

    @property
    def spilled_bytes(self):
        return sum(map(int, re.findall(r"(\d+) bytes (?:stack frame|spill)", self.log)))

    @property
    def generic_loads(self):
        """Those that name no kind of memory, and so must find out as they run."""
        return len(re.findall(r"\bld\.(?!global|shared|param|const|local)", self.ptx))


@functools.cache
def library(major):
    wheels = importlib.util.find_spec("nvidia")
    for folder in wheels.submodule_search_locations if wheels else ():
        for path in Path(folder).glob(f"*/lib/libnvrtc.so.{major}"):
            # NVRTC opens these by name, and finds them only if they are loaded already.
            for builtins in path.parent.glob(f"libnvrtc-builtins.so.{major}.*"):
                ctypes.CDLL(str(builtins))
            return ctypes.CDLL(str(path))
    return None


@functools.cache
def compiled(source, major, architecture):
    nvrtc, program, version = library(major), ctypes.c_void_p(), (ctypes.c_int(), ctypes.c_int())

    def output(name):
        size = ctypes.c_size_t()
        getattr(nvrtc, f"nvrtcGet{name}Size")(program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        getattr(nvrtc, f"nvrtcGet{name}")(program, buffer)
        return buffer.raw

    nvrtc.nvrtcVersion(*map(ctypes.byref, version))
    options = [f"-arch=sm_{architecture}", *OPTIONS, "-ftz=true", "--ptxas-options=-v"]
    if tuple(part.value for part in version) >= (12, 9):
        # A compilation served from NVRTC's cache has no log.
        options.append("--no-cache")
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernels.cu", 0, None, None)
    listed, began = (ctypes.c_char_p * len(options))(*map(str.encode, options)), time.perf_counter()
    failed = nvrtc.nvrtcCompileProgram(program, len(options), listed)
    seconds, log = time.perf_counter() - began, output("ProgramLog").decode()
    assert not failed, log
    return Compiled(log, output("PTX").decode(), output("CUBIN"), seconds)
