"""Checks against the real CuPy and NVRTC. All but the last need no GPU."""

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
from gpu_scan.backends.cuda.source import OPTIONS, kernel_source
from gpu_scan.cli import doctor
from tests.cuda.emulator import parameters
from tests.helpers import FOUR_SIZES, ROOT, assert_same_result, noise


@pytest.fixture
def real_cupy(require):
    require(importlib.util.find_spec("cupy"), 'CuPy: pip install ".[cuda-check]"')
    return importlib.import_module("cupy")


@pytest.mark.parametrize("architecture", [75, 80, 89, 90, 120])
def test_the_kernels_compile_without_spills(real_cupy, architecture):
    nvrtc = real_cupy.cuda.nvrtc
    program = nvrtc.createProgram(kernel_source(), "kernels.cu", [], [])
    options = [f"-arch=sm_{architecture}", *OPTIONS, "-ftz=true", "--ptxas-options=-v"]
    if nvrtc.getVersion() >= (12, 9):
        # A compilation served from NVRTC's cache has no log.
        options.append("--no-cache")
    nvrtc.compileProgram(program, options)
    log = nvrtc.getProgramLog(program)
    assert len(nvrtc.getCUBIN(program)) > 1000
    usage = re.findall(
        r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads", log
    )
    assert usage == [("0", "0", "0")] * len(parameters(kernel_source())), log
    assert "warning" not in log


def signature_of(function):
    try:
        return inspect.signature(function)
    except ValueError:
        # Cython and ufuncs keep it in the docstring, perhaps with C types before the names.
        listed = re.match(r"[\w.]+\((.*?)\)( ->.*)?$", function.__doc__.split("\n")[0])[1]
        listed = re.sub(r"\b(?:str|tuple|bool|int) (?=\w)", "", listed.replace("\\*", "*"))
        return inspect.signature(eval(f"lambda {listed}: None", {}))


def test_every_name_and_signature_exists_in_the_real_cupy(real_cupy, install_cupy, monkeypatch):
    fake = install_cupy()
    monkeypatch.setattr(doctor, "TIMED_SHAPE", (8, 8))
    monkeypatch.setattr(doctor, "TIMED_SECONDS", 0)
    quick = {"sizes": FOUR_SIZES, "restarts": 1, "n_resamples": 19, "backend": "cupy"}
    assert doctor.run(Namespace()) == 0
    fake.pool_limit = 2**25
    gs.detect(fake.asarray(noise((6, 5))), **quick)
    gs.calibrate((6, 5), **quick)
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
@pytest.mark.parametrize("shape", [(200, 100), (63, 2308)])
def test_on_hardware_the_kernels_are_used_and_equal_the_cpu(real_cupy, shape):
    X = noise(shape)
    result = gs.detect(real_cupy.asarray(X), backend="cupy", devices="all", n_resamples=199, rng=0)
    assert_same_result(result, gs.detect(X, backend="numba", n_resamples=199, rng=0))
