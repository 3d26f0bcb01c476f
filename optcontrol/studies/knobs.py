"""A slider for each main input of a problem: its range, and the value that a position stands for."""

from __future__ import annotations

import math
from dataclasses import dataclass

from optcontrol.base import display, units
from optcontrol.plant.problem import Problem
from optcontrol.plots.views import Dial
from optcontrol.studies.charts.wording import units_of

_MOST_KNOBS = 14
_DIGITS = 3


@dataclass(frozen=True)
class Knob:
    """An input that starts at `number` in the unit it was typed in: `typed_unit`, or else the SI `unit`.

    With a `span`, a position is the number itself. Without, it is the decimal logarithm of a factor on it.
    """

    key: str
    number: float
    typed_unit: str
    unit: str | None
    show_units: bool
    span: tuple[float, float, float] | None

    @property
    def dial(self) -> Dial:
        return Dial(self.key, *(self.span or (-1.0, 1.0, 0.01)), self.number if self.span else 0.0, self._label)

    def _number(self, position: float) -> float:
        """Rounded, so that the label shows just what is solved."""
        if position == self.dial.position:
            return self.number
        return float(f"{position:.12g}" if self.span else f"{self.number * 10**position:.{_DIGITS}g}")

    def change(self, position: float) -> dict[str, float | str]:
        """As `--set` takes it; nothing where the input is as it was."""
        number = self._number(position)
        if number == self.number:
            return {}
        return {self.key: f"{number:.12g} {self.typed_unit}" if self.typed_unit else number}

    def _label(self, position: float) -> str:
        number = self._number(position)
        typed = f"{number:.6g} {self.typed_unit}"
        return f"{self.key} = {typed if self.typed_unit else display.quantity(number, self.unit, self.show_units)}"


def knobs_of(problem: Problem) -> list[Knob]:
    """The couplings first, then the parameters and the engines. The bounds of design variables get none."""
    # A slider's steps would not fit the series, and a periodic run takes its stores' temperatures only as hints.
    stores = [key for key, part in problem._plant.reservoirs.values() if not part.infinite]
    idle = {"goal.step", *(f"{key}.temperature" for key in stores if problem._question.periodic)}
    keys = [key for key in problem.inputs if key.partition(".")[0] not in problem._design and key not in idle]
    keys.sort(
        key=lambda key: (not _is_coupling(key), key not in problem.parameters, not key.startswith(("engine", "links")))
    )
    return [_knob(problem, key) for key in keys[:_MOST_KNOBS]]


def _is_coupling(key: str) -> bool:
    return key.rpartition(".")[2] == "q"


def _knob(problem: Problem, key: str) -> Knob:
    value, unit, stated = problem.inputs[key], problem._slot(key).unit, problem._stated.get(key)
    number, typed_unit = units.split(key, stated.text) if stated else (value, "")
    has_offset = bool(stated and stated.has_offset)
    if unit == "K" and not stated and units_of(problem).celsius:
        number, typed_unit, has_offset = round(value - display.CELSIUS_ZERO, 10), "°C", True
    span = None
    if _is_coupling(key) and abs(value) <= 1:
        number, typed_unit, span = value, "", (-1.0, 0.0, 0.01) if value < 0 else (0.0, 1.0, 0.01)
    elif has_offset:
        span = _around(number, value / 2)
    elif unit == "K":
        span = _around(number, number / 2)
    elif number == 0:
        span = (-1.0, 1.0, 0.01)
    return Knob(key, number, typed_unit, unit, problem.show_units, span)


def _around(middle: float, reach: float) -> tuple[float, float, float]:
    """From a round number to a round number, in some hundreds of round steps."""
    step = 10.0 ** math.floor(math.log10(reach / 100))
    return step * round((middle - reach) / step), step * round((middle + reach) / step), step
