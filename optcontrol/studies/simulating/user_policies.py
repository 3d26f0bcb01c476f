"""A user's own policy, as a formula, a function or a mapping: its name, and how to run it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from optcontrol.base import formula, units
from optcontrol.base.errors import ProblemError, quoted, suggestion
from optcontrol.base.kernel import Array
from optcontrol.base.values import Reader, Slot, call_users_code, scalar
from optcontrol.plant.goal import STATE_NAMES
from optcontrol.plant.job import Job
from optcontrol.plant.observer import TC
from optcontrol.plant.problem import Problem
from optcontrol.studies.simulating import engine_policies, feedback, plant_policies
from optcontrol.studies.simulating.course import Plan
from optcontrol.studies.simulating.demands import parse_policy

_SETTABLE = ("heat_flux", "load")


def label_of(policy: Any) -> str:
    if isinstance(policy, Mapping):
        return "; ".join(f"{name} = {label_of(value) if callable(value) else value}" for name, value in policy.items())
    return policy.strip() if isinstance(policy, str) else getattr(policy, "__name__", "function")


def plan_for(job: Job, policy: Any, sets: str) -> Plan:
    problem = job.problem
    if isinstance(policy, str) and "=" not in policy:
        known = dict.fromkeys([*plant_policies.policies_for(job), *plant_policies.RULES])
        raise ProblemError(
            f"policy: unknown policy {quoted(policy)}. {suggestion(policy, known)} "
            "A formula is written as 'heat_flux = ...' or 'load = ...'."
        )
    if isinstance(policy, Mapping):
        return plant_policies.under_demands(job, policy)
    if isinstance(policy, str):
        demands = parse_policy(policy)
        if not _is_one_engines_law(job, demands):
            return plant_policies.under_demands(job, demands)
        ((sets, text),) = demands.items()
        policy = _function_of(problem, sets, text)
    elif not callable(policy):
        raise ProblemError(f"policy: expected a name, a formula or a function of (t, Th, Tc), not {quoted(policy)}.")
    elif reason := plant_policies.why_not_one_engine(problem):
        raise ProblemError(f"policy: a lone function does not apply: {reason}. Give a mapping of names to functions.")
    return engine_policies.under_law(job, _law(policy, sets))


def _is_one_engines_law(job: Job, demands: Mapping[str, str]) -> bool:
    """A law of t, Th and Tc for a pair; or for any one engine that may only tend to Th == Tc, and must be stopped."""
    (name, text), *others = demands.items()
    if others or name not in _SETTABLE or plant_policies.why_not_one_engine(job.problem):
        return False
    if job.system.is_simple or units.is_quantity(text):
        return job.system.is_simple
    parsed = formula.parse("policy", text)
    return job.question.ends_in_equilibrium and not parsed.calls and not any("." in own for own in parsed.names)


def _function_of(problem: Problem, sets: str, text: str) -> Callable[..., Any]:
    unit = "W" if sets == "heat_flux" else None
    value = Reader(problem.parameters, problem.curves).read(Slot("policy", unit, STATE_NAMES), text)

    def function(*state: float) -> Any:
        names = {**problem.parameters, **problem.curves, **dict(zip(STATE_NAMES, state, strict=True))}
        return formula.parse("policy", value)(names) if isinstance(value, str) else value

    return function


def _law(function: Callable[..., Any], sets: str) -> feedback.Law:
    if sets not in _SETTABLE:
        raise ProblemError(f"policy: it can set heat_flux or load, not {quoted(sets)}.")

    def demand(rows: Array) -> Array:
        states = rows[:, : TC + 1].tolist()
        return np.array(
            [scalar("policy", call_users_code("policy", function, s)) if min(s[1:]) > 0 else np.nan for s in states]
        )

    return feedback.holding(sets, demand)._replace(uses_time=True)
