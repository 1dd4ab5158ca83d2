"""Living with the rest of the machine: its limits, its BLAS and its disk."""

import ctypes
import os
import struct
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import gpu_scan as gs
from gpu_scan.inputs import machine
from gpu_scan.running.run import Run
from tests.support.matrices import noise

V2 = "30 20 0:26 {root} {folder} rw - cgroup2 cgroup2 rw\n"
V1 = (
    "31 20 0:27 {root} {folder}/memory rw shared:9 - cgroup cgroup rw,memory\n"
    "32 20 0:28 {root} {folder}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
)
V1_GROUPS = "4:memory:{0}\n3:cpu,cpuacct:{0}\n2:cpuset:/other\n0::/\n"
JOB = "slurm/job_7"


def v1_files(group, memory=2**30, quota=250_000):
    return {
        f"memory/{group}/memory.limit_in_bytes": memory,
        f"cpu,cpuacct/{group}/cpu.cfs_quota_us": quota,
        f"cpu,cpuacct/{group}/cpu.cfs_period_us": 100_000,
    }


LAYOUTS = {
    "container, v2": (V2, "/", "0::/\n", {"memory.max": 2**30, "cpu.max": "250000 100000"}),
    "Slurm, v2": (
        V2,
        "/",
        f"0::/{JOB}/task_0\n",
        {
            "slurm/memory.max": 2**31,
            f"{JOB}/memory.max": 2**30,
            f"{JOB}/cpu.max": "300000 100000",
            f"{JOB}/task_0/memory.max": "max",
            f"{JOB}/task_0/cpu.max": "max 100000",
            "slurm/job_8/memory.max": 1,
        },
    ),
    "container, v1": (V1, "/docker/abc", V1_GROUPS.format("/docker/abc"), v1_files(".")),
    "Slurm, v1": (
        V1,
        "/",
        V1_GROUPS.format(f"/{JOB}/step_0"),
        v1_files(JOB) | v1_files(f"{JOB}/step_0", 2**63 - 4096, -1),
    ),
}


@pytest.fixture
def large_machine(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "sysconf", lambda _: 2**20, raising=False)
    for name in ("SLURM_CPUS_ON_NODE", "SLURM_MEM_PER_NODE"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_control_group_sets_the_limits(large_machine, tmp_path, layout):
    mounts, root, groups, files = LAYOUTS[layout]
    folder = tmp_path / "control groups"
    (tmp_path / "cgroup").write_text(groups)
    (tmp_path / "mountinfo").write_text(
        mounts.format(root=root, folder=str(folder).replace(" ", r"\040"))
    )
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{content}\n")
    assert (machine.machine_memory(), machine.usable_cores()) == (2**30, 3)


def test_slurms_own_word_counts_where_nothing_enforces_it(large_machine, monkeypatch):
    assert (machine.machine_memory(), machine.usable_cores()) == (2**40, 64)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2048")
    assert (machine.machine_memory(), machine.usable_cores()) == (2**31, 4)


def blas_threads():
    return {entry["num_threads"] for entry in threadpool_info() if entry["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    def set_to(count):
        # A living thread that has set a limit would keep others from changing it.
        with ThreadPoolExecutor(1) as passing:
            passing.submit(threadpool_limits, count, user_api="blas").result()

    gs.detect(noise((6, 5)), backend="numpy", n_resamples=19)
    before = max(blas_threads())
    set_to(2)
    yield
    set_to(before)


def test_overlapping_runs_give_blas_its_threads_back(monkeypatch, two_blas_threads):
    arrived, gates = threading.Semaphore(0), [threading.Event() for _ in range(4)]
    waiting, pilot = iter(gates), Run.pilot

    def held(run, earlier):
        gate = next(waiting)
        arrived.release()
        assert gate.wait(60)
        return pilot(run, earlier)

    monkeypatch.setattr(Run, "pilot", held)
    with ThreadPoolExecutor(4) as pool:
        runs = []
        for _ in gates:
            runs.append(pool.submit(gs.detect, noise((6, 5)), backend="numpy", n_resamples=19))
            assert arrived.acquire(timeout=60)
        during = []
        # The first to start is the first to end, which is the order that nesting gets wrong.
        for gate, run in zip(gates, runs, strict=True):
            during.append(blas_threads())
            gate.set()
            run.result()
        assert (during, blas_threads()) == ([{1}] * 4, {2})


def test_the_size_limit_holds_on_windows(large_machine, monkeypatch):
    def status(pointer):
        """As kernel32 does: 64 bytes that begin with their length, and the total at byte 8."""
        record = ctypes.cast(pointer, ctypes.POINTER(ctypes.c_char * 64)).contents
        if struct.unpack_from("I", record) != (64,) or not answers:
            return 0
        struct.pack_into("=I7Q", record, 4, 50, 2**28, *[2**27] * 6)
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=status))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setitem(sys.modules, "resource", None)
    answers = True
    assert machine.machine_memory() == 2**28
    with pytest.raises(ValueError, match="memory"):
        gs.detect(np.broadcast_to(0.0, (4000, 4000)))
    answers = False
    assert machine.machine_memory() == float("inf")
