"""Instructions in the inner loops, for processors that are not at hand.

python -m benchmarks.speed.instructions

Each kernel is compiled for generic vectors. LLVM then writes that code for each processor, and
the instructions of its busiest loop are counted. A count is no time.
"""

import os
import re

os.environ |= {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}

import numba
import numpy as np
from llvmlite import binding

from benchmarks.harness import row, table
from gpu_scan.backends.cpu import selection, simd
from gpu_scan.backends.cpu.updates import change_many_lines

TARGETS = {
    "64-bit ARM": ("aarch64-unknown-linux-gnu", "generic"),
    "AVX2": ("x86_64-unknown-linux-gnu", "haswell"),
}


def bracket(lines, sums, masks):
    return selection.bracket(simd.pointer(sums), len(sums), simd.pointer(masks))


def bracket_by_casting_bits(lines, sums, masks):
    inside = outside = simd.splat(0)
    for word in range(len(sums)):
        simd.keep_rolled()
        lanes = simd.load(simd.pointer(sums), word)
        inside = simd.choose(masks[word], simd.smaller(inside, lanes), inside)
        outside = simd.choose(masks[word], outside, simd.larger(outside, lanes))
    return simd.smallest(inside), simd.largest(outside)


def count(lines, sums, masks):
    return selection._count_above(simd.pointer(sums), len(sums), len(masks))


def count_by_taking_bits(lines, sums, masks):
    return selection._take_above(simd.pointer(sums), len(sums), len(masks), simd.pointer(masks))


def add(lines, sums, masks):
    out, bits = simd.pointer(sums), simd.as_pairs(simd.pointer(masks))
    old = simd.advance(bits, len(masks))
    change_many_lines(simd.pointer(lines), len(sums), out, out, len(masks), old, bits, out)


def longest_loop(ir_text, triple, cpu):
    """Of the loops that are one run of instructions."""
    module = binding.parse_assembly(re.sub(r"(?m)^target .*", "", ir_text))
    machine = binding.Target.from_triple(triple).create_target_machine(cpu=cpu, opt=3)
    module.triple, module.data_layout = triple, str(machine.target_data)
    parts = re.split(r"(?m)^(\.LBB\w+):", machine.emit_assembly(module))
    loops = []
    for label, block in zip(parts[1::2], parts[2::2], strict=True):
        code = re.findall(r"(?m)^\t([a-z].*)", block)
        loops += [n for n, line in enumerate(code, 1) if line.endswith(label)]
    return max(loops)


def main():
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    table("Instructions for 32 cells", *TARGETS)
    for name, function, cell in (
        ("The weakest member and the best outsider", bracket, np.int16),
        ("The same, as AVX-512 does it", bracket_by_casting_bits, np.int16),
        ("Count the sums above a threshold", count, np.int16),
        ("The same, as AVX-512 does it", count_by_taking_bits, np.int16),
        ("Take a line from the sums, in two-byte cells", add, np.int16),
        ("The same, in bytes", add, np.int8),
    ):
        compiled = numba.njit(function, _nrt=False)
        kinds = tuple(numba.typeof(np.zeros(1, kind)) for kind in (cell, np.int32, np.uint32))
        compiled.compile(kinds)
        row(name, *(longest_loop(compiled.inspect_llvm(kinds), *t) for t in TARGETS.values()))


if __name__ == "__main__":
    main()
