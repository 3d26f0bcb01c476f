"""A unit as people type it, taken apart into names with exponents. One rule serves inputs, parameters and tables.

All that follows a slash is in the denominator, so that Btu/h ft^2 °F and J/g*K mean what engineers mean by them.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

Factors = list[tuple[str, float]]


class Spelling(NamedTuple):
    """`doubts` say which meaning was taken, for each word that has two."""

    factors: tuple[tuple[str, float], ...]
    doubts: tuple[str, ...]


_LONGEST_UNIT = 120
_LARGEST_EXPONENT = 9
_SUPERSCRIPT = re.compile("[⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_PLAIN_DIGITS = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "-+0123456789")
_SIGNS = str.maketrans(
    {
        **dict.fromkeys("º˚∘", "°"),
        **dict.fromkeys("·⋅∙•×", " "),
        **dict.fromkeys("−–", "-"),
        **{"℃": "°C", "℉": "°F", "\u212a": "K", "\u2126": "Ω", "μ": "µ", "[": "(", "]": ")", "∆": "Δ"},
        **{"%": " percent ", "€": "EUR", "$": "USD", "£": "GBP"},
    }
)
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"(?i)[\s_]+per[\s_]+", "/"),
        (r"(Δ\s*|(?<![^\W_])delta_)?(?:°|(?i:deg(?:rees?)?)[._]?|(?<![^\W_])o(?=[CF]))\s*([CFKRcfk])(?![^\W\d_])",
         lambda m: f" {'delta_' * bool(m[1] and m[2] in 'CFcf')}deg{m[2].upper()}"),
        (r"(?i)(?:°|\bdeg(?:rees?)?)\s*(?=celsius|centigrade|fahrenheit|kelvin|rankine)", " "),
        (r"\b([kKMGT]?Wh?)(?:[_ -]?(?:th|el|e)\b|_?[tp]\b|\s?\((?:th|el|e|t)\))", r"\1"),  # thermal, electric, peak
        (r"\b(?:sq\.?|square)\s+([^\W\d]+)|([^\W\d]+)\s+squared\b", r"\1\2^2"),
        (r"\b(?:cu\.?|cubic)\s+([^\W\d]+)|([^\W\d]+)\s+cubed\b", r"\1\2^3"),
        (r"(?<=W/)(\(?\s*)mK\b", r"\1m K"),  # a conductivity, not a conductance per millikelvin
    )
]  # fmt: skip
_TOKEN = re.compile(
    r"\s*(?:(?P<word>[^\W\d]+)|(?P<mark>[()/])"
    r"|(?:\*\*|\^)\s*(?P<power>[-+]?\d+(?:\.\d+)?|\([-+]?\d+(?:\.\d+)?\))"
    r"|(?<=[^\W\d]|\))(?P<bare_power>-?\d)(?!\d)"
    r"|(?P<times>\*(?!\*)|[.-](?=\s*[^\W\d]|\()|1(?=\s*/)))"
)
# Words whose case says nothing. mJ and MJ, or mW and MW, are not among them.
_ANY_CASE = {
    **{
        word.lower(): word
        for word in "J kJ GJ W kW GW Wh kWh GWh TWh K kg g mol kmol kcal Btu kBtu MMBtu lb hr min sec ft m ohm kPa "  # noqa: SIM905
        "bar psi EUR USD GBP CHF ct".split()
    },
    **{"hrs": "hr", "lbs": "lb", "lbm": "lb", "gm": "g", "euro": "EUR", "euros": "EUR", "cent": "ct", "cents": "ct"},
    **{"celsius": "degC", "centigrade": "degC", "fahrenheit": "degF", "rankine": "degR", "r": "degR"},
}
_EXACT_CASE = {"Mw": "MW", "Mj": "MJ", "Mwh": "MWh", "MWH": "MWh", "Mpa": "MPa", "MPA": "MPa", "CAL": "cal"}
_EXACT_CASE |= {"kt": "kilotonne", "degK": "K"}
_TWO_MEANINGS = {
    r"(?i:tons?)": ("ton", "the US ton of 907.185 kg. Write t for 1000 kg, or short_ton"),
    r"mt|MT": ("t", "the metric ton of 1000 kg. Write t for that, or Mt for a million"),
    r"M(?i:btu)": ("MMBtu", "a million Btu. Write MMBtu for that, or kBtu for a thousand"),
    r"m(?i:btu)": ("kBtu", "a thousand Btu. Write kBtu for that, or MMBtu for a million"),
    r"mwh": ("MWh", "a megawatt-hour. Write MWh or mWh"),
    r"Cal": ("cal", "the calorie of 4.184 J. Write cal or kcal"),
    r"(?i:gal(?:lons?)?)": ("gallon", "the US gallon of 3.785 L. Write US_liquid_gallon or imperial_gallon"),
    r"(?i:hp)": ("hp", "the horsepower of 745.7 W. Write horsepower or metric_horsepower"),
}
# Symbols that are often written with nothing between them, as in Jkg-1K-1 or kJ/kgK.
_SYMBOL = r"(?i:[kmµu]?(?:mol|ohm)|btu|k?cal|kg|lbm?|hr|ft)|[kMmµu]?[JWVΩ]|cm|[gmKCFk]|(?<=[JW])s"
_RUN_TOGETHER = re.compile(rf"({_SYMBOL})({_SYMBOL})({_SYMBOL})?")


class _Unreadable(Exception):
    pass


def spell(text: str, is_known: Callable[[str], bool], *, left_to_right: bool = False) -> Spelling | None:
    """The unit in names that `is_known` accepts, or None if the text is no unit."""
    if len(text) > _LONGEST_UNIT:
        return None
    doubts: list[str] = []
    try:
        tokens = _tokens(text, lambda word: _names(word, is_known, doubts))
        factors = _quotient(tokens, left_to_right)
        if tokens or not factors:
            return None
    except _Unreadable:
        return None
    # Alone, C and F are the coulomb and the farad. Within a compound unit they are degrees.
    is_compound = len(factors) > 1 or factors[0][1] != 1
    named = [(f"deg{name}" if name in ("C", "F") and is_compound else name, power) for name, power in factors]
    return Spelling(tuple(named), tuple(dict.fromkeys(doubts)))


def _tokens(text: str, names: Callable[[str], list[str]]) -> list[str | float]:
    """Names, brackets, slashes and exponents, last first."""
    text = _SUPERSCRIPT.sub(lambda m: "^" + m[0].translate(_PLAIN_DIGITS), text).translate(_SIGNS)
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    text, position = text.strip(), 0
    tokens: list[str | float] = []
    while position < len(text):
        if (match := _TOKEN.match(text, position)) is None:
            raise _Unreadable
        position = match.end()
        if match["word"]:
            tokens += names(match["word"])
        elif match["mark"]:
            tokens.append(match["mark"])
        elif not match["times"]:
            tokens.append(float((match["power"] or match["bare_power"]).strip("()")))
    return tokens[::-1]


def _names(word: str, is_known: Callable[[str], bool], doubts: list[str]) -> list[str]:
    for pattern, (name, meaning) in _TWO_MEANINGS.items():
        if re.fullmatch(pattern, word):
            doubts.append(f"'{word}' is taken as {meaning}.")
            return [name]
    if word in ("c", "f"):
        return [word.upper()]
    if usual := _EXACT_CASE.get(word) or _ANY_CASE.get(word.lower()):
        return [usual]
    if is_known(word):
        return [word]
    if len(word) > 3 and is_known(word.lower()):  # Kelvin, Joules
        return [word.lower()]
    if (prefixed := re.fullmatch(r"([kMmµu])(?i:ohms?)", word)) is not None:
        return [prefixed[1] + "ohm"]
    together = _RUN_TOGETHER.fullmatch(word) if word not in ("mw", "mj") else None
    parts = [part for part in (together.groups() if together else word.split("_")) if part]
    if parts == [word] or not parts:
        raise _Unreadable
    return [name for part in parts for name in _names(part, is_known, doubts)]


def _quotient(tokens: list[str | float], left_to_right: bool) -> Factors:
    """Consumes the tokens up to a closing bracket."""
    parts: list[list[Factors]] = [[]]
    while tokens and tokens[-1] != ")":
        token = tokens.pop()
        if token == "/":
            parts.append([])
        elif token == "(":
            parts[-1].append(_quotient(tokens, left_to_right))
            if not tokens:
                raise _Unreadable
            tokens.pop()
        elif isinstance(token, str):
            parts[-1].append([(token, 1.0)])
        elif parts[-1]:
            parts[-1][-1] = [(name, power * token) for name, power in parts[-1][-1]]
        else:
            raise _Unreadable
    factors = [factor for group in parts[0] for factor in group]
    for part in parts[1:]:
        if not part:
            raise _Unreadable
        for place, group in enumerate(part):
            # In J/kg K-1, the exponent has already said that K divides.
            stays = place and (left_to_right or all(power < 0 for _, power in group))
            factors += [(name, power if stays else -power) for name, power in group]
    if any(abs(power) > _LARGEST_EXPONENT for _, power in factors):
        raise _Unreadable
    return factors
