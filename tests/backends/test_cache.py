"""The cache of compiled kernels."""

import errno
import os

import numba
import pytest
from numba.core import caching

from gpu_scan.backends.cpu.jit import kernel


@pytest.fixture
def compile_afresh(tmp_path, monkeypatch):
    """Compiles or loads one small kernel as a new process would, and gives its cache hits."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def run():
        def double(x):
            return 2 * x

        compiled = kernel(double)
        assert compiled(21) == 42
        return sum(compiled.stats.cache_hits.values())

    return run


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_replaced(compile_afresh, tmp_path, pattern, kept):
    assert (compile_afresh(), compile_afresh()) == (0, 1)
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(path.read_bytes()[:kept])
    assert (compile_afresh(), compile_afresh()) == (0, 1)


def test_a_full_disk_only_costs_the_cache(compile_afresh, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr(os, "replace", full)
        assert (compile_afresh(), compile_afresh()) == (0, 0)
    assert (compile_afresh(), compile_afresh()) == (0, 1)


class ChangedCache(caching.FunctionCache):
    def load_overload(self, sig, target_context, more):
        raise AssertionError("it was built upon")


@pytest.mark.parametrize("successor", [None, object, ChangedCache])
def test_numbas_ordinary_cache_serves_if_its_private_one_changes(
    compile_afresh, monkeypatch, successor
):
    monkeypatch.delattr(caching, "FunctionCache")
    if successor:
        monkeypatch.setattr(caching, "FunctionCache", successor, raising=False)
    assert (compile_afresh(), compile_afresh()) == (0, 1)
