"""Run one case with GPGPU-Sim as the stand-in's device, and print its counts as JSON.

The simulator can start only once in a process, so each case is a run of this file. It imports
nothing from `benchmarks`, so PYTHONPATH may name a release's source.
"""

import ctypes
import json
import os
import re
import sys
import tempfile
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpu_scan.backends.arrays import ArrayBackend
from gpu_scan.backends.cuda.backend import KernelBackend
from gpu_scan.backends.schedule import null_sums, scan_observed
from gpu_scan.cli.benchmark import noise_problem
from tests.support.cuda import nvrtc
from tests.support.cuda.fake_cupy import FakeCupy
from tests.support.ptx.runner import Runner

COUNTS = "cycles", "instructions", "dram_bytes", "warps", "at_a_barrier", "awaiting_memory"
MULTIPROCESSORS, MEGAHERTZ = 40, 1365
_CHANNELS, _DRAM_MEGAHERTZ, _L2_WAYS = 16, 2500, 16
_U64 = ctypes.c_uint64


def configuration(work, multiprocessors, share_of_l2):
    """Make a T4 of the simulator's RTX 2060: 40 multiprocessors, 4 MB of L2 and 320 GB/s.

    A part of the device has its share of the bandwidth, in one channel, and this share of the L2.
    """
    channels, dram, ways, hashing = _CHANNELS, _DRAM_MEGAHERTZ, _L2_WAYS, "P"
    options = {"gpgpu_n_clusters": multiprocessors, "gpgpu_runtime_stat": 10**8}
    if multiprocessors < MULTIPROCESSORS:
        dram *= channels * multiprocessors / MULTIPROCESSORS
        channels, ways, hashing = 1, max(4, round(ways * channels * share_of_l2)), "X"
        options["gpgpu_memory_partition_indexing"] = 0
    options |= {
        "gpgpu_n_mem": channels,
        "gpgpu_clock_domains": f"{MEGAHERTZ}:{MEGAHERTZ}:{MEGAHERTZ}:{dram}",
        "gpgpu_cache:dl2": f"S:64:128:{ways},L:B:m:L:{hashing},A:192:4,32:0,32",
        # Its file has no entry for shfl, the last. These are the V100's.
        "ptx_opcode_latency_int": "4,4,4,4,21,21",
        "ptx_opcode_initiation_int": "2,2,2,2,2,4",
    }
    unused = "gpgpu_kernel_launch_latency", "enable_ptx_file_line_stats", "gpgpu_memlatency_stat"
    options |= dict.fromkeys(unused, 0)
    base = (work / "sim/configs/tested-cfgs/SM75_RTX2060/gpgpusim.config").read_text()
    return base + "".join(f"\n-{name} {value}" for name, value in options.items()) + "\n"


def for_the_old_parser(ptx, name, alias, shared_bytes):
    """Cut out one kernel, and respell only what the simulator's parser cannot read."""
    start = ptx.index(f".visible .entry {name}(")
    body = re.sub(rf"\b{name}(?=\(|_param_)", alias, ptx[start : ptx.index("\n}\n", start) + 3])
    for predicate in re.findall(r"shfl\S+\s+%r\d+\|(%p\d+)", body):
        assert len(re.findall(rf"{predicate}\b", body)) == 1, "a shuffle's predicate is used"
    body = re.sub(r"(shfl\S+\s+%r\d+)\|%p\d+", r"\1", body)

    def with_all_its_bits(literal):
        """The lexer cuts an integer to 32 bits, but not a hexadecimal double."""
        number = int(literal[0])
        return literal[0] if -(2**31) <= number < 2**31 else f"0d{number % 2**64:016X}"

    body = re.sub(
        r"\.[bsu]64 .*", lambda line: re.sub(r"(?<= )-?\d{10,}", with_all_its_bits, line[0]), body
    )
    shared = re.findall(r"^\.shared .*\n", ptx, re.MULTILINE)
    shared += [f".shared .align 16 .b8 workspaces[{shared_bytes}];\n"] * bool(shared_bytes)
    body = body.replace("\n{\n", "\n{\n" + "".join(shared), 1)
    return f".version 6.4\n.target sm_75\n.address_size 64\n{body}"


class Simulator:
    """The stand-in's `run_kernel`. Kernels that are not `chosen` go to the quicker PTX runner."""

    def __init__(self, work, chosen):
        self.counts = defaultdict(Counter)
        self._chosen, self._runner = chosen, Runner(75, major=12)
        self._kernels, self._addresses = {}, {}
        self._library = ctypes.CDLL(str(work / "libsim.so"))
        self._library.sim_allocate.restype = self._library.sim_load.restype = _U64
        self._library.sim_start()

    def _loaded(self, source, name, shared_bytes):
        if (source, name) not in self._kernels:
            built, alias = nvrtc.compiled(source, 12, 75), f"{name}{len(self._kernels)}"
            text = for_the_old_parser(built.ptx, name, alias, shared_bytes)
            Path(f"{alias}.ptx").write_text(text)
            shared = sum(map(int, re.findall(r"\.shared .align \d+ .b8 \w+\[(\d+)\]", text)))
            names, registers = (f"{alias}.ptx".encode(), alias.encode()), built.registers[name]
            handle = self._library.sim_load(*names, -(-registers // 8) * 8, shared)
            self._kernels[source, name] = _U64(handle)
        return self._kernels[source, name]

    def _packed(self, arguments, owners):
        """Lay the arguments out as C would, with each array as its address on the device."""

        def on_the_device(value):
            if not isinstance(value, np.ndarray):
                return value
            owner = value if value.base is None else value.base
            if id(owner) not in self._addresses:
                # The array is kept, so that no other takes its id.
                address = self._library.sim_allocate(_U64(owner.nbytes + 256))
                self._addresses[id(owner)] = address, owner
            owners[address := self._addresses[id(owner)][0]] = owner
            return np.uint64(address + value.ctypes.data - owner.ctypes.data)

        packed, places = b"", []
        for argument in arguments:
            members = tuple(map(on_the_device, argument if type(argument) is tuple else [argument]))
            layout = np.dtype([("", member.dtype) for member in members], align=True)
            packed += bytes(-len(packed) % layout.alignment)
            places.append((len(packed), layout.itemsize))
            packed += np.array(members, layout).tobytes()
        offsets, sizes = np.array(places, np.int32).T.copy()
        return len(arguments), packed, offsets.ctypes, sizes.ctypes

    def __call__(self, source, name, grid, block, arguments, shared_bytes, **_):
        if self._chosen and name not in self._chosen:
            return self._runner(source, name, grid, block, arguments, shared_bytes)
        owners, counts = {}, np.zeros(len(COUNTS), np.uint64)
        kernel, packed = self._loaded(source, name, shared_bytes), self._packed(arguments, owners)
        for address, array in owners.items():
            self._library.sim_upload(_U64(address), array.ctypes, _U64(array.nbytes))
        self._library.sim_launch(kernel, *grid, *block, *packed, counts.ctypes)
        for address, array in owners.items():
            if array.flags.writeable:
                self._library.sim_download(_U64(address), array.ctypes, _U64(array.nbytes))
        self.counts[name].update(dict(zip(COUNTS, counts.tolist(), strict=True)))
        return 0, 0


def matrices_sharing_the_l2(problem):
    """Count those that a whole T4 climbs at once: a group, or more if its tasks are too few."""
    backend = KernelBackend(problem, FakeCupy(dry=True, multiprocessors=MULTIPROCESSORS), 0)
    teams = backend._resident_blocks * backend.geometry.teams
    # Before version 0.4.0, a group always had 64.
    return max(getattr(backend, "group", 64), 2 * teams / len(problem.plan.sizes))


def simulate(work, null, shape, matrices, sizes=None, only=(), multiprocessors=1, members=False):
    problem = noise_problem(tuple(shape), sizes, null)
    share_of_l2 = min(1, matrices / matrices_sharing_the_l2(problem))
    Path("gpgpusim.config").write_text(configuration(work, multiprocessors, share_of_l2))
    cupy = FakeCupy(free_bytes=2**34, multiprocessors=multiprocessors)
    cupy.run_kernel = simulator = Simulator(work, only)
    backend = KernelBackend(replace(problem, most_at_once=matrices), cupy, 0)
    reference = ArrayBackend(problem)
    pairs = [(null_sums(backend, 1, 1 + matrices).get(), null_sums(reference, 1, 1 + matrices))]
    if members:
        pairs += zip(*(vars(scan_observed(b)).values() for b in (backend, reference)), strict=True)
    for counts in simulator.counts.values():
        busy = counts["cycles"] * multiprocessors
        counts["busy"], counts["microseconds"] = busy, busy / MULTIPROCESSORS / MEGAHERTZ / matrices
    return {"equal": all(np.array_equal(*pair) for pair in pairs), "kernels": simulator.counts}


if __name__ == "__main__":
    # The simulator talks on standard output, and writes files where it runs.
    with os.fdopen(os.dup(1), "w") as output, tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.dup2(os.open("log", os.O_WRONLY | os.O_CREAT), 1)
        json.dump(simulate(Path(sys.argv[1]), **json.loads(sys.argv[2])), output)
    os._exit(0)  # Its destructors would wait for threads that were never started.
