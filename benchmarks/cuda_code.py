"""Instruction and register counts of the CUDA loop. Needs the extras cuda13 and cuda-tools.

usage: python benchmarks/cuda_code.py
"""

import sys
from pathlib import Path

import mc

ROOT = Path(__file__).parents[1]


def main():
    sys.path.insert(0, str(ROOT / "tests"))
    from gpuless import ARCHITECTURES, machine_code
    from helpers import cuda_source, sampler_of

    job = mc.load(ROOT / "configs" / "indonesian-call.toml")
    print("leaps  target  instructions in the outer loop  registers  spilled bytes")
    for leaps in (False, True):
        source = cuda_source(sampler_of(job.replace(simulation={"leaps": leaps}), "single"))
        for architecture in ARCHITECTURES:
            code = machine_code(source, architecture, disassemble=True)
            figures = f"{len(code.loop):>31}{code.registers:>11}{code.local_bytes:>15}"
            print(f"{leaps!s:<7}sm_{architecture:<4}{figures}")


if __name__ == "__main__":
    main()
