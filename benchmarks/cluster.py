"""Two one-thread Dask workers beside two local threads, on a long run of the main job.

usage: python benchmarks/cluster.py
"""

from pathlib import Path

from distributed import Client, LocalCluster

import mc

JOB = mc.load(
    Path(__file__).parents[1] / "configs" / "indonesian-call.toml",
    ["simulation.paths=3e7", "simulation.backend=cpu"],
)
ROUNDS = 3


def main():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        runs = [
            (mc.price(JOB.replace(simulation={"threads": 2})), mc.price(JOB, client=client))
            for _ in range(ROUNDS)
        ]
    assert len({result.price for pair in runs for result in pair}) == 1, "the bits differ"
    threads, workers = (min(result.seconds for result in side) for side in zip(*runs, strict=True))
    print(f"two threads {threads:.1f} s, two workers {workers:.1f} s: {threads / workers:.0%}")


if __name__ == "__main__":
    main()
