"""Checks against the real CuPy and NVRTC. All but the last two need no GPU."""

import ast
import functools
import importlib
import importlib.util
import inspect
import re
from argparse import Namespace

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.backends import messages
from gpu_scan.backends.cuda import launches
from gpu_scan.backends.cuda.devices import visible_gpus
from gpu_scan.backends.cuda.geometry import Geometry
from gpu_scan.backends.cuda.source import draws_source, search_source
from gpu_scan.backends.probes import check_draws
from gpu_scan.cli import benchmark, doctor
from tests.support.cuda import nvrtc
from tests.support.cuda.emulator import parameters
from tests.support.helpers import FOUR_SIZES, ROOT, assert_same_result
from tests.support.matrices import noise


@pytest.fixture
def real_cupy(require):
    require(importlib.util.find_spec("cupy"), 'CuPy: pip install ".[cuda-check]"')
    return importlib.import_module("cupy")


@pytest.mark.parametrize(
    ("major", "architecture", "shape"),
    [
        (12, 70, (200, 100)),
        (12, 90, (20_000, 500)),
        (12, 90, (20_000, 500, "bytes")),
        (13, 75, (2308, 63)),
        (13, 80, (20_000, 500, "bytes")),
        (13, 80, (200, 100)),
        (13, 80, (300, 300)),
        (13, 89, (200, 100)),
        (13, 120, (200, 100)),
    ],
)
def test_the_kernels_compile_with_no_spills_or_generic_loads(require, major, architecture, shape):
    require(nvrtc.library(major), f'NVRTC {major}: pip install ".[cuda-check]"')
    geometry = Geometry.of(shape[:2], "bytes" in shape)
    for source in draws_source(), search_source(geometry):
        compiled = nvrtc.compiled(source, major, architecture)
        assert compiled.registers.keys() == parameters(source).keys()
        assert (compiled.spilled_bytes, compiled.generic_loads) == (0, 0), compiled.log
        assert len(compiled.cubin) > 1000
        # NVRTC remarks on any architecture before sm_75, whatever the source.
        assert "warning" not in compiled.log.replace("warning: Architectures prior to", "")
    assert compiled.registers["climb"] <= (64 if geometry.teams > 1 else 80)
    assert re.findall(r"\.maxntid (\d+)", compiled.ptx) == [str(geometry.threads)]
    assert re.search(
        r"ld\.global\.nc\.v2" if geometry.in_bytes else r"ld\.global\.nc\.v4", compiled.ptx
    )


def signature_of(function):
    try:
        return inspect.signature(function)
    except ValueError:
        # Cython and ufuncs keep it in the docstring, perhaps with C types before the names.
        listed = re.match(r"[\w.]+\((.*?)\)( ->.*)?$", function.__doc__.split("\n")[0])[1]
        # A ufunc of two outputs lists them in brackets.
        listed = re.sub(r" ?\[, out.*?\]", "", listed)
        types = r"\b(?:str|unicode|tuple|bool|int|Py_ssize_t|intptr_t|size_t) (?=\w)"
        listed = re.sub(types, "", listed.replace("\\*", "*"))
        return inspect.signature(eval(f"lambda {listed}: None", {}))


@pytest.mark.filterwarnings("ignore:With 3 controls")
def test_every_name_and_signature_exists_in_the_real_cupy(real_cupy, install_cupy, monkeypatch):
    fake = install_cupy()
    monkeypatch.setattr(doctor, "TIMED_SHAPE", (8, 8))
    monkeypatch.setattr(benchmark, "TIMED_SECONDS", 0)
    monkeypatch.setattr(benchmark, "TIMED_BATCH", 3)
    monkeypatch.setattr(doctor, "check_against_numpy", check_draws)
    quick = {"sizes": FOUR_SIZES, "restarts": 1, "n_resamples": 19, "backend": "cupy"}
    assert doctor.run(Namespace(benchmark=False)) == 0
    fake.pool_limit = 2**25
    monkeypatch.setattr(launches, "WORK_PER_LAUNCH", 2**20)
    assert visible_gpus()
    gs.detect(fake.asarray(noise((6, 5))), **quick)
    for covariates in None, noise((6,)):
        gs.detect(
            noise((6, 5)),
            control_rows=[0, 1, 2],
            covariates=covariates,
            **quick | {"n_resamples": 20},
        )
    stack = fake.asarray(noise((2, 6, 5)) * 2.0**500)
    gs.calibrate((6, 5), **quick).pvalues(stack)
    gs.calibrate((6, 5), null="rademacher", **quick).pvalues(1.0 - 2 * (stack > 0))
    assert gs.scan(stack, FOUR_SIZES, alternative="two-sided").row_masks.ndim == 3
    for options in {}, {"permute": "flip-rows"}, {"control_rows": [0, 1]}:
        gs.null_matrices(stack[0], 2, **options)
    gs.episodes(noise((12, 5)), n_resamples=19, max_blocks=1, backend="cupy", rng=0)
    messages.sample(fake)
    fake.__version__ = "13.6.0"
    gs.calibrate((6, 5), **quick).pvalues(fake.asarray(noise((2, 6, 5)).astype(np.float32)))
    fake.from_dlpack(Namespace(__dlpack__=lambda: np.zeros(1)))
    monkeypatch.undo()

    for name, positional, keywords in sorted(fake.calls, key=str):
        real = functools.reduce(getattr, name.split("."), real_cupy)
        if positional is not None:
            signature_of(real).bind(*[None] * positional, **dict.fromkeys(keywords))
    # No name in the source may have slipped past the recording.
    written = {
        node.attr
        for path in (ROOT / "gpu_scan").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and ast.unparse(node.value).split(".")[-1] in ("xp", "cupy", "runtime")
    }
    assert len(written) > 20
    assert written <= {part for name, _, _ in fake.calls for part in name.split(".")}


@pytest.mark.gpu
@pytest.mark.filterwarnings("ignore:(?!.*self-check):gpu_scan.ScanWarning")
@pytest.mark.parametrize("shape", [(3000, 150), (20_000, 500)])
def test_on_hardware_the_long_axes_equal_the_cpu(real_cupy, shape):
    options = {"sizes": "fast", "n_resamples": 39, "rng": 0}
    assert_same_result(*(gs.detect(noise(shape), backend=b, **options) for b in ("cupy", "numba")))


@pytest.mark.gpu
@pytest.mark.filterwarnings("ignore:(?!.*self-check):gpu_scan.ScanWarning")
@pytest.mark.parametrize("shape", [(200, 100), (63, 2308)])
@pytest.mark.parametrize("null", benchmark.NULLS)
def test_on_hardware_the_kernels_are_used_and_equal_the_cpu(real_cupy, null, shape):
    X, options = benchmark.example(null, shape)
    options |= {"n_resamples": 199, "rng": 0}
    result = gs.detect(real_cupy.asarray(X), backend="cupy", devices="all", **options)
    assert_same_result(result, gs.detect(X, backend="numba", **options))
