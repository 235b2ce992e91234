"""The real numba-cuda, CuPy and assembler, as far as they go without a driver."""

from itertools import cycle, product

import own_contracts
import pytest
from gpuless import ARCHITECTURES, machine_code
from helpers import ROOT, cuda_source, needs, sampler_of, short

import mc

pytestmark = pytest.mark.mocked


def sources(precision):
    from paths.cuda import draw_source

    jobs = [
        *map(mc.load, sorted((ROOT / "configs").glob("*.toml"))),
        short(1, contract={"monitoring": "spot"}),
        short(1, simulation={"leaps": False}),
        mc.load(ROOT / "configs" / "american-partial.toml", ["contract.exercise_level=80"]),
    ]
    samplers = [sampler_of(job, precision) for job in jobs]
    return [
        *dict.fromkeys(map(cuda_source, samplers)),
        draw_source(samplers[0].generator.spec.real),
    ]


def test_single_precision_has_no_doubles_calls_or_spills():
    needs("nvidia-cuda-nvcc", "nvidia-cuda-nvdisasm")
    for source, architecture in product(sources("single"), ARCHITECTURES):
        code = machine_code(source, architecture)
        assert ".approx" in code.ptx
        assert [word for word in (".f64", "call", ".local") if word in code.ptx] == []
        assert code.local_bytes == 0
        assert code.registers <= 104


def test_the_main_loop_holds_the_generator_and_little_else():
    from mc.backends.cuda_kernel import source

    needs("nvidia-cuda-nvcc", "nvidia-cuda-nvdisasm")
    spec = sampler_of(short(1), "single").generator.spec
    loop = machine_code(source(spec), 80, disassemble=True).loop
    assert 30 <= sum(opcode.startswith("IMAD.WIDE") for opcode in loop) <= 45
    assert len(loop) < 4 * 130


def test_double_precision_has_no_single_precision_shortcuts():
    needs("nvidia-cuda-nvcc", "nvidia-cuda-nvdisasm")
    for source, architecture in zip(sources("double"), cycle(ARCHITECTURES)):
        ptx = machine_code(source, architecture).ptx
        assert "fma.rn.f64" in ptx
        assert not [name for name in ("lg2", "sin", "cos") if f"{name}.approx" in ptx]


def test_a_users_rule_compiles_for_a_gpu():
    from mc.backends.cuda_kernel import source

    needs("nvidia-cuda-nvcc", "nvidia-cuda-nvdisasm")
    case = mc.Job(**dict(short(1)) | {"contract": own_contracts.Call(maturity=0.01)})
    code = machine_code(source(sampler_of(case, "single").generator.spec), 80)
    assert code.local_bytes == 0
    assert ".f64" not in code.ptx  # despite its bare constants
