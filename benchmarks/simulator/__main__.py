"""Run the kernels on GPGPU-Sim 4.2.0: python -m benchmarks.simulator CHECKOUT [SECTION ...]

CHECKOUT is the folder of accel-sim/gpgpu-sim_distribution, at commit 667834c. It is not changed.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.harness import ROOT, named, row, table
from benchmarks.simulator.build import HERE, WORK, build
from benchmarks.simulator.device import MULTIPROCESSORS

RELEASE = "803b60a"
_DRAWS = (
    *("link_partners", "deal", "choose_signs", "flipped_means", "flip", "choose_cases"),
    *("gather_cases", "walk", "unpack", "choose_offsets", "rotate", "sample"),
)
_NULLS = "strata", "margins", "flips", "controls, two views", "normal calibration"
_CHECKS = [
    *({"null": null, "shape": (40, 30), "matrices": 2, "only": _DRAWS} for null in _NULLS),
    {"null": "fast", "shape": (200, 100), "matrices": 1, "only": _DRAWS},
    *(
        {"null": "shuffle", "shape": shape, "matrices": 1, "sizes": sizes, "members": True}
        for shape, sizes in (((40, 30), "lean"), ((40, 30), [(5, 4)]), ((800, 12), [(3, 2)]))
    ),
]
_SMALL = {"null": "shuffle", "shape": (200, 100)}
_TIMED = [
    {"null": "fast", "shape": (3000, 150), "matrices": 1},
    _SMALL | {"matrices": 2, "only": ("lay_out", "climb")},
    # The shuffle reads all over its matrices, so it needs the whole device, with the whole L2.
    _SMALL | {"matrices": 10, "only": _DRAWS, "multiprocessors": MULTIPROCESSORS},
]


def simulated(case, source=ROOT):
    command = sys.executable, HERE / "device.py", WORK, json.dumps(case)
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)})
    if not (outcome := json.loads(output))["equal"]:
        sys.exit(f"The answers differ from NumPy's, for {case}.")
    return outcome["kernels"]


def _each(function, *arguments):
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(function, *arguments))


def answers():
    kernels = {name for counts in _each(simulated, _CHECKS) for name in counts}
    print(f"These {len(kernels)} kernels gave NumPy's answers: {', '.join(sorted(kernels))}.")


def times():
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(released := WORK / RELEASE)
    cases = [case for case in _TIMED for _ in range(2)]
    runs = _each(simulated, cases, [released, ROOT] * len(_TIMED))
    table(
        *("Matrix", "Kernel", f"µs a matrix, {RELEASE}", "Now", "Instructions a cycle, of 4"),
        *("Warps, of 32", "Awaiting memory", "At a barrier", "DRAM, MB"),
    )
    for case, before, now in zip(_TIMED, runs[::2], runs[1::2], strict=True):
        for name, own in now.items():
            row(
                *(f"{named(case['shape'])}, {case['null']}", f"`{name}`"),
                *(f"{run[name]['microseconds']:.2f}" for run in (before, now)),
                *(f"{own[count] / own['busy']:.1f}" for count in ("instructions", "warps")),
                *(f"{own[why] / own['warps']:.0%}" for why in ("awaiting_memory", "at_a_barrier")),
                f"{own['dram_bytes'] / case['matrices'] / 1e6:.2f}",
            )


if __name__ == "__main__":
    sections = {"answers": answers, "times": times}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("sections", nargs="*", help="answers or times (default: both)")
    given = parser.parse_args()
    if unknown := set(given.sections) - set(sections):
        parser.error(f"no such section: {', '.join(unknown)}")
    build(given.checkout)
    for name in given.sections or sections:
        sections[name]()
