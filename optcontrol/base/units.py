"""Quantities with units, converted to SI. pint and the spellings are loaded when the first unit appears."""

from __future__ import annotations

import datetime
import functools
import math
import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from optcontrol.base.errors import ProblemError, quoted
from optcontrol.base.kernel import Array

if TYPE_CHECKING:
    from optcontrol.base.spelling import Spelling

Dimension = Any  # pint's UnitsContainer of base dimensions, which multiplies, divides and takes powers

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A number followed directly by a word, or by 1/, is never a valid formula, so the two cannot be confused.
_QUANTITY = re.compile(rf"\s*((?>{_NUMBER}))\s*((?:[^\W\d_]|[°˚%℃℉€$£∆]|1\s*/).*?)\s*", re.DOTALL)
# Each currency is a dimension of its own, since no rate of exchange is known.
CURRENCIES = ("EUR", "USD", "GBP", "CHF", "DKK", "NOK", "SEK", "PLN", "CZK", "HUF", "RON", "AUD", "CAD", "JPY", "CNY")
_DEFINITIONS = (
    *(f"{code} = [{code}]" for code in CURRENCIES),
    "ct = EUR / 100",
    "MMBtu = 1e6 * Btu",
    "lbmol = 453.59237 * mol",
)
_WITH_OFFSET = ("degree_Celsius", "degree_Fahrenheit")
_USUAL_UNITS = ["K", "s", "W", "J", "W/K", "J/K", "W K", "1/K", "kg", "mol", "A", "V", "V/K", "Ω", "Ω m", "Pa", "A s"]
_USUAL_UNITS += ["J/kg", "J/mol", "J/(kg K)", "J/(mol K)", "W/m^2", "W/(m K)", "W/(m^2 K)", "W/kg"]
_USUAL_UNITS += [code + per for code in CURRENCIES for per in ("", "/J", "/W")]
_BASE_UNITS = {"mass": "kg", "length": "m", "time": "s", "temperature": "K", "current": "A", "substance": "mol"}


class Stated(NamedTuple):
    """A quantity: as it was typed, in SI, and its dimension.

    `has_offset` marks a temperature in °C or °F. `doubts` say which meaning was taken where there are two.
    """

    text: str
    value: float
    dimension: Dimension
    has_offset: bool = False
    doubts: tuple[str, ...] = ()

    @property
    def lacks_degree_sign(self) -> bool:
        """Whether it is in coulombs or farads, typed as a temperature often is."""
        return re.fullmatch(rf"\s*{_NUMBER}\s*[CFcf]\s*", self.text.replace("−", "-")) is not None


def is_quantity(raw: Any) -> bool:
    """Whether this is a number with a unit: as text, a pint quantity or a time difference."""
    if isinstance(raw, str):
        return _QUANTITY.fullmatch(raw.replace("−", "-")) is not None
    is_time = isinstance(raw, datetime.timedelta) or getattr(getattr(raw, "dtype", None), "kind", "") == "m"
    return is_time or isinstance(raw, Stated) or hasattr(type(raw), "to_root_units")


@functools.cache
def _registry() -> Any:
    import pint

    registry = pint.UnitRegistry(on_redefinition="ignore")  # ct was the carat
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


def _is_known(name: str) -> bool:
    try:
        return bool(_registry().get_name(name))
    except (AttributeError, TypeError):  # pint's errors for an unknown name, and for a prefix on °C
        return False


@functools.lru_cache(maxsize=512)
def _spelling(text: str, left_to_right: bool = False) -> Spelling | None:
    from optcontrol.base.spelling import spell

    return spell(text, _is_known, left_to_right=left_to_right)


@functools.lru_cache(maxsize=512)
def parse_unit(text: str, left_to_right: bool = False) -> Any:
    """The pint unit that the text names, or None. Within a compound unit, °C is a difference."""
    registry = _registry()
    if text.strip() in ("", "1", "dimensionless"):
        return registry.dimensionless
    if (spelling := _spelling(text, left_to_right)) is None:
        return None
    unit = registry.dimensionless
    for name, power in spelling.factors:
        name = registry.get_name(name)
        is_difference = name in _WITH_OFFSET and (len(spelling.factors) > 1 or power != 1)
        unit *= registry.Unit("delta_" * is_difference + name) ** power
    return unit


def doubts(unit: str) -> tuple[str, ...]:
    spelling = _spelling(unit)
    return spelling.doubts if spelling else ()


def has_offset(unit: str) -> bool:
    return str(parse_unit(unit)) in _WITH_OFFSET


def dimension(unit: str) -> Dimension | None:
    """None if the text is no unit."""
    parsed = parse_unit(unit)
    return None if parsed is None else parsed.dimensionality


def same(one: Dimension, other: Dimension) -> bool:
    return all(abs(power) < 1e-9 for power in (one / other).values())


def si_unit(of: Dimension) -> str:
    """The SI unit of a dimension, by its usual name if it has one. Empty for a pure number."""
    for unit in ("", *_USUAL_UNITS):
        if same(dimension(unit), of):
            return unit
    powers = [(_BASE_UNITS.get(name[1:-1], name[1:-1]), power) for name, power in of.items()]
    return " ".join(name + f"^{power:g}" * (power != 1) for name, power in sorted(powers, key=lambda p: -p[1]))


def convert(values: Any, unit: str, target: str | None, *, left_to_right: bool = False) -> Any:
    """Numbers in `unit` expressed in `target` (SI base units if None), or None if they cannot be."""
    source, wanted = parse_unit(unit, left_to_right), None if target is None else parse_unit(target)
    if source is None or (target is not None and wanted is None):
        return None
    quantity = _registry().Quantity(values, source)
    try:
        return (quantity.to_base_units() if target is None else quantity.to(wanted)).magnitude
    except (TypeError, ArithmeticError):  # pint's dimension and offset errors are TypeErrors
        return None


def read(key: str, raw: Any, unit: str | None = None) -> Stated:
    """One quantity such as "300 °C", which must have the dimension of `unit` if that is given."""
    raw = raw.text if isinstance(raw, Stated) else raw
    number, typed = split(key, raw)
    if np.ndim(number):
        raise ProblemError(f"{key}: expected one quantity, not {quoted(raw)}.")
    text = raw.strip() if isinstance(raw, str) else f"{float(number)!r} {typed or 'm/m'}"
    value, found = convert(float(number), typed, unit), dimension(typed)
    if value is None and unit is not None:  # as in "500 W/K * K^2", where only arithmetic gives the right dimension
        value, found = convert(float(number), typed, unit, left_to_right=True), dimension(unit)
    if value is None:
        raise wrong_dimension(key, text, unit)
    if not math.isfinite(value):
        raise ProblemError(f"{key}: {quoted(text)} is too large, or no number. Give a finite quantity.")
    return Stated(text, float(value), found, has_offset(typed), doubts(typed))


def wrong_dimension(key: str, text: str, unit: str | None) -> ProblemError:
    wanted = f"a unit like {unit}" if unit else "no unit"
    hint = " Write °C or degC, and °F or degF." if re.search(r"[\d\s.][CFcf]$", text) else ""
    return ProblemError(f"{key}: {quoted(text)} has the wrong dimension: it needs {wanted}.{hint}")


def split(key: str, raw: Any) -> tuple[Any, str]:
    """The number or numbers of a quantity, and a text of its unit that can be read."""
    if isinstance(raw, str):
        match = _QUANTITY.fullmatch(raw.replace("−", "-"))
        if match is None or parse_unit(match[2]) is None:
            raise ProblemError(
                f"{key}: cannot read the unit in {quoted(raw)}. Write a number and a unit, such as '4 MJ/K'; "
                "in a formula, write * to multiply."
            )
        return float(match[1]), match[2]
    try:
        if isinstance(raw, datetime.timedelta):
            return raw.total_seconds(), "s"
        if not hasattr(raw, "to_root_units"):
            return np.asarray(raw) / np.timedelta64(1, "s"), "s"
        number, unit = _of_pint(raw)
        if parse_unit(unit) is None:  # a unit that only the caller's registry defines
            number, unit = _of_pint(raw.to_root_units())
    except (TypeError, ValueError):  # such as months, which have no fixed length, or complex numbers
        raise ProblemError(f"{key}: cannot turn {quoted(raw)} into a real number in SI.") from None
    if parse_unit(unit) is None:
        raise ProblemError(f"{key}: the unit of {quoted(raw)} is not known here.")
    return number, unit


def _of_pint(quantity: Any) -> tuple[Array, str]:
    number, powers = quantity.to_tuple()
    text = " ".join(name + f"^{float(power):g}" * (power != 1) for name, power in powers)
    return np.asarray(number).astype(float, casting="same_kind"), text


def numbers(key: str, raw: Any) -> tuple[Array, str | None]:
    """A number or an array, of bare numbers or of quantities, with its unit if it has one."""
    raw = getattr(getattr(raw, "array", None), "quantity", raw)  # a column of pint-pandas
    if is_quantity(raw):
        number, unit = split(key, raw)
        return np.array(number, dtype=float), unit
    if hasattr(raw, "unit") or hasattr(raw, "units"):
        raise ProblemError(f"{key}: the unit of a {type(raw).__name__} cannot be read. Give SI numbers, or use pint.")
    is_list = isinstance(raw, list | tuple) or (getattr(raw, "dtype", None) == np.dtype(object) and raw.ndim)
    if is_list and any(type(entry) is not float and (is_quantity(entry) or np.ndim(entry)) for entry in raw):
        entries = [numbers(key, entry) for entry in raw]
        if typed := next((typed for _, typed in entries if typed is not None), None):
            unit = si_unit(dimension(typed))
            return _floats(key, [_in_unit(key, *entry, unit) for entry in entries]), unit
    return _floats(key, raw), None


def numbers_in(key: str, raw: Any, unit: str) -> Array:
    """The same in this SI unit, in which bare numbers are taken to be."""
    return _in_unit(key, *numbers(key, raw), unit)


def _in_unit(key: str, values: Array, typed: str | None, unit: str) -> Array:
    converted = values if typed is None else convert(values, typed, unit)
    if converted is None:
        raise wrong_dimension(key, typed or "", unit)
    return np.asarray(converted)


def _floats(key: str, raw: Any) -> Array:
    try:
        if np.asarray(raw).dtype.kind in "Mc":  # NumPy would turn dates and complex numbers into floats
            raise TypeError
        return np.array(raw, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ProblemError(f"{key}: expected numbers or quantities, not {quoted(raw)}.") from None
