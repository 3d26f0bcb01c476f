"""A user's own policy, as a formula, a function or a mapping: its name, and how to run it."""

from __future__ import annotations

from collections.abc import Mapping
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
    if isinstance(policy, str) and not job.system.is_simple:
        demands = parse_policy(policy)
        if not _may_only_tend_to_its_end(problem, demands):
            return plant_policies.under_demands(job, demands)
    if callable(policy) and (reason := plant_policies.why_not_one_engine(problem)):
        raise ProblemError(f"policy: a lone function does not apply: {reason}. Give a mapping of names to functions.")
    return engine_policies.under_law(job, _law(problem, policy, sets))


def _may_only_tend_to_its_end(problem: Problem, demands: Mapping[str, str]) -> bool:
    """A law of Th and Tc for one engine that is to reach Th == Tc. It is stopped as it would be for a pair."""
    (name, text), *others = demands.items()
    if others or name not in _SETTABLE or units.is_quantity(text) or plant_policies.why_not_one_engine(problem):
        return False
    parsed = formula.parse("policy", text)
    return problem._question.ends_in_equilibrium and not parsed.calls and not any("." in own for own in parsed.names)


def _law(problem: Problem, policy: Any, sets: str) -> feedback.Law:
    function = policy
    if isinstance(policy, str):
        sets, _, text = (part.strip() for part in policy.partition("="))
        unit = "W" if sets == "heat_flux" else None
        value = Reader(problem.parameters, problem.curves).read(Slot("policy", unit, STATE_NAMES), text.lstrip("= "))

        def function(*state: float) -> Any:
            names = {**problem.parameters, **problem.curves, **dict(zip(STATE_NAMES, state, strict=True))}
            return formula.parse("policy", value)(names) if isinstance(value, str) else value

    elif not callable(policy):
        raise ProblemError(f"policy: expected a name, a formula or a function of (t, Th, Tc), not {quoted(policy)}.")
    if sets not in _SETTABLE:
        raise ProblemError(f"policy: it can set heat_flux or load, not {quoted(sets)}.")

    def demand(rows: Array) -> Array:
        states = rows[:, : TC + 1].tolist()
        return np.array(
            [scalar("policy", call_users_code("policy", function, s)) if min(s[1:]) > 0 else np.nan for s in states]
        )

    return feedback.holding(sets, demand)._replace(uses_time=True)
