"""The work that the main job gives a GPU and its host, counted on tests/hostgpu. No GPU is timed.

usage: python benchmarks/cuda_work.py [FOLDER ...]

Each folder is another checkout, such as a release, which is measured in the same run.
"""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parents[1]
PATHS, ROUNDS, LAUNCHES = 4096, 3, 8
STRIKES = range(950, 1050, 10)


def launches_of(machine):
    """The events of each launch. One ends with the last wait before the next walk."""
    from hostgpu import Launch, Wait

    walks = [n for n, x in enumerate(machine.log) if isinstance(x, Launch) and "walk" in x.name]
    waits = [n for n, x in enumerate(machine.log) if isinstance(x, Wait)]
    ends = [max(n for n in waits if n < walk) + 1 for walk in walks[1:]] + [len(machine.log)]
    return [machine.log[first:stop] for first, stop in zip([0, *ends], ends, strict=False)]


def hosts_time(job, machine):
    """Milliseconds a launch, between one batch of results and the next, outside the mock."""
    import mc

    marks = []
    machine.reset()
    mc.price(job, progress=lambda _: marks.append(time.perf_counter() - machine.seconds))
    return 1000 * (marks[-1] - marks[0]) / (len(marks) - 1)


def steps_in(issued):
    """A step takes an exponential. So does a hedge, with a logarithm that goes with no sine."""
    exponentials, logs, sines = (issued[f"{x}.approx.ftz.f32"] for x in ("ex2", "lg2", "sin"))
    return exponentials - (logs - sines)


def measure():
    sys.path.insert(0, str(ROOT / "tests"))
    import hostgpu
    from hostgpu import Launch, Wait, machine

    hostgpu.install()
    import pandas as pd

    import mc

    keys = ["simulation.backend=cuda", "simulation.devices=[0]", f"simulation.paths={PATHS}"]
    job = mc.load(ROOT / "configs" / "indonesian-call.toml", keys)
    steps = mc.price(job).steps  # compiles

    machine.reset()
    mc.book(pd.DataFrame({"strike": STRIKES}), job)
    for_ten = sum(isinstance(event, Launch) for event in launches_of(machine)[-1])

    machine.reset(tracing=True)
    mc.price(job)
    events = launches_of(machine)[-1]
    kernels = [event for event in events if isinstance(event, Launch)]
    (walk,) = (each for each in kernels if "walk" in each.name)
    issued = sum((each.issued.by_warps for each in kernels if each.issued), Counter())

    long = job.replace(simulation={"paths": LAUNCHES * 12_288})
    return {
        "steps that one path walks, %": 100 * steps_in(walk.issued.by_threads) / PATHS / steps,
        "steps that a warp walks, %": 100 * steps_in(walk.issued.by_warps) * 32 / PATHS / steps,
        "instructions for 32 paths, in the walk": walk.issued.by_warps.total() * 32 / PATHS,
        "instructions for 32 paths, in all": issued.total() * 32 / PATHS,
        "kernels a launch, one strike": len(kernels),
        "kernels a launch, ten strikes": for_ten,
        "waits a launch": sum(isinstance(event, Wait) for event in events),
        "bytes a path outside the walk": (sum(x.traffic for x in kernels) - walk.traffic) / PATHS,
        "the host's time a launch, ms": median(hosts_time(long, machine) for _ in range(ROUNDS)),
    }


def main(folders):
    columns = {}
    for folder in (ROOT, *map(Path, folders)):
        environment = os.environ | {"PYTHONPATH": str(folder.resolve())}
        command = [sys.executable, __file__, "--measure"]
        output = subprocess.check_output(command, env=environment, timeout=1800)
        columns[folder.name] = json.loads(output)
    print(" " * 40, *(f"{name:>12}" for name in columns))
    for measured in columns[ROOT.name]:
        print(f"{measured:<40}", *(f"{each[measured]:>12,.1f}" for each in columns.values()))


if __name__ == "__main__":
    if sys.argv[1:] == ["--measure"]:
        print(json.dumps(measure()))
    else:
        main(sys.argv[1:])
