"""Quantities written with units, converted to SI. pint is loaded when the first unit appears."""

from __future__ import annotations

import functools
import math
import re
from typing import Any

from optcontrol.base.errors import ProblemError, quoted

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A number followed directly by a word is never a valid formula, so the two cannot be confused.
_QUANTITY = re.compile(rf"\s*((?>{_NUMBER}))\s*((?:[^\W\d_]|[°%℃℉]).*?)\s*", re.DOTALL)
# pint computes whatever arithmetic a unit holds, so it only gets names with small plain exponents.
_EXPONENT = r"(?:(?:\*\*|\^)\s*(?:-?\d(?:\.\d)?|\(-?\d\)))?"
_UNIT = re.compile(rf"(?:1\s*/)?(?:[\s(/*]*+(?:[^\W\d]|[°%])++\s*+{_EXPONENT}[\s)]*+)+")
_SUPERSCRIPT = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_PLAIN_DIGITS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_SPELLINGS = str.maketrans({"º": "°", "˚": "°", "℃": "°C", "℉": "°F", "·": " ", "⋅": " ", "−": "-", "×": " "})
_LONGEST_UNIT = 80


def is_quantity(text: str) -> bool:
    return _QUANTITY.fullmatch(text.replace("−", "-")) is not None


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _tidy(unit: str) -> str:
    unit = _SUPERSCRIPT.sub(lambda m: "^" + m[0].translate(_PLAIN_DIGITS), unit.translate(_SPELLINGS))
    unit = re.sub(r"(?:°|\bdeg(?:rees?)?)\s*([CF])\b", r"deg\1", unit).replace("°K", "K")
    unit = re.sub(r"(?<=[A-Za-z])(-\d)\b", r"^\1", unit)  # J kg-1 K-1
    return re.sub(r"(?<=[A-Za-z])[.-](?=[A-Za-z])", " ", unit).strip()


@functools.lru_cache(maxsize=256)
def parse_unit(text: str) -> Any:
    """The pint unit that the text names, or None. Within a compound unit, °C is a difference."""
    tidy = _tidy(text) if len(text) <= _LONGEST_UNIT else ""
    if not _UNIT.fullmatch(tidy):
        return None
    try:
        return _registry().parse_units(tidy)
    except Exception:  # pint's parser raises tokenizer, assertion and arithmetic errors besides its own
        return None


def convert(values: Any, unit: str, target: str | None) -> Any:
    """Numbers in `unit` expressed in `target` (SI base units if None), or None if they cannot be."""
    source = parse_unit(unit)
    if source is None:
        return None
    quantity = _registry().Quantity(values, source)
    try:
        return (quantity.to_base_units() if target is None else quantity.to(target)).magnitude
    except (TypeError, ArithmeticError):  # pint's dimension and offset errors are TypeErrors
        return None


def to_si(key: str, text: str, unit: str | None) -> float:
    """The SI value of a quantity such as "300 °C", which must have the dimension of `unit` if given."""
    match = _QUANTITY.fullmatch(text.replace("−", "-"))
    if match is None or parse_unit(match[2]) is None:
        raise ProblemError(
            f"{key}: cannot read the unit in {quoted(text)}. Write a number and a unit, such as '4 MJ/K'; "
            "in a formula, write * to multiply."
        )
    value = convert(float(match[1]), match[2], unit)
    if value is None:
        wanted = f"a unit like {unit}" if unit else "no unit"
        hint = " Write °C or degC, and °F or degF." if re.search(r"\b[CF]\b", match[2]) else ""
        raise ProblemError(f"{key}: {quoted(text)} has the wrong dimension: it needs {wanted}.{hint}")
    if not math.isfinite(value):
        raise ProblemError(f"{key}: {quoted(text)} is too large. Give a finite quantity.")
    return float(value)
