"""Each null's kernels: their answers, and what a batch of them costs."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gpu_scan.api.find_blocks import with_defaults
from gpu_scan.backends import probes
from gpu_scan.backends.cuda import launches
from gpu_scan.backends.cuda.backend import KernelBackend
from gpu_scan.backends.cuda.devices import made_on
from gpu_scan.backends.cuda.on_device import DeviceArrayBackend
from gpu_scan.cli.benchmark import CALIBRATION, NULLS, example, noise_problem
from gpu_scan.engine.prepared import prepare
from gpu_scan.engine.settings import Settings
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.checks import MAX_CELLS
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.shuffle import Shuffle
from gpu_scan.nulls.table import null_for
from gpu_scan.procedures.resolve import procedure_for
from gpu_scan.search.plan import make_plan
from tests.support.cuda import counts
from tests.support.cuda.checks import assert_detect_matches_numpy
from tests.support.cuda.fake_cupy import FakeCupy
from tests.support.matrices import noise

DRAWN_BY = {
    "margins": {"walk", "unpack"},
    "flips": {"choose_signs", "flipped_means", "flip"},
    "controls": {"link_partners", "choose_cases", "gather_cases"},
    "fast": {"choose_offsets", "rotate"},
    "normal calibration": {"sample"},
}
SEARCHED_BY = {"lay_out", "climb", "pick_winners"}


def kernels_of(null):
    return DRAWN_BY.get(null.split(",")[0], {"link_partners", "deal"})


@pytest.mark.filterwarnings("ignore:(?!.*self-check):gpu_scan.ScanWarning")
@pytest.mark.parametrize("null", NULLS)
def test_a_whole_test_equals_numpy(install_cupy, null):
    cupy, (X, options) = install_cupy(), example(null, (32, 32) if null == "fast" else (12, 9))
    assert_detect_matches_numpy(X, n_resamples=19, **options)
    assert {launch.name for launch in cupy.launches} - SEARCHED_BY == kernels_of(null)


@st.composite
def problems(draw):
    """Either orientation, with gaps, ties, strata of unlike sizes, and ragged or whole words."""
    kind = draw(st.sampled_from(["flips", "controls", "margins", "rotations"]))
    generator = np.random.default_rng(draw(st.integers(0, 2**32)))
    lengths = [96, 97, 130] if kind == "rotations" else [4, 7, 32, 33, 70]
    shape = draw(st.sampled_from(lengths)), draw(st.sampled_from(lengths))
    values = generator.integers(0, 2 if kind == "margins" else 50, shape).astype(float)
    if kind != "rotations" and draw(st.booleans()):
        values[generator.random(shape) < 0.1] = np.nan
    strata = {
        name: (0, 0, *generator.integers(0, draw(st.integers(1, 3)), length - 2).tolist())
        for name, length in zip(("row_strata", "column_strata"), shape, strict=True)
    }
    axis = draw(st.integers(0, 1))
    name, samples = list(strata)[axis], ("rows", "columns")[axis]
    options = {
        "margins": {"permute": "margins", **strata},
        "rotations": {"permute": draw(st.sampled_from(["all", samples])), **strata},
        "flips": {"permute": f"flip-{samples}", "decorrelate": True, name: strata[name]},
        "controls": {
            f"control_{samples}": tuple(i % 3 == 0 for i in range(shape[axis])),
            name: strata[name],
        },
    }[kind]
    null = null_for(Options(**options))
    searched = tuple(map(len, null.searched_lines(shape)))
    plan = make_plan(searched, "fast" if kind == "rotations" else (1, 1))
    seed = draw(st.integers(0, 2**64 - 1))
    problem = prepare(Matrix(values), Settings(null=null, plan=plan, seed=seed))
    return problem.problem()


@settings(max_examples=60, suppress_health_check=list(HealthCheck))
@given(problems(), st.sampled_from([1, 2**34]))
def test_each_view_equals_numpy_with_no_race(install_cupy, monkeypatch, problem, work):
    monkeypatch.setattr(launches, "WORK_PER_LAUNCH", work)
    monkeypatch.setattr(launches, "MOST_BLOCKS", 2)
    probes.check(made_on(KernelBackend, install_cupy(strict=True), 0), probes.drawn, problem)


@pytest.mark.parametrize("null", ["flips, two views", "controls, two views"])
def test_both_views_share_one_draw_but_only_of_the_same_matrices(install_cupy, null):
    cupy, problem = install_cupy(), noise_problem((12, 9), null=null)
    probes.check(made_on(KernelBackend, cupy, 0), probes.drawn, problem)
    assert sum(launch.name.startswith("choose") for launch in cupy.launches) == 1

    def second_view_of_other_matrices(backend):
        backend.draw(backend.xp.arange(1, 4))
        return [backend.to_host(backend.draw(backend.xp.arange(7, 10), 1))]

    probes.check(made_on(KernelBackend, cupy, 0), second_view_of_other_matrices, problem)


@pytest.mark.parametrize("null", counts.EVERY_NULL)
def test_a_full_batch_is_at_most_40_launches_and_3_waits(null):
    launched, waits = counts.batch_counts(null, 4096)
    assert 10 < launched <= 40
    assert 1 <= waits <= 3


@pytest.mark.parametrize("null", counts.EVERY_NULL)
def test_a_batch_stays_within_its_budget(null):
    for shape in counts.SHAPE, (400, 4), (6, 300):
        assert 0.5 < counts.share_of_budget(noise_problem(shape, null=null), KernelBackend, 50) <= 1
        problem = noise_problem(shape, (2, 2), null)
        problem = replace(problem, plan=make_plan(shape, (2, 2), 1))
        assert counts.share_of_budget(problem, DeviceArrayBackend, 4) <= 1


@pytest.mark.parametrize("design", ["subjects", "covariates", "listed"])
def test_a_studys_batch_is_not_worked_through_matrix_by_matrix(design):
    samples = 14 if design == "listed" else 60
    more = {"subjects": np.arange(samples) // 2, "covariates": np.arange(samples) % 7 / 2}
    options = {"control_rows": np.arange(samples) >= samples // 2, "n_resamples": 9999, "rng": 0}
    options |= {design: more[design]} if design in more else {}
    procedure = procedure_for(noise((samples, 40)), with_defaults(options))
    problem = prepare(procedure.matrix, procedure.settings).problem()
    few, many = (counts.batch_counts(design, matrices, problem) for matrices in (128, 2048))
    # A shuffle in array code follows chains, whose longest grows as the log of their number.
    assert many[0] <= 1.5 * few[0] and many[1] <= 2 * few[1] < 200


def test_a_null_with_no_kernel_is_budgeted_for_its_array_code(install_cupy, monkeypatch):
    monkeypatch.setattr(Shuffle, "kernel", None)
    assert 0.5 < counts.share_of_budget(noise_problem((32, 64), (2, 64)), KernelBackend, 4) <= 1


@pytest.mark.parametrize("null", counts.EVERY_NULL)
def test_the_self_check_runs_only_what_the_call_will(install_cupy, null):
    cupy = counts.first_self_check(null)
    crowded = noise_problem(counts.SHAPE, null=null).plan.restarts.max() > 4
    search = SEARCHED_BY if crowded else SEARCHED_BY - {"pick_winners"}
    assert {launch.name for launch in cupy.launches} == kernels_of(null) | search
    assert counts.operations(cupy) <= 200


def test_no_draw_is_launched_on_more_cells_than_an_int_can_count():
    cupy, sizes = FakeCupy(free_bytes=2**40, dry=True), []
    cupy.run_kernel = lambda *launch, **_: sizes.append(launch[4][0].size) or (0, 0)
    problem = noise_problem((1000, 1000), (1, 1), CALIBRATION)
    # The batch's arrays are never written, so they take no memory.
    with closing(KernelBackend(problem, cupy, 0)) as backend:
        backend.draw(cupy.arange(1100))
    assert max(sizes) <= MAX_CELLS < sum(sizes)
