"""A strict stand-in for CuPy, backed by NumPy and the emulator.

It refuses whatever would mix host and device arrays, or arrays of two devices. It records each
call, so that the call can be checked against the real CuPy, and it counts launches and memory.
"""

import functools
import itertools
import operator
import re
import threading
import weakref
from collections import Counter
from types import ModuleType, SimpleNamespace
from typing import NamedTuple

import numpy as np

from tests.support.cuda import emulator

FUNCTIONS = [
    "abs",
    "add",
    "arange",
    "ascontiguousarray",
    "concatenate",
    "empty",
    "flatnonzero",
    "floor",
    "frexp",
    "full",
    "ldexp",
    "matmul",
    "maximum",
    "multiply",
    "nonzero",
    "ones",
    "rint",
    "searchsorted",
    "sort",
    "sqrt",
    "stack",
    "subtract",
    "tile",
    "trunc",
    "where",
    "zeros",
]
METHODS = [
    "argmax",
    "argsort",
    "astype",
    "clip",
    "copy",
    "cumsum",
    "max",
    "min",
    "ravel",
    "reshape",
    "sum",
    "swapaxes",
    "take",
    "transpose",
    "view",
]
BINARY = ["add", "sub", "mul", "truediv", "floordiv", "mod", "and", "or", "xor", "lshift", "rshift"]
_OCCUPANCY = "occupancyMaxActiveBlocksPerMultiprocessor"
_IN_PLACE = {"setitem", *(f"i{name}" for name in BINARY)}


class Launch(NamedTuple):
    device: int
    name: str
    blocks: int
    shared_bytes: int
    loads: int
    longest_chain: int


class Pool:
    """Like CuPy's, it keeps each freed block until it is told to let go."""

    def __init__(self):
        self.used, self.peak, self.kept, self.allocations = 0, 0, Counter(), []

    def take(self, array):
        self.allocations.append(array.nbytes)
        self.used += array.nbytes
        self.peak = max(self.peak, self.used)
        self.kept[array.nbytes] = max(0, self.kept[array.nbytes] - 1)
        weakref.finalize(array, self._give_back, array.nbytes)

    def _give_back(self, size):
        self.used -= size
        self.kept[size] += 1

    def free_bytes(self):
        return sum(size * count for size, count in dict(self.kept).items())


class DeviceArray:
    __array_ufunc__ = None

    def __init__(self, cupy, data):
        self._cupy, self._data, self._device = cupy, np.asarray(data), cupy.current_device()

    def __array__(self, *_, **__):
        raise TypeError("a device array was used as a host array")

    def __getattr__(self, name):
        if name not in ("shape", "size", "dtype", "ndim", *METHODS):
            raise AttributeError(name)
        if name not in METHODS:
            self._cupy.calls.add((f"ndarray.{name}", None, ()))
            return getattr(self._data, name)
        method = getattr(np.ndarray, name)
        if name == "argsort":
            # CuPy's is always stable.
            method = functools.partial(method, kind="stable")
        return lambda *args, **kwargs: self._cupy.call(
            f"ndarray.{name}", method, self, *args, **kwargs
        )

    @property
    def data(self):
        """Its address is a token."""
        self._cupy.calls |= {("ndarray.data", None, ()), ("cuda.MemoryPointer.ptr", None, ())}
        token = next(self._cupy.tokens)
        self._cupy.addressed[token] = _Address(self)
        return SimpleNamespace(ptr=token)

    def __len__(self):
        return len(self._data)

    def __float__(self):
        self._cupy.waits += 1
        return float(self._data)

    def __int__(self):
        self._cupy.waits += 1
        return int(self._data)

    def __bool__(self):
        self._cupy.waits += 1
        return bool(self._data)

    def __dlpack_device__(self):
        return 2, self._device

    def get(self):
        self._cupy.calls.add(("ndarray.get", 1, ()))
        # It ends by selecting the thread's own device again.
        self._cupy.select(self._cupy.current_device())
        self._cupy.downloads.append(self._data.shape)
        self._cupy.waits += 1
        return self._data.copy()


class _Address:
    """Like a raw pointer, it does not keep the memory alive."""

    def __init__(self, array):
        data = array._data
        owner = data if data.base is None else data.base
        self._owner, self._device = weakref.ref(owner), array._device
        self._view = data.shape, data.dtype, data.ctypes.data - owner.ctypes.data, data.strides

    def array(self, cupy):
        assert self._device == cupy.current_device(), "an array of another device was used"
        owner = self._owner()
        assert owner is not None, "an array was freed before its launch"
        shape, dtype, offset, strides = self._view
        return (
            np.ndarray(shape, dtype, owner, offset, strides)
            if all(shape)
            else np.empty(shape, dtype)
        )


def _forward(name, function):
    def method(self, *args):
        return self._cupy.call(None, function, self, *args)

    setattr(DeviceArray, f"__{name}__", method)


for _name in (
    *BINARY,
    *(f"i{n}" for n in BINARY),
    *["lt", "le", "gt", "ge", "eq", "ne", "neg", "invert", "getitem", "setitem"],
):
    _forward(_name, getattr(operator, f"__{_name}__"))
for _name in BINARY:
    _forward(f"r{_name}", lambda a, b, name=_name: getattr(operator, f"__{name}__")(b, a))


class FakeCupy(ModuleType):
    ndarray = DeviceArray

    def __init__(
        self,
        devices=1,
        architecture=800,
        free_bytes=2**26,
        strict=False,
        dry=False,
        multiprocessors=1,
    ):
        """If it is `dry`, kernels are counted and not run."""
        super().__init__("cupy")
        self.calls, self.uploads, self.downloads, self.launches = set(), [], [], []
        self.tokens, self.addressed = itertools.count(1), {}
        self.operations = 0
        """Launches of CuPy's own kernels, taken as one for each array that is computed or set."""
        self.pool, self.contexts = Pool(), set()
        self.staged = []
        """The bytes of each upload, which CuPy keeps in pinned memory."""
        self.waits = 0
        """Synchronisations: whatever makes the host wait for the device."""
        self.run_kernel = (lambda *_, **__: (0, 0)) if dry else emulator.launch
        empty = (
            np.zeros
            if dry
            else lambda shape, dtype: np.full(shape, np.array(self.poison).astype(dtype))
        )
        self.largest_allocation = float("inf")
        self.refusals = 0
        self.poison = 0x5A5A
        """What `empty` fills an array with."""
        self.pool_limit, self.multiprocessors = 0, multiprocessors
        self.__version__ = "14.2.0"
        self.longest_sort = float("inf")
        """Thrust has no workspace for more cells. Before 14.1 it then leaves them as they are."""
        self.has_cublas, self.allocator = True, self.pool.take
        self.unfinished = False
        """Whether an array has been written since the host last waited for the whole device."""
        self.edit_source = lambda source: source
        self._emulation = {"architecture": architecture, "strict": strict}
        self._thread = threading.local()
        for name in FUNCTIONS:
            self._define(self, "", name, getattr(np, name) if name != "empty" else empty)
        self.cuda = SimpleNamespace(runtime=SimpleNamespace(), driver=SimpleNamespace())
        properties = {"name": b"Emulator", "major": 8, "minor": 0, "totalGlobalMem": free_bytes}
        pool, pinned = SimpleNamespace(), SimpleNamespace()
        for owner, prefix, answers in (
            (
                self.cuda.runtime,
                "cuda.runtime.",
                {
                    "getDeviceCount": lambda: devices,
                    "getDevice": self.current_device,
                    "getDeviceProperties": lambda device: properties,
                    "deviceGetPCIBusId": lambda device: f"0000:0{device}:00.0",
                    "driverGetVersion": lambda: 13000,
                    "runtimeGetVersion": lambda: 13000,
                },
            ),
            (self.cuda, "cuda.", {"Device": lambda index: _Device(self, index, free_bytes)}),
            (self.cuda, "cuda.", {"get_allocator": lambda: self.allocator}),
            (self.cuda.driver, "cuda.driver.", {_OCCUPANCY: _blocks_on_a_t4}),
            (self, "", {"get_default_memory_pool": lambda: pool}),
            (self, "", {"get_default_pinned_memory_pool": lambda: pinned}),
            (pinned, "cuda.PinnedMemoryPool.", {"free_all_blocks": self.staged.clear}),
            (
                pool,
                "cuda.MemoryPool.",
                {
                    "free_bytes": self.pool.free_bytes,
                    "used_bytes": lambda: self.pool.used,
                    "free_all_blocks": self.pool.kept.clear,
                    "get_limit": lambda: self.pool_limit,
                },
            ),
        ):
            for name, function in answers.items():
                self._define(owner, prefix, name, function)

    def _define(self, owner, prefix, name, function):
        setattr(
            owner, name, lambda *args, **kwargs: self.call(prefix + name, function, *args, **kwargs)
        )

    def current_device(self):
        return getattr(self._thread, "device", 0)

    def select(self, device):
        """As in CUDA 12, choosing a device makes a context on it."""
        self._thread.device = device
        self.contexts.add(device)

    def call(self, name, function, /, *args, **kwargs):
        if name:
            self.calls.add((name, len(args) + ("MemoryPool." in name), tuple(kwargs)))
        plain = {key: self._unwrap(value) for key, value in kwargs.items()}
        outcome = self._as_cupy_would(name, function, *self._unwrap(args), **plain)
        is_array = isinstance(outcome, np.ndarray | np.generic)
        inputs = [a._data for a in (*args, *kwargs.values()) if isinstance(a, DeviceArray)]
        viewed = is_array and any(np.may_share_memory(outcome, array) for array in inputs)
        in_place = getattr(function, "__name__", "") in _IN_PLACE or "out" in kwargs
        masked = any(array.dtype == bool for array in inputs[1:]) and "item" in str(function)
        self.waits += masked or name in ("flatnonzero", "nonzero")
        writes = in_place or (is_array and not viewed and name != "empty")
        self.operations, self.unfinished = self.operations + writes, self.unfinished or writes
        return self._wrap(outcome, new=not viewed)

    def _as_cupy_would(self, name, function, /, *args, **kwargs):
        if name == "matmul" and not self.has_cublas:
            raise ImportError("libcublas.so.13: cannot open shared object file")
        if name in ("sort", "ndarray.argsort") and args[0].size > self.longest_sort:
            if not self.__version__.startswith(("13.", "14.0.")):
                raise MemoryError
            return args[0].copy() if name == "sort" else np.indices(args[0].shape)[-1]
        widens = name in ("ascontiguousarray", "ndarray.astype") and len(args) > 1
        if widens and args[0].dtype == np.float32:
            # CuPy compiles with -ftz=true.
            is_normal = np.abs(args[0]) >= np.finfo(np.float32).tiny
            args = np.asarray(args[0] * is_normal), *args[1:]
        return function(*args, **kwargs)

    def _unwrap(self, value):
        if isinstance(value, DeviceArray):
            assert value._device == self.current_device(), "an array of another device was used"
            return value._data
        if isinstance(value, np.ndarray):
            raise TypeError("a host array was used on the device")
        return type(value)(map(self._unwrap, value)) if type(value) in (list, tuple) else value

    def _wrap(self, value, new=False):
        if isinstance(value, np.ndarray | np.generic):
            self.contexts.add(self.current_device())
            if new and value.nbytes > self.largest_allocation:
                self.refusals += 1
                raise MemoryError("out of device memory")
            if new and value.ndim:
                self.pool.take(value)
            return DeviceArray(self, value)
        return tuple(map(self._wrap, value)) if type(value) is tuple else value

    def asarray(self, value):
        self.calls.add(("asarray", 1, ()))
        if isinstance(value, DeviceArray):
            return self._wrap(self._unwrap(value))
        self.unfinished = True
        self.staged.append(np.asarray(value).nbytes)
        self.uploads.append((self.current_device(), np.shape(value)))
        return self._wrap(np.array(value), new=True)

    def asnumpy(self, array):
        self.calls.add(("asnumpy", 1, ()))
        return self._wrap(self._unwrap(array)).get()

    def from_dlpack(self, array):
        self.calls.add(("from_dlpack", 1, ()))
        if str(getattr(array, "dtype", "")) == "bfloat16":
            raise NotImplementedError("CuPy 13 has no bfloat16")
        return self._wrap(array.__dlpack__())

    def _argument(self, value):
        """A host array of one element goes by value, laid out as C would."""
        if not (isinstance(value, np.ndarray) and value.dtype.names and value.size == 1):
            return self._unwrap(value)
        assert value.dtype.isalignedstruct
        return tuple(
            self.addressed[int(member)].array(self) if member.dtype == np.uint64 else member
            for member in value[0]
        )

    def RawKernel(self, source, name, **options):
        self.calls.add(("RawKernel", 2, tuple(options)))

        def launch(grid, block, arguments, *, shared_mem=0):
            self.calls.add(("RawKernel.__call__", 4, ("shared_mem",)))
            assert type(arguments) is tuple
            edited, plain = self.edit_source(source), tuple(map(self._argument, arguments))
            counts = self.run_kernel(
                edited, name, grid, block, plain, shared_mem, **self._emulation
            )
            self.launches.append(Launch(self.current_device(), name, *grid, shared_mem, *counts))

        # A real function's address would not say what it needs, but the device would know.
        self.calls |= {("RawKernel.kernel", None, ()), ("cuda.Function.ptr", None, ())}
        launch.kernel = SimpleNamespace(ptr=source)
        return launch


def _blocks_on_a_t4(source, threads, shared_bytes):
    """Count them by 1,024 threads, the kernel's launch bounds, and 64 KiB of shared memory."""
    constants = {name: int(value) for name, value in re.findall(r"#define (\w+) \((\d+)\)", source)}
    list_ints = int(re.search(r"LIST_INTS = (\d+)", source)[1]) * (constants["TEAM"] > 32)
    by_memory = 2**16 // (shared_bytes + 4 * list_ints + 256)
    return min(1024 // threads, constants["RESIDENT_BLOCKS"], by_memory)


class _Device:
    def __init__(self, cupy, index, free_bytes):
        assert type(index) is int and 0 <= index < cupy.cuda.runtime.getDeviceCount()
        self._cupy, self._index = cupy, index
        self._answers = {
            "mem_info": (free_bytes, free_bytes),
            "attributes": {"MultiProcessorCount": cupy.multiprocessors, "L2CacheSize": 2**22},
            "synchronize": self._wait,
            "use": lambda: cupy.select(index),
        }

    def __getattr__(self, name):
        self._cupy.calls.add((f"cuda.Device.{name}", None, ()))
        return self._answers[name]

    def _wait(self):
        self._cupy.unfinished = False
        self._cupy.waits += 1

    def __enter__(self):
        self._previous = self._cupy.current_device()
        self._cupy.select(self._index)

    def __exit__(self, *_):
        self._cupy.select(self._previous)
