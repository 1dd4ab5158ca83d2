"""The strict emulator finds no fault in the kernels, and finds each one that is put in."""

import numpy as np
import pytest

from gpu_scan.backends import probes
from gpu_scan.backends.cuda import backend as cuda
from gpu_scan.backends.cuda import launches
from gpu_scan.backends.cuda.devices import made_on
from gpu_scan.backends.cuda.geometry import Geometry
from gpu_scan.backends.cuda.source import draws_source, search_source
from gpu_scan.search.plan import make_plan
from gpu_scan.search.problem import SearchProblem
from tests.support.cuda import far_offsets

WARP, BLOCK, SPILLED = (70, 45), (2200, 40), (9800, 2)
"""Shapes whose teams are a warp, a block, and a block that works in global memory."""
RACE = "a data race|out of bounds"
"""A stale mask may send a load astray before the write that it races with is made."""


def sums_beyond_32_bits(make_backend):
    cells = np.full((300, 260), 32_000, np.int16)
    problem = SearchProblem(cells=cells, plan=make_plan(cells.shape, (290, 250), 1, 0), key=(0, 0))
    probes.check(make_backend, probes.observed, problem)


def in_bytes(make_backend):
    probes.check_search(make_backend, (150, 700), in_bytes=True)


def far_into_a_batch(make_backend):
    """Three words each way, so that even the masks' offsets pass 2**31."""
    _far(make_backend, (70, 66))


def far_spill(make_backend):
    _far(make_backend, SPILLED)


def _far(make_backend, shape):
    cupy = make_backend.keywords["cupy"]
    cupy.run_kernel = far_offsets.launch
    probes.check_search(make_backend, shape)


@pytest.fixture
def check(install_cupy, monkeypatch):
    # With few blocks, each takes several tasks or tiles, and so uses its memory again.
    monkeypatch.setattr(launches, "MOST_BLOCKS", 2)

    def run(subject, original="", mutant=""):
        cupy = install_cupy(strict=True)
        if mutant or original:
            # A broken kernel may use it as an index, and must stay where accesses are watched.
            cupy.poison = 0x5A
        cupy.edit_source = lambda source: source.replace(original, mutant)
        make_backend = made_on(cuda.KernelBackend, cupy, 0)
        return (
            subject(make_backend)
            if callable(subject)
            else probes.check_search(make_backend, subject)
        )

    return run


@pytest.mark.parametrize(
    "subject",
    [
        probes.check_draws,
        WARP,
        BLOCK,
        SPILLED,
        in_bytes,
        sums_beyond_32_bits,
        far_into_a_batch,
        far_spill,
    ],
)
def test_the_kernels_have_no_race_overflow_or_stray_access(check, subject):
    check(subject)


@pytest.mark.parametrize(
    ("subject", "original", "mutant", "symptom"),
    [
        (
            probes.check_draws,
            "atomicExch(&lists.head[base + partner], slot);",
            "lists.head[base + partner]; lists.head[base + partner] = slot;",
            RACE,
        ),
        (probes.check_draws, "__syncthreads();  // the lists are whole", "", f"{RACE}|never"),
        (WARP, "kept ? __ldcg(", "kept ? __ldg(", "read-only cache"),
        (SPILLED, "__launch_bounds__(THREADS,", "__launch_bounds__(128,", "launch bounds"),
        (far_into_a_batch, "(i64)b * batch.rows", "b * batch.rows", "overflow"),
        (WARP, "__syncthreads();  // the tile may be reused", "", RACE),
        (
            sums_beyond_32_bits,
            "i64 total = 0;\n  team",
            "int total = 0;\n  team",
            "differ|overflow",
        ),
        (SPILLED, "spill + (i64)blockIdx.x * WORKSPACE", "spill", RACE),
        ((300, 45), "team_sync();  // the members are written", "", RACE),
        (WARP, "__syncthreads();  // the tile is full", "", RACE),
        (WARP, "team_sync();  // the record is whole", "//", RACE),
        (WARP, " && tied_before < places", "", "differ"),
        (WARP, "tied & ((1u << lane_index()) - 1)", "tied >> lane_index() >> 1", "differ"),
        (WARP, "u32 tied = __ballot", "u32 tied = lane_index() == 3 ? 0 : __ballot", "diverged"),
        (WARP, "atomicAdd(tasks.finished, 1)", "(*tasks.finished)++", RACE),
        (BLOCK, "team_sync();  // nobody still reads the list\n", "", RACE),
        (probes.check_draws, "__syncthreads();  // the rows are written", "", RACE),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_a_broken_kernel_is_caught(check, subject, original, mutant, symptom):
    assert (draws_source() + search_source(Geometry.of(WARP))).count(original) == 1
    with pytest.raises((AssertionError, RuntimeError), match=symptom):
        check(subject, original, mutant)
