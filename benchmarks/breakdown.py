"""Where a permutation's time goes in the Numba backend.

Phases are timed from outside. Within the climb kernel, a second copy is compiled that reads the
CPU's cycle counter around each part; it gives the shares, and the real kernel gives the time.
"""

import time

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from benchmarks.harness import row, table
from gpu_scan.backends.cpu import climbs
from gpu_scan.backends.cpu.backend import NumbaBackend, load_kernels
from gpu_scan.backends.cpu.jit import inlined
from gpu_scan.backends.schedule import null_sums
from gpu_scan.cli.doctor import noise_problem

PERMUTATIONS = 480
PARTS = ("clear_if_cheaper", "update_sums", "bracket", "top_k", "members_total")
COUNTERS = np.zeros((len(PARTS) + 1, 2), np.int64)
"""Cycles and calls for each part, then for the whole kernel."""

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


def run(backend):
    step = backend.batch_size()
    for start in range(0, PERMUTATIONS, step):
        null_sums(backend, start, min(start + step, PERMUTATIONS))


def main():
    load_kernels()
    backend, kernel, spent = NumbaBackend(noise_problem((200, 100))), climbs.climb, {}

    def clocked(name, function):
        def wrapper(*arguments):
            began = time.perf_counter()
            outcome = function(*arguments)
            spent[name] = spent.get(name, 0) + time.perf_counter() - began
            return outcome

        return wrapper

    backend.draw, backend.lay_out = clocked("draw", backend.draw), clocked("draw", backend.lay_out)
    climbs.climb = clocked("climb", kernel)
    clocked("all", run)(backend)
    draw, climb, whole = (spent[name] / PERMUTATIONS for name in ("draw", "climb", "all"))

    for index, name in enumerate(PARTS):
        setattr(climbs, name, counted(getattr(climbs, name), index))
    climbs.climb = counted(numba.njit(kernel.py_func, _nrt=False), -1, numba.njit)
    run(backend)
    shares = COUNTERS[:-1, 0] / COUNTERS[-1, 0]
    steps = COUNTERS[PARTS.index("update_sums"), 1] / PERMUTATIONS
    parts = {
        "Permuting and laying out": draw,
        "Line sums": climb * shares[:2].sum(),
        "Top-k": climb * shares[2:].sum(),
        "Starts and bookkeeping in the kernel": climb * (1 - shares.sum()),
        "Schedule, in Python": whole - draw - climb,
    }
    table("Part", "Share of a permutation", "ns a step")
    for name, spent_on_it in (*parts.items(), (f"All ({steps:,.0f} steps)", whole)):
        row(name, f"{spent_on_it / whole:.0%}", f"{spent_on_it / steps * 1e9:.0f}")
    pilot = backend.plan.search.pilot
    print(
        f"\nThe pilot is {pilot} more permutations: {pilot / (pilot + 999):.0%} of a B = 999 call."
    )


if __name__ == "__main__":
    main()
