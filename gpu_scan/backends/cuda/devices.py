"""Find CuPy and its devices, and trust a device only after it has agreed with NumPy."""

import functools
from collections.abc import Callable
from typing import Any

from gpu_scan._common import warn
from gpu_scan.backends.base import Backend
from gpu_scan.backends.cuda.backend import DeviceArrayBackend, KernelBackend, OnDevice
from gpu_scan.backends.probes import check_against_numpy
from gpu_scan.search.problem import Problem

_INSTALL = (
    'In your clone of gpu_scan, run pip install ".[cuda12]" or pip install ".[cuda13]", '
    "to match the CUDA version that nvidia-smi shows"
)


class NoGPUError(RuntimeError):
    """CuPy, the driver or a device is missing."""


class BrokenGPUError(RuntimeError):
    """There is a device, but nothing runs correctly on it."""


def load_cupy() -> Any:
    """CuPy, once it is known to see at least one device."""
    try:
        import cupy
    except (ImportError, OSError) as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        cause = "is not installed" if absent else f"cannot be imported ({describe(error)})"
        raise NoGPUError(f"backend='cupy' needs CuPy, which {cause}. {_INSTALL}.") from None
    try:
        if cupy.cuda.runtime.getDeviceCount():
            return cupy
        cause = "no device is visible"
    except RuntimeError as error:
        cause = describe(error)
    raise NoGPUError(
        f"backend='cupy' found CuPy but no working NVIDIA driver and GPU ({cause}). Install or "
        "update the NVIDIA driver and check CUDA_VISIBLE_DEVICES, or use backend='auto'."
    )


def choose_devices(cupy: Any, devices: str | tuple[int, ...] | None) -> list[int]:
    count = cupy.cuda.runtime.getDeviceCount()
    if devices is None:
        return [cupy.cuda.runtime.getDevice()]
    if isinstance(devices, str):
        return list(range(count))
    if max(devices) >= count:
        raise ValueError(
            f"devices names GPU {max(devices)}, but only {list(range(count))} can be seen. "
            "Check CUDA_VISIBLE_DEVICES, or use devices='all'."
        )
    return list(devices)


def describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


@functools.cache
def fault_of(kind: type[OnDevice], cupy: Any, device: int) -> str | None:
    """Why this kind of backend cannot be used on the device, or None if it can."""
    try:
        check_against_numpy(functools.partial(kind, cupy=cupy, device=device))
    except MemoryError:
        # A full device is not a faulty one, so this is not remembered.
        raise BrokenGPUError(
            f"GPU {device} has no free memory. Free some, or use backend='numba'."
        ) from None
    except Exception as error:
        return describe(error)
    return None


def trusted_backend(cupy: Any, device: int) -> Callable[[Problem], Backend]:
    kernel_fault = fault_of(KernelBackend, cupy, device)
    if kernel_fault is None:
        return functools.partial(KernelBackend, cupy=cupy, device=device)
    if array_fault := fault_of(DeviceArrayBackend, cupy, device):
        raise BrokenGPUError(
            f"GPU {device} failed its self-check, with the kernels ({kernel_fault}) and without "
            f"them ({array_fault}). {_INSTALL}; then run gpu-scan doctor."
        )
    warn(
        f"The CUDA kernels failed their self-check on GPU {device} ({kernel_fault}), so CuPy's "
        "array operations are used: the same answer, more slowly. Please report this with the "
        "output of gpu-scan doctor."
    )
    return functools.partial(DeviceArrayBackend, cupy=cupy, device=device)
