"""The CUDA kernels beside the release's, by counting: python -m benchmarks.speed.gpu_counts

Loads and launches are counted on the emulator, and the rest is read from NVRTC's output.
"""

import json
import subprocess
import sys
import tempfile

from benchmarks.harness import ROOT, named, row, table
from benchmarks.speed.release import RELEASE, release_python
from gpu_scan.backends.cuda.geometry import Geometry
from gpu_scan.backends.cuda.source import search_source
from tests.support.cuda import nvrtc

COUNT = """
import json, sys
import numpy as np, gpu_scan as gs
sys.path.append(sys.argv[1])
from tests.support.cuda.fake_cupy import FakeCupy
cupy = sys.modules["cupy"] = FakeCupy(free_bytes=2**33)
sources = []
def counting(source):
    sources.append(source)
    # The emulator counts the loads that are marked as read-only, and the release marks none.
    return source.replace("sign * line[j * WARP]", "sign * __ldg(line + j * WARP)")
cupy.edit_source = counting
def launches(call, *arguments, **options):
    call(*arguments, **options)
    cupy.launches.clear()
    cupy.operations = 0
    call(*arguments, **options)
    return list(cupy.launches), cupy.operations
noise, gpu = np.random.default_rng(0).normal, {"rng": 0, "backend": "cupy"}
stack, _ = launches(gs.scan, noise(size=(8, 200, 100)), **gpu)
source = sources[-1]
lone, _ = launches(gs.scan, noise(size=(1000, 1000)), (100, 100), **gpu)
small = {"sizes": [(2, 2), (2, 3)], "restarts": 1, "batch": 1, **gpu}
short, long = (launches(gs.detect, noise(size=(6, 5)), n_resamples=n, **small) for n in (19, 20))
print(json.dumps({
    "loads": sum(launch.loads for launch in stack) // 8,
    "chain": sum(launch.longest_chain for launch in lone),
    "launches": len(long[0]) + long[1] - len(short[0]) - short[1],
    "source": source,
}))
"""


def counted(python):
    with tempfile.TemporaryDirectory() as elsewhere:
        folder = ROOT if python == sys.executable else elsewhere
        return json.loads(subprocess.check_output([python, "-c", COUNT, ROOT], cwd=folder))


def main():
    both = counted(release_python()), counted(sys.executable)
    table("Count", f"Release {RELEASE}", "Now")
    for key, name in (
        ("loads", "Warp loads of cells and kept sums, a 200 × 100 matrix"),
        ("launches", "Launches a batch, CuPy's own included"),
        ("chain", "Longest chain of those loads, `sizes=(100, 100)` in 1,000 × 1,000"),
    ):
        row(name, *(f"{counts[key]:,}" for counts in both))
    for major in 12, 13:
        builds = [nvrtc.compiled(counts["source"], major, 80) for counts in both]
        facts = (f"{b.registers['climb']}, {b.spilled_bytes}, {b.generic_loads}" for b in builds)
        row(f"Registers, spilled bytes and generic loads at 200 × 100, NVRTC {major}", *facts)
    for shape in (200, 100), (20_000, 500):
        seconds = nvrtc.compiled(search_source(Geometry.of(shape)), 13, 89).seconds
        print(f"\nCompiling for {named(shape)} takes {seconds:.1f} s.")


if __name__ == "__main__":
    main()
