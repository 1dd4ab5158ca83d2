"""Where a permutation's time goes in the Numba backend.

The kernels are timed from outside. For the parts of the search, a second copy is compiled that
reads the CPU's cycle counter around each; it gives the shares, and the real kernel gives the time.
"""

import time
import timeit
from collections import Counter

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from benchmarks.harness import named, row, table
from gpu_scan.backends.cpu import climbs, draws, layout
from gpu_scan.backends.cpu.backend import with_its_kernels
from gpu_scan.backends.cpu.jit import inlined
from gpu_scan.cli.benchmark import noise_problem
from gpu_scan.running.workers import tally_range
from gpu_scan.stats.tally import keep_sums

CASES = (
    ((200, 100), None, 480),
    ((3000, 150), "fast", 120),
    ((20_000, 500), "lean", 4),
    ((20_000, 500), "fast", 12),
)
PARTS = {
    "Laying out": ("lay_out", "_total"),
    "Line sums": ("nearest", "update_sums"),
    "Top-k": ("ceiling", "bracket", "top_k", "members_total"),
}
NAMES = [name for names in PARTS.values() for name in names]
COUNTERS = np.zeros((len(NAMES) + 1, 2), np.int64)
"""Cycles and calls for each function, then for the whole kernel."""

I64 = ir.IntType(64)


@intrinsic
def cycles(_):
    def emit(context, builder, signature, arguments):
        kind = ir.FunctionType(I64, [])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.readcyclecounter"), []
        )

    return numba.int64(), emit


@intrinsic
def increase(_, address, amount):
    def emit(context, builder, signature, arguments):
        place = builder.inttoptr(arguments[0], I64.as_pointer())
        builder.store(builder.add(builder.load(place, typ=I64), arguments[1]), place)

    return numba.void(numba.int64, numba.int64), emit


def counted(function, index, compile_with=inlined):
    address = COUNTERS[index].ctypes.data

    def wrapper(*arguments):
        began = cycles()
        outcome = function(*arguments)
        increase(address, cycles() - began)
        increase(address + 8, 1)
        return outcome

    return compile_with(wrapper)


def run(backend, count):
    return tally_range(backend, None, keep_sums, 1, 1 + count)[1].seconds


def clock(module, name, spent):
    kernel = getattr(module, name)

    def clocked(*arguments):
        began = time.perf_counter()
        kernel(*arguments)
        spent[name] += time.perf_counter() - began

    setattr(module, name, clocked)


def seconds_to_copy(backend):
    """The matrix, in the cells that the backend holds. No permutation could take less."""
    source = backend.cells.astype(np.int8 if backend.problem.in_bytes else np.int16)
    target = source.copy()
    return min(timeit.repeat(lambda: np.copyto(target, source), number=20, repeat=5)) / 20


def main():
    kernel, spent, outer = climbs.search, Counter(), []
    backends = [with_its_kernels(noise_problem(shape, sizes)) for shape, sizes, _ in CASES]
    clock(draws, "shuffle", spent)
    clock(layout, "rotations", spent)
    clock(climbs, "search", spent)
    for backend, (*_, count) in zip(backends, CASES, strict=True):
        run(backend, 1)
        spent.clear()
        whole = run(backend, count)
        outer.append(
            (
                (spent["shuffle"] + spent["rotations"]) / whole,
                spent["search"] / whole,
                whole / count,
            )
        )

    # A spliced function cannot be wrapped.
    for name in "update_sums", "_total":
        setattr(climbs, name, inlined(getattr(climbs, name).py_func))
    for index, name in enumerate(NAMES):
        setattr(climbs, name, counted(getattr(climbs, name), index))
    climbs._climb = inlined(climbs._climb.py_func)
    climbs.search = counted(numba.njit(kernel.py_func, _nrt=False), -1, numba.njit)
    table(
        "A permutation, in copies of the matrix", "Whole", "Drawing", *PARTS, "The rest", "A copy"
    )
    for backend, case, (shuffle, search, whole) in zip(backends, CASES, outer, strict=True):
        shape, sizes, count = case
        COUNTERS[:] = 0
        run(backend, count)
        shares = dict(zip(NAMES, search * COUNTERS[:-1, 0] / COUNTERS[-1, 0], strict=True))
        parts = [sum(shares[name] for name in names) for names in PARTS.values()]
        copy = seconds_to_copy(backend)
        costs = (f"{s * whole / copy:,.1f}" for s in (1, shuffle, *parts, 1 - shuffle - sum(parts)))
        row(f"{named(shape)}, {sizes or 'the net'}", *costs, f"{copy * 1e6:,.1f} µs")


if __name__ == "__main__":
    main()
