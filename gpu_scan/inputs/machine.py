"""The memory and cores that this process may use, within a container or a Slurm job."""

import ctypes
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_ALWAYS_THERE = 2**24
_LIBRARIES = 400e6
"""Bytes that Numba, SciPy and the rest hold."""
_ADDRESSES, _ADDRESSES_OF_A_CORE = 900e6, 270e6
"""`ulimit -v` counts what they only reserve, too: each thread's stack, heap and BLAS buffer."""


def machine_memory() -> float:
    """Bytes that this process could have at most, or infinity where the system will not say."""
    limits = [math.inf, _windows_memory(), _address_limit()]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for folder in _control_groups("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    limits += [megabytes * 2**20 for megabytes in _from_environment("SLURM_MEM_PER_NODE")]
    return min(limit for limit in limits if limit > 0)


def spare_memory() -> float:
    """Give the bytes that are left for data once the libraries and their threads have theirs."""
    memory = machine_memory()
    reserved = _ADDRESSES + _ADDRESSES_OF_A_CORE * usable_cores()
    return max(memory - (reserved if memory == _address_limit() else _LIBRARIES), memory / 50)


def _address_limit() -> int:
    """Give what `ulimit -v` allows, or a number below 1 if there is no such limit."""
    try:
        import resource
    except ImportError:
        return 0
    return resource.getrlimit(resource.RLIMIT_AS)[0]


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


def _windows_memory() -> int:
    """0 on other systems, or if Windows will not say."""
    status, libraries = _MemoryStatus(ctypes.sizeof(_MemoryStatus)), getattr(ctypes, "windll", None)
    known = libraries and libraries.kernel32.GlobalMemoryStatusEx(ctypes.pointer(status))
    return int(status.total_physical) if known else 0


def exceeds_memory(wanted: float) -> bool:
    """Reading the limits takes milliseconds, which a small request is spared."""
    return wanted > _ALWAYS_THERE and wanted > machine_memory()


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for folder in _control_groups("cpu"):
        share = _numbers(folder / "cpu.max") or (
            _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        )
        if len(share) == 2 and min(share) > 0:
            limits.append(math.ceil(share[0] / share[1]))
    # Some sites hand out cores without enforcing the share.
    limits += _from_environment("SLURM_CPUS_ON_NODE")
    return min(limit for limit in limits if limit > 0)


def _from_environment(name: str) -> list[int]:
    value = os.environ.get(name, "")
    return [int(value)] if value.isdecimal() else []


def _numbers(path: Path) -> list[int]:
    """None if the file is absent, or says "max"."""
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):
        return []


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's cgroup, v1 or v2, and all above it: each one's limit binds those below."""
    try:
        memberships = os.fsdecode((_PROCESS / "cgroup").read_bytes()).splitlines()
        mounts = os.fsdecode((_PROCESS / "mountinfo").read_bytes()).splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, own = membership.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        for root, mount_point in _mounts(mounts, controllers and controller):
            # A container may see its own group as the mount, under a name from outside.
            path = PurePosixPath(own)
            parts = path.relative_to(root).parts if path.is_relative_to(root) else ()
            yield from (Path(mount_point, *parts[:depth]) for depth in range(len(parts) + 1))


def _mounts(lines: list[str], controller: str) -> Iterator[list[str]]:
    """The root and the mount point of each hierarchy with this controller. "" means v2."""
    kind = "cgroup" if controller else "cgroup2"
    for line in lines:
        where, found, details = line.partition(f" - {kind} ")
        if found and (not controller or controller in details.split()[-1].split(",")):
            yield [
                re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)
                for field in where.split()[3:5]
            ]
