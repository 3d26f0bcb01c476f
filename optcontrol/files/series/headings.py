"""The units and zones that the headings of a series state, or its legend, or its well-known layout."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import replace

from optcontrol.base import units
from optcontrol.base.errors import ProblemError
from optcontrol.files.tables import columns
from optcontrol.files.tables.cells import Row
from optcontrol.files.tables.columns import Column
from optcontrol.plant import clock

_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_MONEY = "|".join((*units.CURRENCIES, "euro", "cent", "ct"))
_PRICE_SUFFIX = re.compile(rf"(.*?)[_ ]?(?<![a-z])({_MONEY})[_ ]?(?:per[_ ]?)?([kM]Wh)", re.IGNORECASE)
# Names in snake case lose their capitals, and mw might be either of two units. These cannot be mistaken.
_SUFFIX = re.compile(r"(.+)[_ ]([kMG]?Wh?|kwh?|K|C|(?i:deg_?[CF])|(?i:w_?(?:per_)?m2))")
_OF_PLANTS = ("K", "W", "J", "Pa", "kg", "m", "lux", *units.CURRENCIES)
_PVGIS = {"T2m": "°C", "RH": "%", "WS10m": "m/s", "WD10m": "degree", "H_sun": "degree", "SP": "Pa", "P": "W"}
_PVGIS |= dict.fromkeys(("G(h)", "Gb(n)", "Gd(h)", "IR(h)", "G(i)", "Gb(i)", "Gd(i)", "Gr(i)"), "W/m2")
_SEASONAL = {"CET": "CET", "MEZ": "CET", "CEST": "CET", "EET": "EET", "EEST": "EET", "WET": "WET"}

# An EPW file has no headings. These are its fields from the seventh on, with the value from which one is missing.
# Radiation is the energy of an hour in Wh/m2, which is its mean in W/m2.
EPW_FIELDS = (
    ("dry bulb temperature", "°C", 99.9),
    ("dew point temperature", "°C", 99.9),
    ("relative humidity", "%", 999),
    ("atmospheric station pressure", "Pa", 999999),
    ("extraterrestrial horizontal radiation", "W/m2", 9999),
    ("extraterrestrial direct radiation", "W/m2", 9999),
    ("horizontal infrared radiation", "W/m2", 9999),
    ("global horizontal radiation", "W/m2", 9999),
    ("direct normal radiation", "W/m2", 9999),
    ("diffuse horizontal radiation", "W/m2", 9999),
    ("global horizontal illuminance", "lux", 999900),
    ("direct normal illuminance", "lux", 999900),
    ("diffuse horizontal illuminance", "lux", 999900),
    ("zenith luminance", "cd/m2", 9999),
    ("wind direction", "degree", 999),
    ("wind speed", "m/s", 999),
)


def epw_columns() -> list[Column]:
    unit_of: dict[str, str | None] = dict.fromkeys(("year", "month", "day", "hour", "minute", "flags"))
    unit_of |= {name: unit for name, unit, _ in EPW_FIELDS}
    return [Column(k, name, name, unit) for k, (name, unit) in enumerate(unit_of.items())]


def _is_unit_of_values(text: str) -> bool:
    """A bare word in brackets is as often a country or a remark, as in (ES), (SE3) or (min)."""
    if not text or units.dimension(columns.table_unit(text)) is None or columns.fits(text, "s"):
        return False
    is_word = re.fullmatch(r"[\w-]+", text) is not None and text not in ("degree", "percent")
    return not is_word or any(columns.fits(text, unit) for unit in _OF_PLANTS)


def with_unit(column: Column, footer: list[Row], currency: str | None, is_pvgis: bool) -> Column:
    """A column of values, with the unit that stands anywhere in its heading, or else in a legend below the data."""
    heading = re.sub(r"\b([kKMG]) (?=Wh?\s*(?:[)\]]|$))", lambda prefix: prefix[1].replace("K", "k"), column.heading)
    for row in footer:
        name, _, meaning = ",".join(map(str, row)).partition(":")
        stated = [match[1] or match[2] for match in _BRACKETS.finditer(meaning)]
        if name.lower() == heading.lower() and stated and _is_unit_of_values(stated[-1]):
            return replace(column, name=heading, unit=stated[-1])
    for name in (name for name in _PVGIS if is_pvgis and name.lower() == heading.lower()):
        return replace(column, name=heading, unit=_PVGIS[name])
    for match in reversed(list(_BRACKETS.finditer(heading[:200]))):
        unit = (match[1] or match[2] or "").strip().removeprefix("in ")
        unit = re.sub("(?i)currency", currency, unit) if currency else unit
        if _is_unit_of_values(unit):
            return replace(column, name=heading[: match.start()].strip() or heading, unit=unit)
    if price := _PRICE_SUFFIX.fullmatch(heading[:200]):
        money = price[2].upper() if price[2].upper() in units.CURRENCIES else price[2].lower()
        return replace(column, name=price[1] or heading, unit=f"{money}/{'kWh' if price[3][0] in 'kK' else 'MWh'}")
    is_cut_short = re.search(rf"(?i)(?:[_ ]per |_){re.escape(column.unit or '')}$", heading) is not None
    if column.unit is not None and _is_unit_of_values(column.unit) and ("/" in column.unit or not is_cut_short):
        return column
    if (suffix := _SUFFIX.fullmatch(heading)) and not suffix[1].lower().endswith("per"):
        unit = "W/m2" if suffix[2].endswith("2") else re.sub("(?i)deg_?", "", suffix[2]).replace("kw", "kW")
        return replace(column, name=suffix[1], unit=unit)
    is_unit = re.fullmatch(r".+/.+|[kMG]Wh?|°[CF]", heading) is not None and _is_unit_of_values(heading)
    return replace(column, name=heading, unit=heading if is_unit else None)


def zone_in(heading: str) -> dt.tzinfo | None:
    """The zone in a heading such as 'MTU (CET/CEST)', 'time(UTC)' or 'Date (Europe/Vienna)'."""
    for word in re.findall(r"[A-Z]+", heading.upper()):
        if word in _SEASONAL:
            return clock.zone_named("zone", _SEASONAL[word])
    if match := re.search(r"(?<![A-Z])(?:UTC|GMT)(?![A-Z])( ?[-+]\d\d?(?::?\d\d)?)?", heading.upper()):
        return clock.zone_named("zone", match[0])
    for name in re.findall(r"[A-Z][a-z]+/[A-Z][\w/]+", heading):
        try:
            return clock.zone_named("zone", name)
        except ProblemError:  # as in Date/Time
            continue
    return None
