"""A module of PTX, compiled for the host and run there."""

import ctypes
import hashlib
import os
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

import numpy as np

from hostgpu import warps
from hostgpu.translate import translate

HERE = Path(__file__).parent
FOLDER = Path(os.environ.get("HOSTGPU_CACHE", HERE / "__pycache__" / "built"))
GXX = ["g++", "-std=c++20", "-O1", "-fPIC", "-march=native", "-ffp-contract=off", "-fwrapv"]
GXX += ["-fpermissive", "-w"]
STACK = 2**17  # bytes for each thread of a block
TRACE = 2**26  # visits to basic blocks that one launch can record

_one_at_a_time = threading.Lock()


def built(command, source, suffix=""):
    """What a compiler makes of the source. It is kept on disk."""
    target = FOLDER / (hashlib.sha256(repr([command, source]).encode()).hexdigest()[:32] + suffix)
    if not target.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=FOLDER) as scratch:
            text, result = Path(scratch, "source"), Path(scratch, "result")
            text.write_text(source)
            subprocess.run([*command, text, "-o", result], check=True, timeout=300)
            result.replace(target)
    return target


@cache
def _header():
    """The name under which g++ finds device.h, precompiled."""
    return built([*GXX, "-x", "c++-header"], (HERE / "device.h").read_text(), ".gch").with_suffix(
        ""
    )


@cache
def _stacks():
    return np.empty(1024 * STACK, np.uint8)


class Job(ctypes.Structure):
    """As in device.h."""

    _fields_ = [
        (name, ctypes.c_uint64)
        for name in (
            *("blocks", "threads", "heap_start", "heap_stop", "stacks", "stack_size"),
            *("trace", "trace_size", "visits", "traffic"),
        )
    ]


class Module:
    def __init__(self, ptx):
        source, self.basic_blocks = translate(ptx)
        command = [*GXX, "-shared", "-include", str(_header()), "-x", "c++"]
        self._library = ctypes.CDLL(str(built(command, source, ".so")))

    def run(self, name, parameters, blocks, threads, memory, tracing):
        """CUDA's status, the bytes of traffic and, if `tracing`, what the warps issued."""
        trace = np.empty((TRACE if tracing else 0, 2), np.uint32)
        job = Job(blocks, threads, memory.start, memory.stop, _stacks().ctypes.data, STACK)
        job.trace, job.trace_size = trace.ctypes.data, len(trace)
        with _one_at_a_time:
            status = self._library[f"run_{name}"](ctypes.c_void_p(parameters), ctypes.byref(job))
        if not tracing:
            return status, job.traffic, None
        assert job.visits <= TRACE, "the launch is too long to trace"
        return status, job.traffic, warps.issued(trace[: job.visits], threads, self.basic_blocks)
