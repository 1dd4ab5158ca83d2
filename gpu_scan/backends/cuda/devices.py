"""Find CuPy and its devices, and trust a device only after it has agreed with NumPy."""

import functools
import re
from collections.abc import Callable
from typing import Any

from gpu_scan._common import warn
from gpu_scan.backends import messages, probes
from gpu_scan.backends.base import Backend
from gpu_scan.backends.cuda import install
from gpu_scan.backends.cuda.backend import KernelBackend
from gpu_scan.backends.cuda.geometry import FEW_RESTARTS, Geometry
from gpu_scan.backends.cuda.on_device import DeviceArrayBackend, OnDevice
from gpu_scan.inputs.arrays.devices import on_device, real_cupy
from gpu_scan.search.problem import ArrayCode, SearchProblem

_BUSY = re.compile(
    r"MemoryError|MemoryAllocation|OUT_OF_MEMORY|ALLOC_FAILED|CUBLAS_STATUS_NOT_INITIALIZED"
    r"|DEVICES?_?UNAVAILABLE|ALREADY_?IN_?USE|LAUNCH_?TIMEOUT|NOT_?READY|MPS_?MAX",
    re.IGNORECASE,
)
_SHAPE_FOR_ARRAY_CODE = (37, 45)

_verdicts: dict[tuple[Any, ...], str | None] = {}


class NoGPUError(RuntimeError):
    """CuPy, the driver or a device is missing."""


class BrokenGPUError(RuntimeError):
    """There is a device, but it is busy, or nothing runs correctly on it."""


def load_cupy(*, advise: bool = True) -> Any:
    """CuPy, once it is known to see at least one device. Advice takes a moment to work out."""
    advice = install.advice if advise else str
    try:
        cupy = real_cupy()
    except (ImportError, OSError) as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        cause = "is not installed" if absent else f"cannot be imported ({describe(error)})"
        raise NoGPUError(f"backend='cupy' needs CuPy, which {cause}. {advice()}") from None
    try:
        if cupy.cuda.runtime.getDeviceCount():
            return cupy
        cause = "no device is visible"
    except RuntimeError as error:
        cause = describe(error)
    raise NoGPUError(
        f"backend='cupy' found CuPy but no working NVIDIA driver and GPU ({cause}). Install or "
        "update the NVIDIA driver and check CUDA_VISIBLE_DEVICES, or use backend='auto'."
        + (f" {advice()}" if advise and install.oldest_device() else "")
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


def visible_gpus() -> tuple[str, list[str]] | None:
    """The bus IDs of the current GPU and of all that can be seen. It makes no context."""
    try:
        runtime = load_cupy(advise=False).cuda.runtime
    except NoGPUError:
        return None
    seen = [runtime.deviceGetPCIBusId(device) for device in range(runtime.getDeviceCount())]
    return seen[runtime.getDevice()], seen


def describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


def open_backend(cupy: Any, device: int, problem: SearchProblem) -> Backend:
    """The kernels, if those for this problem pass their check; or else CuPy's array operations."""
    check_array_code(
        cupy, device, *problem.array_code, *[messages.sample] * bool(problem.plan.passing)
    )
    kind: type[OnDevice] = KernelBackend
    if kernel_fault := _self_check(cupy, device, kind, problem):
        kind = DeviceArrayBackend
        if array_fault := _self_check(cupy, device, kind, problem):
            raise BrokenGPUError(
                f"GPU {device} failed its self-check, with the kernels ({kernel_fault}) and "
                f"without them ({array_fault}). {install.advice()} Then run gpu-scan doctor."
            )
        warn(
            f"The CUDA kernels failed their self-check on GPU {device} ({kernel_fault}), so CuPy's "
            "array operations are used: the same answer, more slowly. Please report this with the "
            "output of gpu-scan doctor."
        )

    def opened() -> Backend:
        backend = kind(problem, cupy, device)
        # Other threads will read its arrays, perhaps on their own streams.
        backend.synchronize()
        return backend

    try:
        return on_device(cupy, device, opened)
    except Exception as error:
        _raise_if_busy(device, error)
        raise


def check_array_code(cupy: Any, device: int, *samples: ArrayCode) -> None:
    """Raise unless each sample gives NumPy's answers. No other code on a GPU could stand in."""
    for sample in samples:
        if (key := (cupy, device, sample)) not in _verdicts:
            check = functools.partial(probes.check_array_code, cupy, sample)
            _verdicts[key] = _fault_in(cupy, device, check)
        if _verdicts[key]:
            raise BrokenGPUError(
                f"GPU {device} failed its self-check, in CuPy's own operations ({_verdicts[key]}). "
                f"{install.advice()} Then run gpu-scan doctor, or move X to the host and use "
                "backend='numba'."
            )


def made_on(kind: type[OnDevice], cupy: Any, device: int) -> Callable[[SearchProblem], Backend]:
    return functools.partial(kind, cupy=cupy, device=device)


def _self_check(cupy: Any, device: int, kind: type[OnDevice], problem: SearchProblem) -> str | None:
    """What is wrong with the draw and the search that this problem needs. Each is tried once."""
    make_backend, plan = made_on(kind, cupy, device), problem.plan
    if kind is KernelBackend:
        # With one block, even a probe's few tasks are handed out by the counter.
        make_backend = functools.partial(KernelBackend, cupy=cupy, device=device, most_blocks=1)
    # Array code is the same for every shape.
    shape = plan.shape if kind is KernelBackend else _SHAPE_FOR_ARRAY_CODE
    geometry, many = Geometry.of(shape, problem.in_bytes), FEW_RESTARTS + 1
    # Many restarts bring in one more kernel, so their check stands for that of few as well.
    has_verdict = (cupy, device, kind, (geometry, many)) in _verdicts
    restarts = many if has_verdict or plan.restarts.max() >= many else FEW_RESTARTS
    checks: dict[Any, Callable[[], None]] = {
        (geometry, restarts): lambda: probes.check_search(
            make_backend, shape, restarts, problem.in_bytes
        )
    }
    if null := problem.null:
        checks[null.kernel] = lambda: probes.check_draws(make_backend, null.kernel)
    for subject, check in checks.items():
        key = cupy, device, kind, subject
        if key not in _verdicts:
            _verdicts[key] = _fault_in(cupy, device, check)
        if _verdicts[key]:
            return _verdicts[key]
    return None


def _fault_in(cupy: Any, device: int, check: Callable[[], None]) -> str | None:
    try:
        on_device(cupy, device, check)
    except Exception as error:
        _raise_if_busy(device, error)
        return describe(error)
    return None


def _raise_if_busy(device: int, error: Exception) -> None:
    """A busy device is not a faulty one, so this is never remembered."""
    if _BUSY.search(describe(error)):
        raise BrokenGPUError(
            f"GPU {device} is busy or has no free memory ({describe(error)}). Try again when it is "
            "free, choose another with devices=, or use backend='numba'."
        ) from None
