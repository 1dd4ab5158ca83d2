"""What it means to live on one GPU."""

import functools
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpu_scan._common import Array
from gpu_scan.backends.arrays import ArrayBackend
from gpu_scan.backends.base import Backend
from gpu_scan.inputs.arrays.devices import on_device
from gpu_scan.search.problem import SearchProblem

_SHARE_OF_FREE_MEMORY = 0.6


def free_memory(cupy: Any, device: int) -> int:
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.Device(device).mem_info[0] + pool.free_bytes() + _rmm_pool(cupy)
    return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free


def _rmm_pool(cupy: Any) -> int:
    """Give the size of any RMM pool that CuPy allocates from, which the driver counts as used.

    RMM does not say how much of it is taken. If a batch then does not fit, it is halved.
    """
    if not getattr(cupy.cuda.get_allocator(), "__module__", "").startswith("rmm"):
        return 0
    resource = sys.modules["rmm"].mr.get_current_device_resource()
    while not hasattr(resource, "pool_size") and hasattr(resource, "upstream_mr"):
        resource = resource.upstream_mr
    return resource.pool_size() if hasattr(resource, "pool_size") else 0


class OnDevice(Backend):
    """Make one, and use it, only in a thread of our own or one whose device this already is."""

    name = "cupy"
    has_latency = True
    first_work = 2**33
    longest_first_range = 2048

    def __init__(self, problem: SearchProblem, cupy: Any, device: int) -> None:
        self.device = device
        self._in_use = threading.RLock()
        self._largest_batch = 0
        cupy.cuda.Device(device).use()
        super().__init__(problem, cupy)

    @contextmanager
    def activated(self) -> Iterator[None]:
        with self._in_use:
            self.raise_if_cancelled()
            self.xp.cuda.Device(self.device).use()
            try:
                yield
            except BaseException as error:
                # The traceback would keep the batch's arrays alive.
                traceback.clear_frames(error.__traceback__)
                raise

    def to_host(self, array: Array) -> Array:
        return self.xp.asnumpy(array)

    def synchronize(self) -> None:
        self.xp.cuda.Device(self.device).synchronize()

    def memory_budget(self) -> int:
        return self._budget

    @functools.cached_property
    def _budget(self) -> int:
        """Read once, before our own batch is part of what is used."""
        return int(free_memory(self.xp, self.device) * _SHARE_OF_FREE_MEMORY)

    def draw(self, numbers: Array, view: int = 0) -> Array:
        if len(numbers) > self._largest_batch:
            # The pool would keep a smaller batch's temporary arrays, though they no longer fit.
            self._largest_batch = len(numbers)
            self.xp.get_default_memory_pool().free_all_blocks()
        return super().draw(numbers, view)

    def close(self) -> None:
        """Wait for the launch in hand, then give the memory back to the driver."""
        super().close()

        def release() -> None:
            with self._in_use:
                self._drop_arrays()
                self.xp.get_default_memory_pool().free_all_blocks()
                # Uploads were staged in this one.
                self.xp.get_default_pinned_memory_pool().free_all_blocks()

        on_device(self.xp, self.device, release)

    def _drop_arrays(self) -> None:
        for name, held in list(vars(self).items()):
            if isinstance(held, self.xp.ndarray | dict | list):
                delattr(self, name)


class DeviceArrayBackend(OnDevice, ArrayBackend):
    """Slower than the kernels, and used only where they fail."""
