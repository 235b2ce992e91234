"""The functions of the CUDA driver and runtime that CuPy and numba-cuda call.

Every argument arrives as 64 raw bits. A function returns CUDA's status, or None for success.
"""

import ctypes
import threading
from ctypes import c_int, c_int64

from hostgpu import kernels
from hostgpu.machine import MEMORY, Copy, Launch, Load, Wait, machine, memories, owner_of

INVALID_VALUE, OUT_OF_MEMORY, INVALID_DEVICE = 1, 2, 101
INVALID_CONTEXT, ILLEGAL_ADDRESS, NOT_SUPPORTED = 201, 700, 801
RUNTIME = 13050
NAME = b"Host memory"
FIRST_STREAM = 16  # smaller handles are the default streams

API = {}
property_offsets = {}  # in cudaDeviceProp, as its header lays it out
latest = threading.local()  # `cubin` and `ptx`: of the kernel that numba-cuda is about to load

_thread = threading.local()
_objects = [None]  # a handle is a place in this list
_kept = []  # host buffers whose addresses were given out


def api(*names):
    def register(function):
        API.update(dict.fromkeys(names, function))
        return function

    return register


def _int(bits):
    return c_int(bits).value


def _write(address, value, kind=c_int64):
    kind.from_address(address).value = value


def _write_text(address, text):
    ctypes.memmove(address, text + b"\0", len(text) + 1)


def _handle(thing):
    _objects.append(thing)
    return len(_objects) - 1


def _buffer(text_or_size):
    _kept.append(ctypes.create_string_buffer(text_or_size))
    return ctypes.addressof(_kept[-1])


# Contexts. A device has one, whose handle is its number + 1.


def _stack():
    return vars(_thread).setdefault("stack", [])


def _context():
    return _stack()[-1] if _stack() else 0


def device():
    """The current one. The runtime takes GPU 0 if it needs a context and has none."""
    if not _context():
        set_context(1)
    return _context() - 1


@api("cuCtxSetCurrent")
def set_context(context):
    _stack()[-1:] = [context] if context else []
    if context:
        machine.touched.add(context - 1)


@api("cudaSetDevice")
def set_device(number):
    """Since CUDA 12 this makes the device's context at once."""
    if _int(number) >= machine.gpus:
        return INVALID_DEVICE
    return set_context(_int(number) + 1)


@api("cuDevicePrimaryCtxRetain")
def retain_context(out, number):
    machine.touched.add(_int(number))
    _write(out, _int(number) + 1)


@api("cuCtxGetCurrent")
def get_context(out):
    _write(out, _context())


@api("cuCtxPushCurrent")
def push_context(context):
    _stack().append(context)


@api("cuCtxPopCurrent")
def pop_context(out):
    if not _stack():
        return INVALID_CONTEXT
    context = _stack().pop()
    return _write(out, context) if out else None


@api("cuCtxGetDevice")
def get_contexts_device(out):
    return _write(out, _context() - 1, c_int) if _context() else INVALID_CONTEXT


@api("cudaGetDevice")
def get_device(out):
    _write(out, max(_context() - 1, 0), c_int)


# What the machine is.


@api("cuDriverGetVersion", "cudaDriverGetVersion")
def driver_version(out):
    _write(out, machine.driver, c_int)


@api("cudaRuntimeGetVersion")
def runtime_version(out):
    _write(out, RUNTIME, c_int)


@api("cuDeviceGetCount", "cudaGetDeviceCount")
def device_count(out):
    _write(out, machine.gpus, c_int)
    return machine.status


@api("cuDeviceGet")
def device_handle(out, number):
    _write(out, _int(number), c_int)


@api("cuDeviceGetName")
def device_name(out):
    _write_text(out, NAME)


@api("cuDeviceGetUuid")
def device_uuid(out, number):
    ctypes.memset(out, _int(number) + 1, 16)


@api("cuDeviceGetAttribute", "cudaDeviceGetAttribute")
def device_attribute(out, key):
    attributes = {
        1: 1024,  # threads in a block
        2: 1024,  # the block's sides
        3: 1024,
        4: 64,
        5: 2**31 - 1,  # the grid's sides
        6: 65535,
        7: 65535,
        8: 49152,  # shared memory
        10: 32,  # threads in a warp
        16: machine.multiprocessors,
        39: 1536,  # threads in a multiprocessor
        41: 1,  # unified addresses
        75: machine.capability[0],
        76: machine.capability[1],
    }
    _write(out, attributes.get(_int(key), 0), c_int)


@api("cudaGetDeviceProperties")
def device_properties(out):
    ctypes.memset(out, 0, property_offsets["size"])
    _write_text(out, NAME)
    _write(out + property_offsets["totalGlobalMem"], MEMORY)
    major, minor = machine.capability
    facts = {"major": major, "minor": minor, "multiProcessorCount": machine.multiprocessors}
    for name, value in (facts | {"warpSize": 32}).items():
        _write(out + property_offsets[name], value, c_int)


@api("cudaDeviceCanAccessPeer")
def can_access_peer(out):
    _write(out, 0, c_int)


@api("cuGetExportTable")
def private_table():
    return NOT_SUPPORTED  # NVRTC then does without its cache


@api("cudaGetErrorName", "cudaGetErrorString")
def error_text(status):
    return _buffer(b"CUDA error %d" % _int(status))


@api("cuGetErrorName", "cuGetErrorString")
def write_error_text(status, out):
    _write(out, error_text(status))


@api(
    *("cuInit", "cuDevicePrimaryCtxRelease", "cuModuleUnload", "cuLibraryUnload", "cudaFreeHost"),
    *("cudaEventRecord", "cudaEventQuery", "cudaEventDestroy", "cudaStreamDestroy"),
    *("cudaGetLastError", "cudaStreamWaitEvent"),
)
def nothing_to_do():
    return None


# Memory.


@api("cudaMemGetInfo", "cuMemGetInfo")
def memory_info(free, total):
    device()
    _write(free, machine.free)
    _write(total, MEMORY)


@api("cudaMalloc")
def allocate(out, size):
    address = memories()[device()].allocate(size) if size <= machine.largest else None
    return _write(out, address) if address else OUT_OF_MEMORY


@api("cudaFree")
def release(address):
    for memory in memories():
        memory.release(address)


@api("cudaHostAlloc")
def allocate_pinned(out, size):
    _write(out, _buffer(size))


@api("cudaPointerGetAttributes")
def pointer_attributes(out, address):
    owner = owner_of(address)
    _write(out, 0 if owner is None else 2, c_int)  # unregistered, or the device's
    _write(out + 4, owner or 0, c_int)
    _write(out + 8, address)
    _write(out + 16, 0)


@api("cudaMemset", "cudaMemsetAsync")
def fill(address, value, size):
    machine.log.append(Launch(device(), "memset", 0, size))
    ctypes.memset(address, _int(value), size)


@api("cudaMemcpyAsync")
def copy(target, source, size):
    sides = ["H" if owner_of(address) is None else "D" for address in (source, target)]
    machine.log.append(Copy(device(), "2".join(sides), size))
    ctypes.memmove(target, source, size)


@api("cudaMemcpy")
def copy_and_wait(target, source, size):
    copy(target, source, size)
    wait()


# Streams and events. All work is done at once, so they only need handles.


@api(
    *("cudaStreamCreate", "cudaStreamCreateWithFlags", "cudaStreamCreateWithPriority"),
    "cudaEventCreateWithFlags",
)
def create_stream(out):
    _write(out, FIRST_STREAM + _handle(device()))


@api("cuStreamGetCtx")
def streams_context(stream, out):
    _write(out, _objects[stream - FIRST_STREAM] + 1 if stream >= FIRST_STREAM else _context())


@api("cudaStreamIsCapturing")
def is_capturing(stream, out):
    _write(out, 0, c_int)


@api(
    "cudaStreamSynchronize", "cudaDeviceSynchronize", "cuStreamSynchronize", "cudaEventSynchronize"
)
def wait():
    machine.log.append(Wait(device()))


# Kernels.


def _module(image):
    """CuPy is asked for PTX. numba-cuda loads a cubin, whose PTX was noted just before."""
    if ctypes.string_at(image, 4) == b"\x7fELF":
        assert ctypes.string_at(image, len(latest.cubin)) == latest.cubin
        ptx = latest.ptx
    else:
        ptx = ctypes.string_at(image).decode()
    machine.log.append(Load(ptx))
    return kernels.Module(ptx)


@api("cuModuleLoadData")
def load_module(out, image):
    """A module belongs to one context."""
    return _write(out, _handle((_module(image), _context()))) if _context() else INVALID_CONTEXT


@api("cuLibraryLoadData")
def load_library(out, image):
    """A library serves every context."""
    _write(out, _handle((_module(image), None)))


@api("cuModuleGetFunction", "cuLibraryGetKernel")
def find_kernel(out, module, name):
    _write(out, _handle((*_objects[module], ctypes.string_at(name).decode())))


@api("cuKernelGetFunction")
def kernels_function(out, kernel):
    _write(out, kernel)


@api("cuFuncGetAttribute", "cuKernelGetAttribute")
def kernel_attribute(out, key):
    _write(out, 1024 if _int(key) == 0 else 0, c_int)  # the first is the most threads in a block


@api("cuLaunchKernel")
def launch(kernel, blocks, grid_y, grid_z, threads, block_y, block_z, shared, stream, parameters):
    (module, owner, name), blocks, threads = _objects[kernel], _int(blocks), _int(threads)
    assert {*map(_int, (grid_y, grid_z, block_y, block_z))} == {1}, "only one dimension is mocked"
    if not _context() or owner not in (None, _context()):
        return INVALID_CONTEXT
    if not (blocks > 0 and 0 < threads <= 1024):
        return INVALID_VALUE
    if machine.launches_left <= 0:
        return ILLEGAL_ADDRESS
    machine.launches_left -= 1
    memory = memories()[device()]
    status, traffic, issued = module.run(name, parameters, blocks, threads, memory, machine.tracing)
    machine.log.append(Launch(device(), name, blocks * threads, traffic, issued))
    return status


@api("cuLaunchKernelEx")
def launch_by_configuration(configuration, kernel, parameters):
    shape_and_shared = (ctypes.c_uint * 7).from_address(configuration)
    return launch(kernel, *shape_and_shared, 0, parameters)
