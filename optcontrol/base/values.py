"""Inputs: each is a number, a formula or a Python function, read into one of those three forms."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from optcontrol.base import formula, units
from optcontrol.base.errors import ProblemError, quoted, warn
from optcontrol.base.symbols import Expr

Value = float | str | Callable[..., Any]

SYMBOL_ADVICE = (
    "It is called with symbols, so write casadi.exp in place of math.exp or numpy.exp (and so on). In place of if, "
    "min and max, a heat capacity may use casadi.if_else, and an engine a smooth blend with casadi.tanh. In place of "
    "interp1d, np.interp or PropsSI, give a reservoir a CapacityTable or a fluid_enthalpy, and an engine a Curve."
)
TABLE_ADVICE = "Give it as a CapacityTable, in which a repeated temperature marks a step."


class Slot(NamedTuple):
    """What an input may be: its dotted key, its SI unit (None: any) and the variables it may depend on.

    One that `varies` may also name what changes along the run anywhere in the plant.
    """

    key: str
    unit: str | None
    variables: tuple[str, ...] = ()
    may_be_infinite: bool = False
    varies: bool = False


class Reader:
    """Reads raw inputs, and keeps account of them. `varying` are the names of what changes along the run."""

    def __init__(self, parameters: Iterable[str], curves: Collection[str] = ()) -> None:
        self.parameters, self.curves = list(parameters), curves
        self.varying: Sequence[str] = ()
        self.numbers: dict[str, float] = {}
        self.slots: dict[str, Slot] = {}
        self.names_used: set[str] = set()
        self.stated: dict[str, units.Stated] = {}
        self.formulas: dict[Slot, str] = {}

    @property
    def saw_units(self) -> bool:
        return bool(self.stated)

    def read(self, slot: Slot, raw: Any) -> Value:
        self.slots[slot.key] = slot
        if type(raw) is not float and units.is_quantity(raw):
            raw = self._from_quantity(slot, raw)
        elif isinstance(raw, str):
            raw = self._from_text(slot, raw)
            if isinstance(raw, str):
                self.formulas[slot] = raw
                return raw
        elif callable(raw) and slot.variables:
            return raw
        value = finite_number(slot.key, raw, may_be_infinite=slot.may_be_infinite)
        if math.isfinite(value):
            self.numbers[slot.key] = value
        return value

    def _from_quantity(self, slot: Slot, raw: Any) -> float:
        stated = self.stated[slot.key] = units.read(slot.key, raw, slot.unit)
        for doubt in () if isinstance(raw, units.Stated) else stated.doubts:  # which were told when it was first read
            warn(f"{slot.key}: {doubt}")
        return stated.value

    def _from_text(self, slot: Slot, text: str) -> float | str:
        if text.strip().lower() in ("inf", "+inf", "infinity", "infinite", "∞"):
            return math.inf
        parsed = formula.parse(slot.key, text)
        if parsed.integrands:
            raise ProblemError(f"{slot.key}: integral() belongs in the goal, not here.")
        known = [*slot.variables, *self.parameters, *(self.varying if slot.varies else ())]
        for name in sorted(parsed.names.intersection(self.varying).difference(known)):
            allowed = " and ".join([*slot.variables, "parameters"])
            raise ProblemError(f"{slot.key}: cannot depend on '{name}', which changes along the run. Use {allowed}.")
        parsed.require_names(slot.key, known, self.curves)
        self.names_used |= parsed.names
        return text if parsed.calls or parsed.names.intersection(known) else finite_number(slot.key, parsed({}))


def names_in(key: str, value: Any) -> frozenset[str]:
    """The names in an input that has been read. Only a formula has any."""
    return formula.parse(key, value).names if isinstance(value, str) else frozenset()


def finite_number(key: str, raw: Any, *, may_be_infinite: bool = False) -> float:
    if type(raw) is float:
        value = raw
    elif isinstance(raw, numbers.Real) and not isinstance(raw, bool | np.timedelta64):
        value = math.nan if isinstance(raw, int) and abs(raw) > 1e308 else float(raw)
    elif type(raw) is np.ndarray and raw.ndim == 0 and raw.dtype.kind in "fiu":
        value = float(raw)
    else:
        raise ProblemError(f"{key}: expected a number, not {quoted(raw)}.")
    if not math.isfinite(value) and not (may_be_infinite and value == math.inf):
        raise ProblemError(f"{key}: the value is {value}. Give a finite number.")
    return value


def whole_number(key: str, raw: Any, lowest: int, highest: int) -> int:
    value = finite_number(key, raw)
    if value != int(value) or not lowest <= value <= highest:
        raise ProblemError(f"{key}: give a whole number from {lowest} to the limit of {highest}, not {value:g}.")
    return int(value)


@dataclass(frozen=True)
class Scope:
    """Gives inputs their values: numbers, or the symbols that stand for them, by key or parameter name.

    Curves are known by name too, as functions.
    """

    known: Mapping[str, Expr]

    def value(self, key: str, value: Any, **variables: Expr) -> Expr:
        if isinstance(value, str):
            return formula.parse(key, value)({**self.known, **variables})
        if callable(value):
            return scalar(key, call_users_code(key, value, list(variables.values())))
        return self.known.get(key, value)


def call_users_code(key: str, function: Callable[..., Any], arguments: Sequence[Expr]) -> Any:
    symbolic = any(isinstance(argument, ca.SX) for argument in arguments)
    try:
        with warnings.catch_warnings():
            # CasADi 3.8 remarks on np.sqrt and the like, whose results here are checked against plain numbers.
            warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)
            return function(*arguments)
    except ProblemError:
        raise
    except Exception as error:
        detail = f"{type(error).__name__}: {str(error).strip().splitlines()[0][-160:] if str(error) else ''}"
        advice = SYMBOL_ADVICE if symbolic else f"It is called with {len(arguments)} number(s)."
        raise ProblemError(f"{key}: the function failed ({detail}). {advice}") from error


def scalar(key: str, result: Any) -> Expr:
    """What a user's function returned, as one symbol or one float."""
    if isinstance(result, np.ndarray) and result.size == 1:
        result = result.item()
    if isinstance(result, ca.SX) and result.is_scalar():
        return result
    if isinstance(result, numbers.Real) or (isinstance(result, ca.DM) and result.is_scalar()):
        return float(result)
    raise ProblemError(f"{key}: the function must return one real number, not {quoted(result)}.")
