"""What every integration under a policy keeps track of: the regimes, the context so far, and why it stopped."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from optcontrol.base.errors import SolveError
from optcontrol.base.kernel import Array
from optcontrol.ocp.mesh import REGIMES
from optcontrol.plant.job import Job
from optcontrol.simulation.integrator import Integration, Steps
from optcontrol.simulation.ode import Ode

MOST_STEPS = 3000  # in a stage, besides those at breakpoints
HORIZON = 1e7  # a stage that takes this many times longer than its start suggests is taken never to end
NO_CUTS = np.zeros(0)


def nothing_to_stop_it(key: str) -> SolveError:
    return SolveError(f"with a free end, a policy has nothing to stop it. Set {key}.duration.", "unbounded")


class PolicyOde(Ode):
    """A run for each row of `starts`. The integrator's members are those that are still going.

    `modes` and `controls` are each run's in its present step, and `contexts` holds what it has done so far. `stops`
    says why it ended: by the name of an event, or "never", or "stall" where no control does what the policy asks.
    """

    # The events come in this order: two edges for each state, then these. The last name stands for all that follow.
    _event_names: tuple[str, ...]

    def __init__(self, job: Job, starts: Array, context: Array) -> None:
        self._job, self._observer, self._layout, self._context = job, job.observer, job.model.layout, context
        self.coupled, count, ends = self._layout.state_count, len(starts), job.observer.end(context)
        self._edges = [np.concatenate([[-np.inf], ends[own], [np.inf]]) for own in job.observer.edges]
        self._mode = np.tile(job.start()[0], (count, 1))
        for state, edges in enumerate(self._edges):
            moved = starts[:, state] != 0
            self._mode[moved, REGIMES + state] = np.searchsorted(edges, starts[moved, state]) - 1
        self.modes, self.controls = job.task.modes(self._mode), np.zeros((count, self._layout.control_count))
        self.contexts, self.stops = np.tile(context, (count, 1)), np.full(count, "end", dtype=object)
        self.contexts[:, self._layout.places.states[0]] = starts
        self.contexts[:, self._mode_places(0)] = self.modes
        self.last_row = np.zeros(0)  # the observer's, at which the model's conditions were last looked at
        self._begin(0, np.arange(count))

    def steps(self, accuracy: float) -> Iterator[tuple[Integration, Steps, Array]]:
        """Each accepted step, with the runs that took it."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, object]:
        """Without the symbols, which only running needs and which cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name not in ("_job", "_layout")}

    def _begin(self, stage: int, going: Array) -> None:
        self._stage, self._going = stage, going
        self._side = np.zeros(len(going))  # of the end's equation, on which each member begins

    def _finish(self, integration: Integration) -> None:
        going = self._going
        self.stops[going[~integration.finished]] = "stall"
        self.contexts[going] = self._contexts(going, integration.times[:, None], integration.values[:, None])[:, 0]

    def _mode_places(self, boundary: int) -> slice:
        first = self._layout.endpoint_size + boundary * self._layout.mode_size
        return slice(first, first + self._layout.mode_size)

    def _points(self, times: Array, values: Array, controls: Array | float = 0.0) -> Array:
        points, n = np.empty((*times.shape, self.coupled + self.controls.shape[1] + 1)), self.coupled
        points[..., :n], points[..., n:-1], points[..., -1] = values[..., :n], controls, times
        return points

    def _contexts(self, runs: Array, times: Array, values: Array) -> Array:
        """If this stage, and all after it, ended here."""
        places, stage, n = self._layout.places, self._stage, self.coupled
        contexts = np.repeat(self.contexts[runs, None], times.shape[1], axis=1)
        contexts[..., places.states[stage + 1 :]] = values[..., None, :n]
        contexts[..., places.times[stage:]], contexts[..., places.integrals[stage]] = times[..., None], values[..., n:]
        for boundary in range(stage + 1, self._layout.stage_count + 1):
            contexts[..., self._mode_places(boundary)] = self.modes[runs, None]
        return contexts

    def _to_edges(self, members: Array, values: Array) -> list[Array]:
        """How far each state is from the lower and the upper edge of its regime."""
        found = []
        for state, edges in enumerate(self._edges):
            regime = self._mode[self._going[members], REGIMES + state, None]
            # Just past the edge, so that a step which starts on it does not stop at once.
            past = 1e-13 * self.sizes[members, state, None]
            found += [values[..., state] - edges[regime] + past, edges[regime + 1] - values[..., state] + past]
        return found

    def _to_end(self, target: int | None, members: Array, times: Array, values: Array) -> Array:
        """How far this boundary constraint is from being met. It is positive on the side on which a member began."""
        if target is None:
            return np.ones(times.shape)
        observer = self._observer
        ends = observer.end(self._contexts(self._going[members], times, values))
        distance = np.nan_to_num((ends[..., observer.target_lefts] - ends[..., observer.target_rights])[..., target])
        first = np.sign(distance[np.arange(len(members)), (distance != 0).argmax(axis=1)])
        self._side[members] = np.where(self._side[members] == 0, first, self._side[members])
        return distance * self._side[members, None]

    def _with_conditions(self, events: list[Array], rows: Array) -> Array:
        """These events, followed by the margins of the model's conditions."""
        self.last_row = rows[-1, -1]
        margins = rows[..., self._observer.margins] - self._observer.lowest_margins
        return np.concatenate([np.stack(events, axis=-1), margins], axis=-1)

    def handle(self, members: Array, events: Array) -> Array:
        runs, (state, upwards) = self._going[members], np.divmod(events, 2)
        crosses = state < self.coupled
        self._mode[runs[crosses], REGIMES + state[crosses]] += 2 * upwards[crosses] - 1
        self.modes[runs] = self._job.task.modes(self._mode[runs])
        self.stops[runs[~crosses]] = np.take(self._event_names, events[~crosses] - 2 * self.coupled, mode="clip")
        return np.asarray(crosses)
