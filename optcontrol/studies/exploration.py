"""A problem file, solved again for each position of its sliders."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.files import export
from optcontrol.files.problem_copy import ProblemCopy
from optcontrol.files.problem_file import load
from optcontrol.plant.job import Settings
from optcontrol.plots.chart import Chart
from optcontrol.plots.views import View
from optcontrol.studies.charts.fronts import operating_point_chart
from optcontrol.studies.charts.wording import title_with_changes
from optcontrol.studies.fronts.theories import SCALED, curves_beside
from optcontrol.studies.knobs import knobs_of
from optcontrol.studies.solving.solution import Solution
from optcontrol.studies.solving.solve import solve

DOWNLOADS = _PROBLEM, _CSV, _JSON = "the problem", "the run as CSV", "the result as JSON"


class Exploration:
    """`changes` are those of `--set`."""

    def __init__(self, path: Path, changes: Mapping[str, Any], settings: Settings) -> None:
        self._problem, self._settings = load(path, changes), settings
        self._copy, self._knobs = ProblemCopy(path, changes), knobs_of(self._problem)
        # What has a slider is named there, at its present value.
        fixed = {key: value for key, value in changes.items() if key not in self._problem.inputs}
        self.title = title_with_changes(self._problem, fixed) or path.name
        self.dials = [knob.dial for knob in self._knobs]

    def view(self, positions: Sequence[float]) -> View:
        changes: dict[str, Any] = {}
        for knob, position in zip(self._knobs, positions, strict=True):
            changes |= knob.change(position)
        downloads: dict[str, Any] = {_PROBLEM: partial(self._copy.written, changes)}
        try:
            problem = self._problem.with_values(changes)
            run = solve(problem, tol=self._settings.tol, time_limit=self._settings.time_limit)
        except (ProblemError, SolveError) as error:
            return View(reason=f"No solution here: {error}", downloads=downloads)
        downloads[_CSV] = lambda: (f"{self._copy.stem}-run.csv", export.csv_text(run._table()).encode())
        downloads[_JSON] = lambda: (f"{self._copy.stem}-run.json", export.json_text(run.to_dict()).encode())
        summary = "\n".join(run._summary()[bool(problem.title) :])
        return View(summary, replace(run._chart(), title=""), _tradeoff(run), downloads=downloads)


def _tradeoff(run: Solution) -> Chart | None:
    """The run on the theories' fronts for its design, without its constraints; None if there are none."""
    if not run.problem._plant.is_pair or run.problem.goal.step is not None:
        return None
    curves, notes = curves_beside(run._with_design()._with_goal(subject_to=()), [run.totals])
    return None if curves["paper"] is None or SCALED in notes else operating_point_chart(run, curves)
