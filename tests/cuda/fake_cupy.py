"""A strict stand-in for CuPy, backed by NumPy and the emulator.

It refuses whatever would mix host and device arrays, or arrays of two devices, and it records
each call so that the call can be checked against the real CuPy.
"""

import operator
import threading
from types import ModuleType, SimpleNamespace

import numpy as np

from tests.cuda import emulator

FUNCTIONS = [
    "arange",
    "ascontiguousarray",
    "concatenate",
    "empty",
    "flatnonzero",
    "floor",
    "full",
    "matmul",
    "nonzero",
    "ones",
    "searchsorted",
    "sort",
    "stack",
    "tile",
    "where",
    "zeros",
]
METHODS = [
    "argmax",
    "astype",
    "clip",
    "copy",
    "cumsum",
    "max",
    "min",
    "ravel",
    "reshape",
    "sum",
    "transpose",
]
BINARY = ["add", "sub", "mul", "truediv", "floordiv", "and", "or", "xor", "lshift", "rshift"]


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
        return lambda *args, **kwargs: self._cupy.call(
            f"ndarray.{name}", method, self, *args, **kwargs
        )

    def __len__(self):
        return len(self._data)

    def __int__(self):
        return int(self._data)

    def __bool__(self):
        return bool(self._data)

    def __dlpack_device__(self):
        return 2, self._device

    def get(self):
        self._cupy.calls.add(("ndarray.get", 1, ()))
        self._cupy.downloads.append(self._data.shape)
        return self._data.copy()


def _forward(name, function):
    def method(self, *args):
        return self._cupy.call(None, function, self, *args)

    setattr(DeviceArray, f"__{name}__", method)


for _name in (
    *BINARY,
    *(f"i{n}" for n in BINARY),
    *["lt", "le", "gt", "ge", "eq", "neg", "invert", "getitem", "setitem"],
):
    _forward(_name, getattr(operator, f"__{_name}__"))
for _name in BINARY:
    _forward(f"r{_name}", lambda a, b, name=_name: getattr(operator, f"__{name}__")(b, a))


class FakeCupy(ModuleType):
    ndarray = DeviceArray

    def __init__(self, devices=1, architecture=800, free_bytes=2**26):
        super().__init__("cupy")
        self.calls, self.uploads, self.downloads, self.launches = set(), [], [], []
        self.largest_allocation = float("inf")
        self.refusals = 0
        self.pool_limit = 0
        self.edit_source = lambda source: source
        self._architecture = architecture
        self._thread = threading.local()
        for name in FUNCTIONS:
            self._define(self, "", name, getattr(np, name) if name != "empty" else _poisoned)
        self.cuda = SimpleNamespace(runtime=SimpleNamespace())
        properties = {"name": b"Emulator", "major": 8, "minor": 0, "totalGlobalMem": free_bytes}
        pool = SimpleNamespace()
        for owner, prefix, answers in (
            (
                self.cuda.runtime,
                "cuda.runtime.",
                {
                    "getDeviceCount": lambda: devices,
                    "getDevice": self.current_device,
                    "getDeviceProperties": lambda device: properties,
                    "driverGetVersion": lambda: 13000,
                    "runtimeGetVersion": lambda: 13000,
                },
            ),
            (self.cuda, "cuda.", {"Device": lambda index: _Device(self, index, free_bytes)}),
            (self, "", {"get_default_memory_pool": lambda: pool}),
            (
                pool,
                "cuda.MemoryPool.",
                {
                    "free_bytes": lambda: 0,
                    "used_bytes": lambda: 0,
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
        return getattr(self._thread, "stack", [0])[-1]

    def call(self, name, function, /, *args, **kwargs):
        if name:
            self.calls.add((name, len(args) + name.startswith("cuda.MemoryPool"), tuple(kwargs)))
        plain = {key: self._unwrap(value) for key, value in kwargs.items()}
        return self._wrap(function(*self._unwrap(args), **plain))

    def _unwrap(self, value):
        if isinstance(value, DeviceArray):
            assert value._device == self.current_device(), "an array of another device was used"
            return value._data
        if isinstance(value, np.ndarray):
            raise TypeError("a host array was used on the device")
        return type(value)(map(self._unwrap, value)) if type(value) in (list, tuple) else value

    def _wrap(self, value):
        if isinstance(value, np.ndarray | np.generic):
            if value.nbytes > self.largest_allocation:
                self.refusals += 1
                raise MemoryError("out of device memory")
            return DeviceArray(self, value)
        return tuple(map(self._wrap, value)) if type(value) is tuple else value

    def asarray(self, value):
        self.calls.add(("asarray", 1, ()))
        if isinstance(value, DeviceArray):
            return self._wrap(self._unwrap(value))
        self.uploads.append((self.current_device(), np.shape(value)))
        return self._wrap(np.array(value))

    def asnumpy(self, array):
        self.calls.add(("asnumpy", 1, ()))
        return self._wrap(self._unwrap(array)).get()

    def from_dlpack(self, array):
        self.calls.add(("from_dlpack", 1, ()))
        return self._wrap(array.__dlpack__())

    def RawKernel(self, source, name, **options):
        self.calls.add(("RawKernel", 2, tuple(options)))

        def launch(grid, block, arguments, *, shared_mem=0):
            self.calls.add(("RawKernel.__call__", 4, ("shared_mem",)))
            assert type(arguments) is tuple
            self.launches.append((self.current_device(), name, shared_mem))
            edited = self.edit_source(source)
            emulator.launch(
                edited, self._architecture, name, grid, block, self._unwrap(arguments), shared_mem
            )

        return launch


def _poisoned(shape, dtype):
    return np.full(shape, 0x5A5A).astype(dtype)


class _Device:
    def __init__(self, cupy, index, free_bytes):
        assert type(index) is int and 0 <= index < cupy.cuda.runtime.getDeviceCount()
        self._cupy, self._index = cupy, index
        self._answers = {
            "mem_info": (free_bytes, free_bytes),
            "attributes": {"MultiProcessorCount": 1},
            "synchronize": lambda: None,
        }

    def __getattr__(self, name):
        self._cupy.calls.add((f"cuda.Device.{name}", None, ()))
        return self._answers[name]

    def __enter__(self):
        self._cupy.calls.add(("cuda.Device.__enter__", None, ()))
        vars(self._cupy._thread).setdefault("stack", [0]).append(self._index)

    def __exit__(self, *_):
        self._cupy._thread.stack.pop()
