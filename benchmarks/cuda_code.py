"""Instruction and register counts of the CUDA loop. Needs the extras cuda13 and cuda-tools.

usage: python benchmarks/cuda_code.py
"""

import sys
from pathlib import Path

import mc
from mc.backends.cuda_kernel import source

ROOT = Path(__file__).parents[1]


def main():
    sys.path.insert(0, str(ROOT / "tests"))
    from gpuless import ARCHITECTURES, machine_code
    from helpers import task_of

    task = task_of(mc.load(ROOT / "configs" / "indonesian-call.toml"), "single")
    print("target  instructions a quarter-hour  registers  spilled bytes")
    for architecture in ARCHITECTURES:
        code = machine_code(source(task.walk.program), architecture, disassemble=True)
        count = len(code.loop) / 4  # one turn of the loop is four steps
        print(f"sm_{architecture:<4}{count:>28.0f}{code.registers:>11}{code.local_bytes:>15}")


if __name__ == "__main__":
    main()
