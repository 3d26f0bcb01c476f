"""Times sweeps of the paper's problem and of a plant in one process, in two, and on a Dask cluster of two workers.

python tests/benchmarks/scaling.py
"""

import time
from pathlib import Path

import with_optcontrol
from distributed import LocalCluster

import optcontrol as oc


def main():
    battery = oc.load(Path(__file__).parents[2] / "problems/day_ahead.toml")
    sweeps = {
        "B, 100 × 100": (
            with_optcontrol.problem("B"),
            {"engine.q": "0.3:1:100", "cold.heat_capacity": "0.1:10:100:log"},
        ),
        "day_ahead, 20 × 20": (
            battery,
            {"engines.machine.conductance": "5e3:2e4:20", "reservoirs.store.heat_capacity": "1e7:4e7:20"},
        ),
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        ways = {"one process": {}, "two": {"jobs": 2}, "Dask": {"scheduler": cluster.scheduler_address}}
        for name, (problem, vary) in sweeps.items():
            seconds = {}
            for way, options in ways.items():
                start = time.perf_counter()
                assert oc.sweep(problem, vary, **options).unsolved == 0
                seconds[way] = time.perf_counter() - start
            cells = (
                f"{way} {value:.1f} s ({seconds['one process'] / value:.2f} times)" for way, value in seconds.items()
            )
            print(f"{name}: {', '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
