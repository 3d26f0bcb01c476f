"""For a problem that leaves the duration free: its optimum at fixed durations, outwards while it improves."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from optcontrol.base.errors import ProblemError
from optcontrol.plant.job import Compiled, Job
from optcontrol.plant.lowering import duration_range
from optcontrol.studies.solving.refusals import Indifferent
from optcontrol.studies.solving.variants import ROUGH_TOL, Answer, attempt, restart, rough_job

_SAME = 5 * ROUGH_TOL
_RUNGS = (1e-2, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 1e2, 1e3, 1e4, 1e5)  # times the natural duration
_CLOSE = 1.2  # a ratio of durations that Newton's method bridges, however near its limit a constraint is
FAR = 1e3  # a trend is plain by then


class Ladder:
    """`answers` are by duration, in order. The rungs beyond `reach` times the natural duration are left out."""

    def __init__(self, job: Job, natural: float, reach: float = math.inf) -> None:
        self._job, self._natural, self._compiled = job, natural, list[Compiled]()
        self.shortest, self.longest = duration_range(job.problem)
        numbers, stages = job.problem._constants(), job.problem._plant.stages
        taken = sum(
            numbers.value(f"{key}.duration", stage.duration) for key, stage in stages if stage.duration is not None
        )
        self.answers: dict[float, Answer] = {}
        durations = sorted(
            {
                min(max(taken + (natural - taken) * rung, self.shortest), self.longest)
                for rung in _RUNGS
                if rung <= reach
            }
            - {0.0}
        )
        middle = int(np.argmin([abs(math.log(duration / natural)) for duration in durations])) if durations else 0
        self._climb(durations[middle:])
        self._climb(durations[:middle][::-1])
        self.answers = dict(sorted(self.answers.items()))
        costs = {duration: job.question.sense * answer.objective for duration, answer in self.answers.items()}
        lowest = min(costs.values(), default=0.0)
        self.best = [duration for duration, cost in costs.items() if cost <= lowest + _SAME * abs(lowest)]

    def _climb(self, durations: list[float]) -> None:
        job, sense, misses, levels = self._job, self._job.question.sense, 0, 0
        for duration in durations:
            rung = rough_job(job, job.problem._with_goal(duration=duration), *self._compiled)
            answer, self._compiled = self._from_nearest(rung, duration) or attempt(rung), [rung.compiled]
            if answer is None:
                misses += 1
                if misses > (0 if self.answers else 1):
                    return
                continue
            best = min((sense * known.objective for known in self.answers.values()), default=math.inf)
            self.answers[duration] = answer
            levels += abs(sense * answer.objective - best) <= _SAME * abs(answer.objective)
            if levels > 1 or sense * answer.objective > best + _SAME * abs(best):
                return

    def _from_nearest(self, rung: Job, duration: float) -> Answer | None:
        """A run with no end to meet mostly keeps its shape, and simulating a long one takes many steps."""
        nearest = min(self.answers, key=lambda known: abs(math.log(known / duration)), default=None)
        run = None if nearest is None else self.answers[nearest].run
        if (
            run is None
            or duration > 10 * self._natural
            or rung.question.end is not None
            or rung.model.depends_on_time
            or not rung.system.is_simple
        ):
            return None
        try:
            verified = restart(rung, replace(run, times=run.times * duration / run.duration))
        except (Indifferent, ProblemError):
            return None
        return None if verified is None else Answer(verified.objective, verified.run)

    def just_reaching(self, wanted: float) -> Answer:
        """The answer of about the shortest duration at which the objective is this good. The best one must be."""
        sense, answers = self._job.question.sense, self.answers
        longer = min(duration for duration, answer in answers.items() if sense * (answer.objective - wanted) <= 0)
        shorter, found = max((duration for duration in answers if duration < longer), default=longer), answers[longer]
        while longer > _CLOSE * shorter:
            middle = math.sqrt(shorter * longer)
            if (
                answer := attempt(rough_job(self._job, self._job.problem._with_goal(duration=middle), *self._compiled))
            ) is None:
                break
            shorter, longer, found = (
                (shorter, middle, answer) if sense * (answer.objective - wanted) <= 0 else (middle, longer, found)
            )
        return found

    @property
    def is_at_bound(self) -> bool:
        return self.best[-1] in (self.shortest, self.longest)

    @property
    def is_level(self) -> bool:
        return len(self.best) == len(self.answers) > 2 and self.best[0] < self._natural

    @property
    def grows(self) -> bool:
        """Whether longer is better as far as it went, which was far or until nothing changed."""
        far = len(self.best) > 1 or self.best[-1] >= FAR * self._natural
        return len(self.answers) > 2 and far and self.best[-1] == max(self.answers) < self.longest

    @property
    def shrinks(self) -> bool:
        return len(self.answers) > 2 and self.shortest < self.best[0] == min(self.answers) <= 0.11 * self._natural

    @property
    def limit(self) -> float | None:
        """What the objective tends to, by Aitken's extrapolation if it runs off; None if that is not known."""
        rising = self.best[-1] == max(self.answers) < self.longest
        if not (rising or self.shrinks):
            return self.answers[self.best[-1]].objective
        if len(self.answers) < 3:
            return None
        a, b, c = [answer.objective for answer in self.answers.values()][:: 1 if rising else -1][-3:]
        if abs(c - b) <= _SAME * abs(c):
            return c
        return c + (c - b) ** 2 / (2 * b - a - c) if abs(c - b) < 0.6 * abs(b - a) else None
