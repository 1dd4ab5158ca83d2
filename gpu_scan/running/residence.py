"""Where a caller's array lies, so that the work and its outputs can stay there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_scan._common import Array, T
from gpu_scan.backends.registry import Hardware
from gpu_scan.inputs.arrays.devices import as_cupy, on_device
from gpu_scan.inputs.arrays.libraries import cuda_device_of, import_cupy, plain_tensor


@dataclass(frozen=True)
class Residence:
    device: int | None = None
    """None is the host."""

    @classmethod
    def of(cls, X: Any) -> "Residence":
        return cls(cuda_device_of(X))

    @property
    def on_a_device(self) -> bool:
        return self.device is not None

    @property
    def xp(self) -> Any:
        return import_cupy() if self.on_a_device else np

    def run(self, function: Callable[[], T]) -> T:
        """Run it where the array lies, and wait, as the caller's stream may not wait for ours."""
        if (device := self.device) is None:
            return function()

        def finished() -> T:
            outcome = function()
            self.xp.cuda.Device(device).synchronize()
            return outcome

        return on_device(self.xp, device, finished)

    def adopted(self, X: Any) -> Any:
        """View a CUDA array of any library as a CuPy array. One on the host passes through."""
        if self.device is None:
            return X
        device, X = self.device, plain_tensor(X)
        array = self.run(lambda: as_cupy(self.xp, device, X))
        if array.dtype.kind == "c":
            raise ValueError("X holds complex values. Pass X.real or abs(X).")
        return array

    def hardware_for(self, hardware: Hardware, client: Any) -> Hardware:
        """Choose the array's own GPU, unless the caller asked for a CPU backend."""
        if self.device is None:
            return hardware
        if client is not None or hardware.devices not in (None, "all", (self.device,)):
            raise ValueError(
                f"The stack is on GPU {self.device}, and is searched there. Leave out client and "
                "devices, or move it to the host first."
            )
        on_a_cpu = hardware.backend not in ("auto", "cupy")
        return hardware if on_a_cpu else replace(hardware, backend="cupy", devices=(self.device,))

    def joined(self, arrays: Sequence[Array]) -> Array:
        if isinstance(arrays[0], np.ndarray):
            return np.concatenate(arrays)
        return self.run(lambda: self.xp.concatenate(arrays))

    def holding(self, array: Array) -> Array:
        """Give the array in this place, as a new output should be."""
        return self.run(lambda: self.xp.asarray(array))
