"""The CUDA backend, by counting: python -m benchmarks.speed.gpu_counts [SECTION ...]

Launches, waits, allocations and loads are counted on the stand-in for CuPy and the emulator. The
rest is read from NVRTC's output.
"""

import sys

import gpu_scan as gs
from benchmarks.harness import named, row, run_sections, table
from gpu_scan.backends.cuda.backend import KernelBackend
from gpu_scan.backends.cuda.geometry import Geometry
from gpu_scan.backends.cuda.on_device import DeviceArrayBackend
from gpu_scan.backends.cuda.source import draws_source, search_source
from gpu_scan.cli.benchmark import noise_problem
from tests.support.cuda import counts, nvrtc
from tests.support.cuda.fake_cupy import FakeCupy
from tests.support.matrices import noise


def nulls():
    memory = "MB a matrix", "Peak over budget", "The same in array code"
    table(named(counts.SHAPE), "Launches", "Waits", *memory, "Self-check, operations")
    for null in counts.EVERY_NULL:
        problem = noise_problem(counts.SHAPE, null=null)
        each = KernelBackend(problem, FakeCupy(), 0).bytes_per_matrix()
        shares = (
            f"{counts.share_of_budget(problem, kind, matrices, null):.2f}"
            for kind, matrices in ((KernelBackend, 999), (DeviceArrayBackend, 8))
        )
        checked = counts.operations(counts.first_self_check(null))
        row(null, *counts.batch_counts(null, 4096), f"{each / 1e6:.2f}", *shares, checked)


def search():
    cupy = sys.modules["cupy"] = FakeCupy(free_bytes=2**33)

    def launches(*arguments):
        for _ in "with the self-check", "without":
            cupy.launches.clear()
            gs.scan(*arguments, rng=0, backend="cupy")
        return cupy.launches

    table("The search", "Count")
    loads = sum(launch.loads for launch in launches(noise((8, 200, 100)))) // 8
    row("Warp loads of cells and kept sums, a 200 × 100 matrix", f"{loads:,}")
    chain = sum(launch.longest_chain for launch in launches(noise((1000, 1000)), (100, 100)))
    row("Longest chain of those loads, `sizes=(100, 100)` in 1,000 × 1,000", f"{chain:,}")


def compiling():
    sources = {named(s): search_source(Geometry.of(s)) for s in ((200, 100), (20_000, 500))}
    table("NVRTC 13, sm_80", "Most registers", "Spilled bytes", "Generic loads", "Seconds")
    for name, source in {"the draws": draws_source(), **sources}.items():
        built = nvrtc.compiled(source, 13, 80)
        facts = max(built.registers.values()), built.spilled_bytes, built.generic_loads
        row(name, *facts, f"{built.seconds:.1f}")


if __name__ == "__main__":
    run_sections(__doc__, nulls, search, compiling)
