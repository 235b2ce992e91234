"""A stand-in for CuPy on NumPy's memory, for use with numba-cuda's simulator.

It is as strict as a device: it refuses to mix host and device arrays, or those of two devices.
Every function, keyword and method that passes through it must exist in the real CuPy.
"""

import inspect
import sys
import threading
from types import ModuleType, SimpleNamespace

import cupy as real
import cupyx.scipy.special
import numpy as np

from paths import devices

machine = SimpleNamespace()
_thread = threading.local()
_simulator = threading.RLock()  # it runs one kernel at a time


def reset(**changes):
    """Two devices. `limit` is the most elements in an allocation; `status` a start-up error."""
    defaults = {
        "gpus": 2,
        "free": 2**30,
        "limit": np.inf,
        "status": 0,
        "driver": 13020,
        "stream": 0,
    }
    vars(machine).update(defaults | changes, launches=[], downloads=[])


def current():
    return getattr(_thread, "device", 0)


def _exists(function, arguments, keywords):
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled without one; its docstring lists the keywords
        assert all(key in function.__doc__ for key in keywords)
    else:
        signature.bind(*arguments, **keywords)


def _bare(value):
    if isinstance(value, ndarray):
        assert value.device == current(), "an array of another device"
        return value.memory
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return type(value)(map(_bare, value)) if type(value) in (list, tuple) else value


def _call(function, arguments, keywords):
    result = function(*_bare(arguments), **{key: _bare(value) for key, value in keywords.items()})
    return ndarray(result) if isinstance(result, np.ndarray | np.generic) else result


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    __cuda_array_interface__ = None

    def __init__(self, memory):
        self.memory, self.device = np.asarray(memory), current()
        if self.memory.size > machine.limit:
            raise real.cuda.memory.OutOfMemoryError(self.memory.nbytes, 0)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *inputs, **keywords):
        assert method == "__call__"
        assert hasattr(real, ufunc.__name__) or hasattr(cupyx.scipy.special, ufunc.__name__)
        assert hasattr(real, ufunc.__name__) or not any(map(np.iscomplexobj, _bare(inputs)))
        return _call(ufunc, inputs, keywords)

    def __array_function__(self, function, _, arguments, keywords):
        home = real.fft if function.__module__ == "numpy.fft" else real
        _exists(getattr(home, function.__name__), arguments, keywords)
        made = {np.asarray: asarray, np.empty: empty}.get(function)
        return (made or (lambda *a, **k: _call(function, a, k)))(*arguments, **keywords)

    def __getattr__(self, name):
        theirs, ours = getattr(real.ndarray, name), getattr(self.memory, name)
        if not callable(ours):
            return ndarray(ours) if isinstance(ours, np.ndarray) else ours

        def method(*arguments, **keywords):
            _exists(theirs, (self, *arguments), keywords)
            return _call(ours, arguments, keywords)

        return method

    def get(self):
        machine.downloads.append(self.memory.size)
        return _bare(self).copy()

    def __getitem__(self, index):
        return ndarray(_bare(self)[_bare(index)])

    def __setitem__(self, index, value):
        _bare(self)[_bare(index)] = _bare(value)

    def __len__(self):
        return len(self.memory)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())


def asarray(values, *arguments, **keywords):
    _exists(real.asarray, (values, *arguments), keywords)
    return ndarray(np.array(getattr(values, "memory", values), *arguments, **keywords))


def empty(shape, dtype):
    _exists(real.empty, (shape, dtype), {})
    return ndarray(np.full(shape, np.nan, dtype))


class Device:
    compute_capability = "80"

    def __init__(self, number=None):
        self.id = current() if number is None else number
        assert self.id < machine.gpus

    def __enter__(self):
        _simulator.acquire()
        self.before, _thread.device = current(), self.id

    def __exit__(self, *_):
        _thread.device = self.before
        _simulator.release()


def _device_count():
    if machine.status:
        raise real.cuda.runtime.CUDARuntimeError(machine.status)
    return machine.gpus


def _like(theirs, **members):
    assert all(hasattr(theirs, name) for name in members)
    return SimpleNamespace(**members)


def install():
    """Replace CuPy, and give the simulator the few calls of numba-cuda that it lacks."""
    from numba import cuda
    from numba.cuda.simulator.kernel import FakeCUDAKernel

    reset()
    devices.driver_installed = lambda: True
    assert hasattr(real.cuda.Device, "compute_capability")
    facts = {
        "name": b"Simulated",
        "major": 8,
        "minor": 0,
        "multiProcessorCount": 1,
        "totalGlobalMem": 2**30,
    }
    runtime = _like(
        real.cuda.runtime,
        CUDARuntimeError=real.cuda.runtime.CUDARuntimeError,
        getDeviceCount=_device_count,
        getDeviceProperties=lambda number: facts,
        driverGetVersion=lambda: machine.driver,
        runtimeGetVersion=lambda: 13020,
        memGetInfo=lambda: (machine.free, 2**30),
    )
    pool = _like(real.cuda.MemoryPool, free_bytes=lambda: 0, free_all_blocks=lambda: None)
    stream = lambda: _like(real.cuda.Stream.null, ptr=machine.stream)  # noqa: E731
    members = _like(
        real,
        ndarray=ndarray,
        asarray=asarray,
        empty=empty,
        get_default_memory_pool=lambda: pool,
        cuda=_like(real.cuda, Device=Device, runtime=runtime, get_current_stream=stream),
    )
    module = sys.modules["cupy"] = ModuleType("cupy")
    vars(module).update(vars(members), __spec__=real.__spec__)

    def as_cuda_array(array, sync):
        assert _bare(array).flags.c_contiguous
        return cuda.devicearray.FakeCUDAArray(array.memory)

    def run(kernel, *arguments, run=FakeCUDAKernel.__call__):
        assert not any(isinstance(x, np.ndarray | ndarray) for x in arguments), "an implicit copy"
        machine.launches.append((current(), kernel.grid_dim[0] * kernel.block_dim[0]))
        run(kernel, *arguments)

    def configure(kernel, shape, configure=FakeCUDAKernel.__getitem__):
        assert shape[2] == machine.stream, "not on CuPy's stream"
        return configure(kernel, shape)

    cuda.external_stream = lambda handle: handle
    jit = cuda.jit
    cuda.jit = lambda signature, lto, **options: jit(signature, **options)
    cuda.as_cuda_array, cuda.gpus = as_cuda_array, [cuda.gpus[0]] * 8
    FakeCUDAKernel.__call__, FakeCUDAKernel.__getitem__ = run, configure
