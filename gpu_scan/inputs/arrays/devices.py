"""Work on one GPU without touching any other."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from gpu_scan._common import T


def real_cupy() -> Any:
    """Import CuPy. An empty folder of that name, which an uninstall can leave, does not count."""
    import cupy

    if not hasattr(cupy, "cuda"):
        raise ModuleNotFoundError(name="cupy")
    return cupy


def on_device(cupy: Any, device: int, function: Callable[[], T]) -> T:
    """Run it in a thread that knows only this device.

    Leaving `with Device(...)` selects the previous device, which makes a context on GPU 0. So do
    `from_dlpack` and `ndarray.get`, which use it themselves.
    """

    def selected() -> T:
        cupy.cuda.Device(device).use()
        return function()

    pool = ThreadPoolExecutor(1, thread_name_prefix="gpu_scan")
    try:
        return pool.submit(selected).result()
    finally:
        pool.shutdown(wait=False)


def as_cupy(cupy: Any, device: int, X: Any) -> Any:
    """View a CUDA array of any library as a CuPy array. Call it in `on_device`."""
    # The caller may have filled it on a stream that this thread does not wait for.
    cupy.cuda.Device(device).synchronize()
    if str(getattr(X, "dtype", "")) == "bfloat16":
        # CuPy 13 refuses the type, and NumPy lacks it.
        X = X.astype("float32")
    return X if isinstance(X, cupy.ndarray) else cupy.from_dlpack(X)
