"""The code that NVRTC generates, on the PTX runner."""

import functools

import numpy as np
import pytest

from gpu_scan.backends import probes
from gpu_scan.backends.cuda.backend import KernelBackend
from gpu_scan.backends.cuda.geometry import MOST_IN_A_GROUP, Geometry
from gpu_scan.backends.cuda.source import draws_source, search_source
from gpu_scan.cli.benchmark import noise_problem
from tests.support.cuda import nvrtc
from tests.support.cuda.emulator import parameters
from tests.support.cuda.fake_cupy import FakeCupy
from tests.support.ptx import profile
from tests.support.ptx.parse import UnknownInstructionError, kernel_in
from tests.support.ptx.runner import Runner

REGISTERS, WARP, BLOCK, BYTES, SPILLED = (200, 100), (300, 45), (2200, 40), (150, 2200), (9800, 6)
"""Shapes for each way to rank the sums, to hold the cells, and to hold a team's work."""


@pytest.fixture(autouse=True)
def compilers(install_cupy, require):
    require(nvrtc.library(13), 'NVRTC 13: pip install ".[cuda-check]"')


def backends(runner, original="", mutant=""):
    cupy = FakeCupy()
    cupy.run_kernel, cupy.edit_source = runner, lambda source: source.replace(original, mutant)
    return functools.partial(KernelBackend, cupy=cupy, device=0, most_blocks=1 + runner.backwards)


def check_search(shape, runner, *edit):
    probes.check_search(backends(runner, *edit), shape, in_bytes=shape == BYTES)


@pytest.mark.parametrize("architecture", [75, 80])
@pytest.mark.parametrize("shape", [REGISTERS, WARP, BLOCK, BYTES, SPILLED], ids=str)
def test_the_search_equals_numpy_in_both_orders(shape, architecture):
    for backwards in False, True:
        check_search(shape, runner := Runner(architecture, backwards=backwards))
        assert {launch.name for launch in runner.launches} == {"lay_out", "climb", "pick_winners"}


@pytest.mark.parametrize("architecture", [75, 80])
def test_every_draw_equals_numpy_in_both_orders(architecture):
    for backwards in False, True:
        probes.check_draws(backends(runner := Runner(architecture, backwards=backwards)))
        assert {launch.name for launch in runner.launches} == set(parameters(draws_source()))


def test_the_additions_for_the_oldest_devices(require):
    require(nvrtc.library(12), 'NVRTC 12: pip install ".[cuda-check]"')
    for shape in REGISTERS, BYTES:
        check_search(shape, Runner(60, major=12))


def test_a_batch_of_more_than_one_group_of_matrices():
    problem = noise_problem(REGISTERS, [(3, 3), (3, 4), (20, 9)])
    launches = profile.launches_for(problem, MOST_IN_A_GROUP + 3)
    assert all(launch.arguments[5][-1] == 0 for launch in launches if launch.name == "climb")


@pytest.mark.parametrize(
    ("shape", "original", "mutant"),
    [
        (REGISTERS, "own[word] >= threshold", "own[word] > threshold"),
        (BLOCK, "sum >= threshold", "sum > threshold"),
        (BLOCK, "list[i] >= threshold", "list[i] > threshold"),
        (REGISTERS, "tied_before < places", "tied_before <= places"),
        (REGISTERS, "team_sync();  // the keys are written", ""),
        (WARP, "team_sync();  // the record is whole", "//"),
        (BLOCK, "team_sync();  // the lines are listed", ""),
        (BYTES, "(sign & 255u) << 8 * j", "(sign & 127u) << 8 * j"),
        (BLOCK, "atomicExch(tasks.finished, 0)", "atomicExch(tasks.finished, 1)"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else None,
)
def test_a_broken_kernel_is_caught(shape, original, mutant):
    assert search_source(Geometry.of(shape)).count(original) == 1
    with pytest.raises((AssertionError, RuntimeError), match=r"differ|OUT_OF_BOUNDS|ENDLESS"):
        for backwards in False, True:
            check_search(
                shape, Runner(backwards=backwards, most_instructions=10**7), original, mutant
            )


@pytest.mark.parametrize("line", ["fma.rn.f32 %r1, %r1, %r1, %r1", "ld.u32 %r1, [%rd1]"])
def test_an_unknown_instruction_is_named(line):
    with pytest.raises(UnknownInstructionError, match=line.split()[0]):
        kernel_in(f".entry own()\n{{\n{line};\nret;\n}}", "own")


def test_the_counts_of_a_kernel_that_can_be_counted_by_hand():
    source = 'extern "C" __global__ void own(int* out) { out[2 * threadIdx.x] = threadIdx.x; }'
    runner, out = Runner(), np.zeros(128, np.int32)
    runner(source, "own", (3,), (64,), (out,), 0)
    np.testing.assert_array_equal(out[::2], np.arange(64))
    warps, lines = 3 * 2, len(runner.launches[0].lines)
    assert profile.by_kernel(runner.launches)["own"].tolist() == [warps * lines, warps * 256]
    with pytest.raises(AssertionError, match="OUT_OF_BOUNDS at `st"):
        runner(source, "own", (1,), (96,), (out,), 0)
