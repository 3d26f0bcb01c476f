"""Named parameters: numbers for use in any formula, or design variables with a range."""

from __future__ import annotations

import keyword
import math
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from optcontrol.base import limits
from optcontrol.base.errors import ProblemError, quoted, require_known_keys
from optcontrol.base.units import Stated
from optcontrol.base.values import Reader, Slot


class Range(NamedTuple):
    """A design variable, optimised with the run between `min` and `max`.

    >>> import optcontrol as oc
    >>> hot, cold, engine = oc.Reservoir(1.0, "1 - share"), oc.Reservoir(0.2, "share"), oc.Onsager(q=0.95, L22=1)
    >>> goal = oc.Goal(maximize="work", duration=0.5)
    >>> run = oc.solve(oc.Problem(hot, cold, engine, goal, parameters={"share": oc.Range(0.05, 0.95)}))
    >>> round(run.parameters["share"], 3)
    0.552
    """

    min: Any
    max: Any


def within(bounds: Range, fraction: float) -> float:
    """A value part of the way through a range, on a log scale if the range is wide."""
    if bounds.min > 0 and bounds.max > 100 * bounds.min:
        return bounds.min * math.exp(fraction * (math.log(bounds.max) - math.log(bounds.min)))
    return bounds.min * (1 - fraction) + bounds.max * fraction


def require_free_name(section: str, name: Any, taken: Collection[str]) -> None:
    # Python's parser normalises names, so one that is not in normal form could never be found.
    if not isinstance(name, str) or not name.isidentifier() or name != unicodedata.normalize("NFKC", name):
        raise ProblemError(f"{section}: {quoted(name)} is not a name. Use letters, digits and underscores.")
    if name in taken or keyword.iskeyword(name):
        raise ProblemError(f"{section}.{name}: that name already has a meaning. Choose another.")


def read_parameters(raw: Any, taken: Collection[str]) -> tuple[dict[str, float | Range], Reader]:
    """The parameters in SI, and a reader for the inputs that may use them."""
    if not isinstance(raw, Mapping):
        raise ProblemError(f"parameters: expected names with values, not {quoted(raw)}.")
    if len(raw) > limits.PARAMETERS:
        raise ProblemError(f"parameters: there are more than the limit of {limits.PARAMETERS}.")
    reader = Reader([])
    parameters: dict[str, Any] = {}
    for name, value in raw.items():
        require_free_name("parameters", name, taken)
        try:
            is_range = isinstance(value, dict | tuple | list) and not isinstance(value, Stated)
            parameters[name] = _read_range(name, value, reader) if is_range else reader.read(Slot(name, None), value)
        except ProblemError as error:
            text = str(error).replace("Names of your own go under [parameters].", "A parameter is a plain value.")
            raise ProblemError(f"parameters.{text}") from None
    reader.parameters = list(parameters)
    return parameters, reader


def _read_range(name: str, raw: Any, reader: Reader) -> Range:
    if isinstance(raw, dict):
        require_known_keys(name, raw, Range._fields)
        raw = [raw[key] for key in Range._fields if key in raw]
    if len(raw) != 2:
        raise ProblemError(f"{name}: a design variable needs both min and max.")
    bounds = Range(reader.read(Slot(f"{name}.min", None), raw[0]), reader.read(Slot(f"{name}.max", None), raw[1]))
    if not bounds.min < bounds.max:
        raise ProblemError(f"{name}: min must be below max. For a fixed value, write {name} = {bounds.min:g}.")
    return bounds
