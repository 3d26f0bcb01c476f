"""Times optcontrol beside its peers in one run, and reports each one's error.

    pip install . yapss rockit-meco maptor
    python tests/benchmarks/speed.py

Tools take turns in a new order in each repeat, so that a noisy machine, and caches that another tool has emptied,
affect them alike. Peers that are not installed are left out.
Errors are against the exact theory for A and D, and against a solve to 1e-12 otherwise.
"""

import argparse
import importlib
import logging
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import casadi
import numpy as np
import with_optcontrol
from cases import CASES

from optcontrol.theory import exact

TOOLS = ("optcontrol", "opti", "yapss", "rockit", "maptor")
PROBLEM_B = """
hot = { temperature = 1.0, heat_capacity = 1.0 }
cold = { temperature = 0.2, heat_capacity = 1.0 }
engine = { q = 0.8, L22 = "Th * Tc" }
goal = { maximize = "average_power" }
"""


def installed_tools():
    tools = {}
    for name in TOOLS:
        try:
            tools[name] = importlib.import_module(f"with_{name}")
        except ImportError:
            print(f"{name} is not installed")
    return tools


def truth(name):
    if name == "A":
        return exact.min_entropy(1, 0.2, 1, 1, 1, CASES[name].duration).entropy_production
    return exact.entropy_floor(1, 0.2, 1, 1, CASES[name].q) if name == "D" else with_optcontrol.solve(name, 1e-12)


def median_times(tasks, repeats):
    times, chance = {label: [] for label in tasks}, random.Random(0)
    for _ in range(repeats):
        for label, task in chance.sample(list(tasks.items()), len(tasks)):
            start = time.perf_counter()
            task()
            times[label].append(time.perf_counter() - start)
    return {label: statistics.median(seconds) for label, seconds in times.items()}


def report(work, seconds, errors=None):
    cells = [f"{tool} {1e3 * s:.1f} ms" + (f" ({errors[tool]:.0e})" if errors else "") for tool, s in seconds.items()]
    ratio = seconds["optcontrol"] / min(s for tool, s in seconds.items() if tool != "optcontrol")
    print(f"{work}: {', '.join(cells)}; ours / fastest peer = {ratio:.2f}", flush=True)


def command(*arguments):
    """A task that runs Python with these arguments, and returns the peak memory of its largest process in MB."""

    def task():
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        return usage.ru_maxrss / 1024

    return task


def whole_processes(folder, repeats):
    file = folder / "B.toml"
    file.write_text(PROBLEM_B)
    tasks = {
        "optcontrol": command("-m", "optcontrol", "solve", file),
        "opti": command(Path(__file__).with_name("with_opti.py"), "B"),
    }
    report("B, whole process", median_times(tasks, repeats))
    for side, jobs in ((25, 1), (50, 1), (100, 1), (100, 2)):
        grid = ["--vary", f"engine.q=0.3:1:{side}", "--vary", f"cold.heat_capacity=0.1:10:{side}:log"]
        task = command("-m", "optcontrol", "sweep", file, *grid, "--jobs", jobs, "--out", folder / f"{side}-{jobs}.csv")
        start = time.perf_counter()
        memory, seconds = task(), time.perf_counter() - start
        solved = (folder / f"{side}-{jobs}.csv").read_text().count(",optimal,")
        print(f"{side} × {side} sweep, {jobs} process(es): {seconds:.1f} s, {memory:.0f} MB, {solved} solved")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument("--quick", action="store_true", help="leave out the whole processes")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    print(f"casadi {casadi.__version__}, numpy {np.__version__}")
    if not options.quick:  # first, because a child's peak memory counts what its parent held
        with tempfile.TemporaryDirectory() as folder:
            whole_processes(Path(folder), options.repeats)
    tools = installed_tools()
    for name in CASES:
        able = {label: tool for label, tool in tools.items() if name in getattr(tool, "MESHES", CASES)}
        errors = {label: abs(np.divide(tool.solve(name), truth(name)) - 1).max() for label, tool in able.items()}
        tasks = {label: lambda tool=tool, name=name: tool.solve(name) for label, tool in able.items()}
        report(name, median_times(tasks, options.repeats // 3 if name == "S" else options.repeats), errors)


if __name__ == "__main__":
    main()
