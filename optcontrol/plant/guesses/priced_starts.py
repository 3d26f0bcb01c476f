"""First guesses from the family that sees prices and limits."""

from __future__ import annotations

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.guesses.candidates import NEARLY, Evidence, Ranking, Start
from optcontrol.plant.guesses.family import Family
from optcontrol.plant.guesses.meshing import Rollout, priced_guess
from optcontrol.plant.guesses.priced import PricedFamily
from optcontrol.plant.job import Job
from optcontrol.plant.lowering import duration_range

_NEARLY_AS_GOOD = 0.2  # a steady value of heat falls short of the optimum by up to about this
_MOST_PEAKS = 4
_MOST_REACHES = 2


def priced_starts(job: Job, design: Array, evidence: Evidence) -> list[Start]:
    """The best run, and those nearly as good that stop after other peaks or reach other regimes."""
    observer, ode = job.observer, PricedFamily(job, design)
    has_end, is_free = job.question.end is not None, job.problem.goal.duration is None
    family = ode.run()
    ranking = Ranking(job, family, anywhere=is_free and not has_end, steered=True)
    if not ranking.eligible.any():
        return []
    evidence.least_violation = min(evidence.least_violation, ranking.least_violation)
    exact = (ranking.violations < 1e-3) & (not job.task.timetable.holds_controls)  # set-points cannot follow these runs
    if has_end and not is_free:
        distances = family.ends[..., observer.target_lefts.start] - family.ends[..., observer.target_rights.start]
        reached, exact = distances[ranking.eligible], exact & False
        evidence.reaches_end |= bool(reached.min() <= 0 <= reached.max())
        ranking.violations = ranking.violations + abs(distances) / (abs(reached).max() + 1e-300)
    else:
        evidence.reaches_end = True
    # Where heat is worth nothing, dumping it does as well as keeping it. It must do clearly better to be chosen.
    costs = ranking.costs + NEARLY * abs(ranking.costs) * (ode.values < 0)
    steps, members = np.nonzero(ranking.nearly_feasible)
    order = np.argsort(costs[steps, members])
    steps, members = steps[order], members[order]
    ticks, best = np.searchsorted(ode.ticks, family.points[steps, members, -1]), costs[steps[0], members[0]]
    evidence.runs_off = is_free and not has_end and not job.question.constraints and steps[0] == 1
    sizes, starts = 0.1 * np.median(abs(family.points[..., :-2]).max(axis=0), axis=0), list[Start]()
    firsts = np.sort(np.unique(ticks, return_index=True)[1]).tolist()
    # A peak: no run that ends near it is better. The latest end that is allowed is one too.
    latest = duration_range(job.problem)[1] if is_free else np.inf
    last = ticks.max() if latest < np.inf else -1
    peaks = [rank for rank in firsts if ticks[rank] == last or not (abs(ticks[:rank] - ticks[rank]) <= 2).any()]
    is_close = costs[steps, members] <= best + _NEARLY_AS_GOOD * abs(best)
    peaks = [rank for rank in peaks if is_close[rank]][:_MOST_PEAKS]
    if any(len(edges) > 2 for edges in ode.edges):
        # A run that stays clear of a latent heat feels nothing of it, so each reach has an optimum of its own.
        reaches = np.unique(_reaches(family, ode.edges)[steps, members], axis=0, return_index=True)[1]
        peaks += [rank for rank in sorted(reaches) if is_close[rank] and rank not in peaks][:_MOST_REACHES]
    for rank in peaks:
        place = steps[rank], members[rank]
        rollout = Rollout.of(family, place[1], place[0])
        if rollout.duration > latest:  # by a hair. Exactly on that limit, the optimiser starts with it in force.
            rollout = rollout.stretched(latest)
        guess = priced_guess(job, rollout, ode.typical_control, sizes, ode.settling_time)
        starts.append(Start(guess, job.question.sense * costs[place] if exact[place] else None))
    return starts


def _reaches(family: Family, edges: list[Array]) -> Array:
    """By (step, member): the lowest and the highest regime that each state has been in."""
    regimes = np.zeros((*family.points.shape[:2], 1 + len(edges)), dtype=int)
    for state, own in enumerate(edges):
        regimes[..., state] = own.searchsorted(family.points[..., state])
    return np.concatenate([np.minimum.accumulate(regimes), np.maximum.accumulate(regimes)], axis=-1)
