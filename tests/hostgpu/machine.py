"""The machine that the mock driver stands for, and the record of what it was asked to do."""

import ctypes
import mmap
import threading
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

MEMORY = 2**31  # bytes of address space for each GPU
MOST_GPUS = 2
ALIGNMENT = 512
NO_RESERVE = 0x4000  # mmap's flag: pages are taken only when they are touched


class Launch(NamedTuple):
    device: int
    name: str  # the kernel's, or "memset" or "fft"
    threads: int
    traffic: int  # bytes read from and written to global memory
    issued: object = None  # a `warps.Issued`, if the machine is `tracing`


class Copy(NamedTuple):
    device: int
    direction: str  # "H2D", "D2H" or "D2D"
    size: int


class Wait(NamedTuple):
    device: int


class Load(NamedTuple):
    """Of a module, which has just been compiled or read from a cache."""

    ptx: str


@dataclass
class Machine:
    """Tests change these facts as they go."""

    gpus: int = MOST_GPUS
    capability: tuple[int, int] = (8, 6)
    multiprocessors: int = 1
    driver: int = 13050
    status: int = 0  # of a request for the number of devices
    free: int = MEMORY  # bytes that it says are free
    largest: int = MEMORY  # of an allocation that succeeds
    launches_left: float = float("inf")  # before each meets an illegal address
    tracing: bool = False  # whether launches count what their warps issue

    log: list = field(default_factory=list)
    touched: set = field(default_factory=set)  # the GPUs that were given a context
    seconds: float = 0.0  # spent inside the mock, kernels included

    def reset(self, **facts):
        vars(self).update(vars(Machine(**facts)))

    def events(self, kind):
        return [event for event in self.log if isinstance(event, kind)]


machine = Machine()


class Memory:
    """One GPU's."""

    def __init__(self):
        flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | NO_RESERVE
        self._pages = mmap.mmap(-1, MEMORY, flags=flags)
        self.start = ctypes.addressof(ctypes.c_char.from_buffer(self._pages))
        self.stop = self.start + MEMORY
        self._sizes, self._lock = {}, threading.Lock()

    def allocate(self, size):
        """The first gap that is large enough, or None."""
        with self._lock:
            address = self.start
            for taken in sorted(self._sizes):
                if taken - address >= size:
                    break
                address = taken + self._sizes[taken]
            if address + size > self.stop:
                return None
            self._sizes[address] = size + -size % ALIGNMENT
        ctypes.memset(address, 0xFF, size)  # NaNs, so that reading what was never written shows
        return address

    def release(self, address):
        self._sizes.pop(address, None)


@cache
def memories():
    return [Memory() for _ in range(MOST_GPUS)]


def owner_of(address):
    """The GPU whose memory this is, or None for the host's."""
    for number, memory in enumerate(memories()):
        if memory.start <= address < memory.stop:
            return number
    return None
