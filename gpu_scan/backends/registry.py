"""Turn the options `backend`, `n_jobs`, `batch` and `devices` into backends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, get_args

from gpu_scan._common import warn
from gpu_scan._types import BackendName
from gpu_scan.backends.arrays import ArrayBackend
from gpu_scan.backends.base import Backend
from gpu_scan.backends.cuda import devices as cuda
from gpu_scan.inputs import checks
from gpu_scan.inputs.machine import usable_cores
from gpu_scan.search.problem import SearchProblem

BACKENDS: tuple[BackendName, ...] = get_args(BackendName)


@dataclass(frozen=True)
class Hardware:
    """Where to compute. None of this changes an answer."""

    backend: BackendName
    threads: int
    batch: int | None
    devices: str | tuple[int, ...] | None

    @classmethod
    def checked(
        cls, *, backend: Any, n_jobs: Any = None, batch: Any = None, devices: Any = None
    ) -> "Hardware":
        backend = checks.choice("backend", backend, BACKENDS)
        if n_jobs is None or (isinstance(n_jobs, int) and n_jobs == -1):
            n_jobs = usable_cores()
        if devices is not None:
            if backend not in ("auto", "cupy"):
                raise ValueError(f"devices names GPUs, so it cannot go with backend={backend!r}.")
            backend, devices = "cupy", _checked_devices(devices)
        return cls(
            backend,
            checks.whole("n_jobs", n_jobs, 1, 4096, words="None, -1 or "),
            None if batch is None else checks.whole("batch", batch, words="None or "),
            devices,
        )

    def open(self, problem: SearchProblem) -> list[Backend]:
        """One backend for each thread: a GPU each, or the same host backend for all."""
        if self.backend in ("auto", "cupy"):
            try:
                cupy = cuda.load_cupy(advise=self.backend == "cupy")
                chosen = cuda.choose_devices(cupy, self.devices)
                return [cuda.open_backend(cupy, device, problem) for device in chosen]
            except (cuda.NoGPUError, cuda.BrokenGPUError) as error:
                if self.backend == "cupy":
                    raise
                if isinstance(error, cuda.BrokenGPUError):
                    warn(f"{error} This run uses the CPU.")
        return [host_backend(self.backend)(problem)] * self.threads


def _checked_devices(devices: Any) -> str | tuple[int, ...]:
    if isinstance(devices, str):
        return checks.choice("devices", devices, ("all",))
    listed = checks.as_list(devices)
    if not listed:
        raise ValueError("devices is empty. Give 'all', or a list of GPU numbers such as [0, 1].")
    return tuple(dict.fromkeys(checks.whole("Each of devices", number, 0) for number in listed))


def host_backend(name: str) -> Callable[[SearchProblem], Backend]:
    if name == "numpy":
        return ArrayBackend
    try:
        import numba

        if numba.config.DISABLE_JIT:
            raise ImportError("NUMBA_DISABLE_JIT is set")
    except (ImportError, OSError) as error:
        cause = f"Numba cannot be used ({cuda.describe(error)})"
        if name == "numba":
            raise ImportError(f"{cause}. Run pip install numba, or use backend='numpy'.") from error
        warn(f"{cause}, so the slower NumPy backend is used. Run pip install numba to mend this.")
        return ArrayBackend
    from gpu_scan.backends.cpu.backend import with_its_kernels

    return with_its_kernels
