"""Build GPGPU-Sim 4.2.0 as a library, from a copy of the user's checkout.

The copy is edited by the names of its functions, so none of its code stands here.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.harness import ROOT

HERE, WORK = Path(__file__).parent, ROOT / ".benchmarks" / "gpgpu-sim"
_HEADERS = "nvidia-cuda-runtime-cu11==11.8.89", "nvidia-cuda-nvcc-cu11==11.8.89"


def _first_in(function, code):
    """Put this code at the start of a function. Most of it returns, and so replaces the rest."""
    return rf"^\w[^\n;(]*\b{function}\([^;{{]*\{{", rf"\g<0> {code}"


def _before(pattern, code):
    return pattern, rf"{code} \g<0>"


_BY_REFERENCE = r"\boperand_info(?= dstInfo,\s+unsigned opType)", "const operand_info &"
_AS_AN_INTEGER_PRODUCT = (
    "case DP4A_OP: latency = int_latency[3], initiation_interval = int_init[3];"
    " op = INTP_OP; break;"
)
_EDITS = {
    "src/cuda-sim/instructions.cc": [
        _before(r"^void sign_extend\b(?=[^{]*;)", '#include "additions.h"\n'),
        # Instructions that it lacks, or gets wrong.
        _first_in("dp4a_impl", "return dot_product(pI, thread);"),
        _first_in("bfi_impl", "return insert_bits(pI, thread);"),
        _first_in("bfind_impl", "return find_top_bit(pI, thread);"),
        # The rest of this file's edits are for speed alone.
        _first_in("set_reg", "register_of(this, reg) = value.u64; return;"),
        _first_in("get_reg", "return read_register(this, reg);"),
        _first_in(
            "get_vector_operand_values", "return read_vector(this, op, ptx_regs, num_elements);"
        ),
        _BY_REFERENCE,
        (r"(?<=void shfl_impl)([^)]*)\bwarp_inst_t", r"\1const warp_inst_t &"),
        (r"\bpI->active\(offset\)", "voting_warp->active(offset)"),
        (r"(?<=% )pI->warp_size\(\)", "32"),
    ],
    "src/cuda-sim/ptx_sim.h": [_BY_REFERENCE],
    "src/cuda-sim/cuda-sim.cc": [
        _before(r"case SHFL_OP:", _AS_AN_INTEGER_PRODUCT),
        _first_in("ptx_exec_inst", "extern const warp_inst_t *voting_warp; voting_warp = &inst;"),
        (r"== VOTE_OP\b", "== -1"),
        (r"\bptx_file_line_stats_add_exec_count\b", "(void)"),
    ],
    # A vote's result goes on the scoreboard, so that the instructions that use it wait for it.
    "src/cuda-sim/opcodes.def": [(r'(?<="vote",)0', "1")],
    "src/cuda-sim/ptx.l": [(r"^dp4a\b", "dp[24]a"), (r"^\\\.hi\b", r"\g<0>|\\.shiftamt")],
    # These two come from the power model, which is left out.
    "src/gpgpu-sim/gpu-sim.cc": [
        (r"m_gpgpusim_wrapper->get_scaling_coeffs\(\)", "NULL"),
        (r"\bMAX(?=\(curr_time)", "std::max<time_t>"),
    ],
    "src/gpgpu-sim/scoreboard.cc": [
        _first_in(
            "checkCollision",
            "const auto held = [&](unsigned r) { return reg_table[wid].count(r) > 0; };"
            " return std::any_of(inst->out, inst->out + inst->outcount, held)"
            " || std::any_of(inst->in, inst->in + inst->incount, held)"
            " || held(inst->pred) || held(inst->ar1) || held(inst->ar2);",
        )
    ],
}


def build(checkout):
    """Make WORK/libsim.so, unless it is there. It needs g++, make, bison, flex and zlib."""
    if (WORK / "libsim.so").exists():
        return
    if not (checkout / "src" / "cuda-sim").is_dir():
        sys.exit(f"{checkout} is no checkout of GPGPU-Sim. Give the folder that holds its src/.")
    shutil.copytree(checkout, WORK / "sim", dirs_exist_ok=True, ignore=lambda *_: [".git"])
    for name, edits in _EDITS.items():
        text = (checkout / name).read_text()
        for pattern, replacement in edits:
            text, count = re.subn(pattern, replacement, text, flags=re.MULTILINE)
            if not count:
                sys.exit(f"{name} has nothing like {pattern}. Use GPGPU-Sim 4.2.0, at 667834c.")
        (WORK / "sim" / name).write_text(text)
    (WORK / "generated").mkdir(exist_ok=True)
    install = "-m", "pip", "install", "-qq", "--no-deps", "--upgrade", "--target", "cuda"
    subprocess.run([sys.executable, *install, *_HEADERS], cwd=WORK, check=True)
    make = "make", "-s", f"-j{os.cpu_count()}", "-f", HERE / "library.mk", f"OURS={HERE}"
    subprocess.run(make, cwd=WORK, check=True)
