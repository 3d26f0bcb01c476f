"""Shows where the time of a small solve goes, in units of the time that hand-written Opti takes for the same case.

    python tests/benchmarks/steps.py

One pass times the steps of the solve. Another times only what runs inside CasADi and LAPACK, which no tuning of the
Python around it could remove.
"""

import collections
import contextlib
import inspect
import statistics
import time
from unittest import mock

import numpy as np
import with_optcontrol
import with_opti
from casadi import _casadi
from cases import CASES

from optcontrol.plant.job import Compiled
from optcontrol.solver.collocation.transcription import Transcription
from optcontrol.solver.nlp.newton import Newton
from optcontrol.solver.refinement.estimate import ErrorEstimate
from optcontrol.studies.solving.acceptance import Judgement
from optcontrol.studies.solving.starts import Starts

REPEATS = 15
STEPS = {
    "build": [(Compiled, "__init__")],
    "search": [(Starts, "__init__")],
    "solve": [(Transcription, "__init__"), (Newton, "solve")],
    "checks": [(ErrorEstimate, "__init__"), (Judgement, "__init__")],
}
COMPILED = {
    "in CasADi and LAPACK": [(_casadi, name) for name, _ in inspect.getmembers(_casadi, inspect.isbuiltin)]
    + [(np.linalg, name) for name in ("inv", "solve", "cholesky", "eigvalsh")]
}


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def spent_in(groups, case):
    spent = collections.Counter()

    def timed(label, function):
        def call(*arguments, **options):
            start = time.perf_counter()
            try:
                return function(*arguments, **options)
            finally:
                spent[label] += time.perf_counter() - start

        return call

    with contextlib.ExitStack() as stack:
        for label, places in groups.items():
            for owner, name in places:
                stack.enter_context(mock.patch.object(owner, name, timed(label, getattr(owner, name))))
        with_optcontrol.solve(case)
    return spent


def main():
    for case in CASES:
        rounds = []
        for _ in range(1 + REPEATS):
            own = {"all": seconds(with_optcontrol.solve, case), **spent_in(STEPS, case), **spent_in(COMPILED, case)}
            peer = seconds(with_opti.solve, case)
            rounds.append({label: value / peer for label, value in own.items()})
        cells = (f"{label} {statistics.median(each[label] for each in rounds[1:]):.2f}" for label in rounds[0])
        print(f"{case}: {', '.join(cells)}")


if __name__ == "__main__":
    main()
