"""The CUDA backend, by counting: python -m benchmarks.speed.gpu_counts [SECTION ...]

Launches, waits and allocations are counted on the stand-in for CuPy. Instructions and requests to
memory are counted by running NVRTC's PTX. None of this is a time.
"""

from benchmarks.harness import named, row, run_sections, table
from gpu_scan.backends.cuda.backend import KernelBackend
from gpu_scan.backends.cuda.geometry import Geometry
from gpu_scan.backends.cuda.on_device import DeviceArrayBackend
from gpu_scan.backends.cuda.source import draws_source, search_source
from gpu_scan.cli.benchmark import noise_problem
from tests.support.cuda import counts, nvrtc
from tests.support.cuda.fake_cupy import FakeCupy
from tests.support.ptx import profile

LARGE = 20_000, 500
_WORK = "warp instructions", "bytes requested"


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


def instructions():
    """The real PTX, on the runner in tests/support/ptx/."""
    table("One permutation", "Kernel", *(f"sm_{a}: M {what}" for a in (80, 75) for what in _WORK))
    for shape, null, matrices in ((200, 100), "shuffle", 4), (LARGE, "fast", 1):
        problem = noise_problem(shape, null=null)
        both = [profile.by_kernel(profile.launches_for(problem, matrices, a)) for a in (80, 75)]
        for own in both:
            own["all"] = sum(own.values())
        for kernel in both[0]:
            figures = (f"{count / matrices / 1e6:,.2f}" for own in both for count in own[kernel])
            row(f"{named(shape)}, {null}", kernel, *figures)


def schedule():
    problem = noise_problem(LARGE, null="fast")
    costs = profile.task_costs(problem, 4)
    table(f"64 matrices of {named(LARGE)}", "Multiprocessors", "The slowest block, over the mean")
    for device, count in ("T4", 40), ("A100", 108), ("H100", 132):
        row(device, count, f"{profile.slowest_over_mean(problem, costs, 64, count):.2f}")


def compiling():
    sources = {named(s): search_source(Geometry.of(s)) for s in ((200, 100), (20_000, 500))}
    table("NVRTC 13, sm_80", "Most registers", "Spilled bytes", "Generic loads", "Seconds")
    for name, source in {"the draws": draws_source(), **sources}.items():
        built = nvrtc.compiled(source, 13, 80)
        facts = max(built.registers.values()), built.spilled_bytes, built.generic_loads
        row(name, *facts, f"{built.seconds:.1f}")


if __name__ == "__main__":
    run_sections(__doc__, nulls, instructions, schedule, compiling)
