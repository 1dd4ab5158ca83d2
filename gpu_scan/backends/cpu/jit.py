"""How kernels are compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from inspect import signature
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event

from gpu_scan.search import philox

# Kernels allocate nothing, so Numba's reference counting would be pure overhead.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_CACHE_METHODS = {
    "load_overload": ["sig", "target_context"],
    "save_overload": ["sig", "data"],
    "flush": [],
}


class CompileNotice(event.Listener):
    """Explains the wait, once, if a kernel is not in the cache."""

    said = False
    """In this process."""

    def on_start(self, _: Any) -> None:
        if not self.said:
            CompileNotice.said = True
            print("gpu_scan: compiling the CPU kernels for first use (up to 10 s)", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        pass


def _source_digest() -> str:
    sources = [file for file in files(__package__).iterdir() if file.name.endswith(".py")]
    text = b"".join(file.read_bytes() for file in sorted(sources, key=lambda file: file.name))
    return hashlib.sha256(text + Path(philox.__file__).read_bytes()).hexdigest()[:12]


_DIGEST = _source_digest()


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return njit(function, no_cpython_wrapper=True, **_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    return njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


def spliced(function: Callable[..., Any]) -> Any:
    """Pasted into its callers before they are typed, and never compiled alone."""
    return njit(function, inline="always", **_OPTIONS)


def _forgiving_cache(function: Callable[..., Any]) -> Any:
    """The cache only saves time, so no fault in it may end a run.

    This builds on Numba's private names, and raises if they have changed.
    """
    from numba.core.caching import FunctionCache

    for name, parameters in _CACHE_METHODS.items():
        if list(signature(getattr(FunctionCache, name)).parameters)[1:] != parameters:
            raise TypeError(f"FunctionCache.{name} has changed")

    class ForgivingCache(FunctionCache):
        def load_overload(self, sig: Any, target_context: Any) -> Any:
            try:
                return super().load_overload(sig, target_context)
            except Exception:
                # A damaged pickle can raise anything. An empty index lets the next save replace it.
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, sig: Any, data: Any) -> None:
            with suppress(Exception):
                super().save_overload(sig, data)

    return ForgivingCache(function)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It is cached on disk wherever a folder can be written."""
    # Numba watches only the kernel's own file; the digest makes it notice its helpers' too.
    function.__qualname__ += f"_{_DIGEST}"
    compiled = njit(function, **_OPTIONS)
    with suppress(ImportError, AttributeError, TypeError, RuntimeError):
        if hasattr(compiled, "_cache"):
            compiled._cache = _forgiving_cache(function)
            return compiled
    # Numba raises this if no folder can be written.
    with suppress(RuntimeError):
        return njit(function, cache=True, **_OPTIONS)
    return compiled
