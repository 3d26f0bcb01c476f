"""Shows where the time of a small solve goes, in units of the time that hand-written Opti takes for the same case.

    pip install . py-spy
    python tests/benchmarks/steps.py

py-spy samples the Python and the native stack together. So it tells the time within calls of the libraries, which
would stay if all of optcontrol's own code took none.
"""

import collections
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import with_optcontrol
import with_opti
from cases import CASES

SECONDS, RATE, REPEATS = 15, 200, 31
# A sample belongs to the first step that is on its stack.
STEPS = {
    "build": ("Compiled.__init__",),
    "search": ("Starts.__init__",),
    "solve": ("PhaseSolver.solve", "Newton.solve"),
    "checks": ("ErrorEstimate.__init__", "Judgement.__init__"),
}
LIBRARIES = {"CasADi and LAPACK": ("casadi", "openblas", "_umath_linalg"), "NumPy": ("numpy",)}


def solve_again_and_again(case):
    start = time.monotonic()
    while time.monotonic() < start + SECONDS:
        with_optcontrol.solve(case)


def first_found(groups, text, otherwise):
    return next((name for name, marks in groups.items() if any(mark in text for mark in marks)), otherwise)


def shares(case):
    with tempfile.TemporaryDirectory() as folder:
        options = ["--native", "--full-filenames", "--format=raw", f"--rate={RATE}", f"--output={folder}/stacks"]
        spy = Path(sys.executable).with_name("py-spy")
        subprocess.run([spy, "record", *options, "--", sys.executable, __file__, case], capture_output=True)
        lines = Path(folder, "stacks").read_text().splitlines()
    counts, total = collections.Counter(), 0
    for stack, count in (line.rsplit(" ", 1) for line in lines if solve_again_and_again.__name__ in line):
        called = stack.rpartition("/optcontrol/")[2].partition(";")[2]
        counts[first_found(STEPS, stack, "rest")] += int(count)
        counts[first_found(LIBRARIES, called, "Python")] += int(count)
        total += int(count)
    return {name: counts[name] / total for name in (*STEPS, "rest", *LIBRARIES, "Python")}


def seconds(tool, case):
    start = time.perf_counter()
    tool.solve(case)
    return time.perf_counter() - start


def main():
    for case in CASES:
        ratio = statistics.median(seconds(with_optcontrol, case) / seconds(with_opti, case) for _ in range(REPEATS))
        cells = (f"{name} {ratio * share:.2f}" for name, share in shares(case).items())
        print(f"{case}: all {ratio:.2f}; {', '.join(cells)}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        with_optcontrol.solve(sys.argv[1])
        solve_again_and_again(sys.argv[1])
    else:
        main()
