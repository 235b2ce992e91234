"""Compile kernels for a GPU that is not there, and read their machine code."""

import re
import subprocess
import tempfile
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

ARCHITECTURES = (75, 80, 90, 120)


class Machine(NamedTuple):
    ptx: str
    registers: int
    local_bytes: int  # stack and spills
    loop: list[str]  # the opcodes of the longest loop, or of the whole kernel if it has none


@contextmanager
def pretend_device(architecture):
    """numba-cuda's own dispatcher then links a cubin; only loading it is left out."""
    from numba.cuda import codegen, dispatcher

    device = SimpleNamespace(compute_capability=divmod(architecture, 10), id=0)
    context = SimpleNamespace(device=device)
    with (
        mock.patch.object(dispatcher, "get_current_device", return_value=device),
        mock.patch.object(codegen.devices, "get_context", return_value=context),
        mock.patch.object(dispatcher._Kernel, "bind", lambda self: self._codelibrary.get_cubin()),
    ):
        yield


def _tool(package, name, *arguments):
    spec = next(file.locate() for file in metadata.files(package) if file.name == name)
    done = subprocess.run([spec, *arguments], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def machine_code(source, architecture, disassemble=False):
    from paths.cuda import compiled

    with pretend_device(80):  # Numba's front end, the slow part, is the same for every target
        (kernel,) = compiled(source, "80").overloads.values()
    capability = (*divmod(architecture, 10), "a" if architecture >= 90 else "")  # as at a launch
    ptx = kernel._codelibrary.get_asm_str(cc=capability)
    target = re.search(r"\.target (\w+)", ptx)[1]
    assert target.rstrip("a") == f"sm_{architecture}"
    with tempfile.TemporaryDirectory() as folder:
        text, cubin = Path(folder, "kernel.ptx"), Path(folder, "kernel.cubin")
        text.write_text(ptx)
        log = _tool("nvidia-cuda-nvcc", "ptxas", "-v", f"-arch={target}", text, "-o", cubin)
        listing = _tool("nvidia-cuda-nvdisasm", "nvdisasm", "-c", cubin) if disassemble else ""
    opcodes, labels, loop = [], {}, []
    for line in listing.splitlines():
        if label := re.match(r"(\.L_\w+):", line):
            labels[label[1]] = len(opcodes)
        elif instruction := re.match(r"\s+/\*\w+\*/\s+(?:@!?\w+\s+)?([\w.]+)", line):
            opcodes.append(instruction[1])
            jump = re.search(r"BRA.*\((\.L_\w+)\)", line)
            if jump and jump[1] in labels:
                loop = max(loop, opcodes[labels[jump[1]] :], key=len)
    local = sum(map(int, re.findall(r"(\d+) bytes (?:stack frame|spill)", log)))
    registers = int(re.search(r"Used (\d+) registers", log)[1])
    return Machine(ptx, registers, local, loop if len(loop) > 1 else opcodes)
