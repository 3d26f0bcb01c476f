"""Finds the start from which a run under a rule ends as it began."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plant.job import Job

_MOST_LAPS = 16  # and two more for each state, as Broyden's method needs on a linear map
_STRAGGLERS = 0.25  # the share of many runs that is not waited for, since a lap takes as long for few
_LONGEST_JUMP = 0.2  # of a temperature, from one trial start to the next


def periodic_starts(job: Job, lap: Callable[[Array, Array], Array], starts: Array, within: float) -> Array:
    """Broyden's method on each row of `starts`, in place. Returns which of them close, `within` this share.

    `lap` takes members and their starts, and gives the states at their ends, or nan.
    """
    scale, count = job.system.origins, starts.shape[1]
    inverse, members = np.tile(-np.eye(count), (len(starts), 1, 1)), np.arange(len(starts))
    closed, misses, jumps = np.zeros(len(starts), dtype=bool), np.zeros(starts.shape), np.zeros(starts.shape)
    brackets = np.tile([-np.inf, np.inf], (len(starts), 1))
    for _ in range(_MOST_LAPS + 2 * count):
        miss = (lap(members, starts[members]) - starts[members]) / scale
        closed[members] = abs(miss).max(axis=1, initial=0.0) <= within
        going = ~closed[members] & np.isfinite(miss).all(axis=1)
        if len(members := members[going]) <= _STRAGGLERS * len(starts):
            break
        miss, jump, known = miss[going], jumps[members, :, None], inverse[members]
        response, weights = known @ (miss - misses[members])[..., None], jump.swapaxes(1, 2) @ known
        update = (jump - response) @ weights / (jump.swapaxes(1, 2) @ response)
        inverse[members] = known + np.nan_to_num(update, posinf=0.0, neginf=0.0)
        step = -(inverse[members] @ miss[..., None])[..., 0]
        # A plant that forgets its start moves the way it drifts. Across a kink, the secant may point the other way.
        astray = (step * miss).sum(axis=1) <= 0
        step[astray], inverse[members[astray]] = miss[astray], -np.eye(count)
        jumps[members] = step * np.minimum(1.0, _LONGEST_JUMP / abs(step).max(axis=1, keepdims=True))
        misses[members] = miss
        if count == 1:  # one state can be bracketed, which a thermostat's kink needs
            at = starts[members, 0] / scale
            brackets[members, (miss[:, 0] < 0).astype(int)] = at
            (low, high), to = brackets[members].T, at + jumps[members, 0]
            jumps[members, 0] = np.where((to <= low) | (to >= high), (low + high) / 2, to) - at
        starts[members] += jumps[members] * scale
    return closed
