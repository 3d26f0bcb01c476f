"""The panels of a plant's run. Power is positive when delivered, and heat when it flows from `hot` to `cold`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.base.units import CURRENCIES
from optcontrol.plots.schedule import Track
from optcontrol.studies.reporting.accounts import by_part
from optcontrol.studies.reporting.outline import Entries
from optcontrol.studies.reporting.traits import Record

_MOST_FLOWS = 6
_MOST_PANELS = 8
_SQUEEZED = 3.0  # surroundings that would widen the temperature axis more than this are drawn apart


def follows_the_clock(record: Record) -> bool:
    return bool(record.get("series") or record["goal"]["step"])


def plant_tracks(record: Record) -> list[Track]:
    """On a timetable, the cause stands above what the plant does about it, and that above its effect."""
    path, units = by_part(record["path"]), {"engine.load": record["units"].get("load"), **record["units"]}
    engines, links, controls = (_named(record, kind) for kind in ("engine", "link", "control"))
    powers = _largest({name: path[f"{name}.power"] for name in engines})
    power = Track("power delivered", "W", powers | ({"net": path["power"]} if len(engines) > 1 else {}))
    heat = Track("heat flux", "W", _largest({name: path[f"{name}.heat_flux"] for name in (*engines, *links)}))
    shares = Track("share on", "", {name: path[f"{name}.on"] for name in engines if f"{name}.on" in path}, True)
    settings = [*_by_unit("controls", ((name, units[name], path[name]) for name in controls)), shares]
    temperatures = _temperatures(record, path)
    if follows_the_clock(record):
        series, drawn = record["series"], [T for track in temperatures for T in track.curves.values()]
        prices = {name: entry for name, entry in series.items() if (entry["unit"] or "").startswith(CURRENCIES)}
        others = [name for name in series if name not in prices and not any(_alike(path[name], T) for T in drawn)]
        first, last = series_tracks(prices, path), series_tracks({name: series[name] for name in others}, path)
        causes, rest = (first, last) if prices else (last, [])
        tracks = [*causes, power._replace(filled=("delivered", "taken in")), *settings, *temperatures, *rest, heat]
    else:
        entropy = Track("entropy rate", "W/K", {"entropy rate": path["entropy_rate"]}, from_zero=True)
        tracks = [*temperatures, power, heat, entropy, *settings]
        for own, unit in (("current", "A"), ("voltage", "V")):
            having = [name for name in engines if f"{name}.{own}" in path]
            tracks.append(Track(own, unit, _largest({name: path[f"{name}.{own}"] for name in having})))
        if sum(bool(track.curves) for track in tracks) % 2:  # the loads fill the grid
            loads = ((f"{name} load", units[f"{name}.load"], path[f"{name}.load"]) for name in engines[:_MOST_FLOWS])
            tracks += _by_unit("load", loads)[:1]
    return [track for track in tracks if track.curves][:_MOST_PANELS]


def _alike(one: Array, other: Array) -> bool:
    """Whether they differ only by a constant."""
    return bool(np.ptp(one - other) < 1e-9 * np.ptp(one))


def _named(record: Record, kind: str) -> list[str]:
    return [name for name, part in record["parts"].items() if part["kind"] == kind]


def _largest(flows: Mapping[str, Array]) -> dict[str, Array]:
    kept = sorted(flows, key=lambda name: -abs(flows[name]).mean())[:_MOST_FLOWS]
    return {name: flow for name, flow in flows.items() if name in kept}


def _by_unit(title: str, curves: Iterable[tuple[str, str | None, Array]]) -> list[Track]:
    """Curves of one known unit share a panel."""
    groups: dict[tuple[str | None, str], dict[str, Array]] = {}
    for name, unit, values in curves:
        groups.setdefault((unit, "" if unit else name), {})[name] = values
    return [Track(title if len(group) > 1 else next(iter(group)), unit, group) for (unit, _), group in groups.items()]


def _temperatures(record: Record, path: Mapping[str, Array]) -> list[Track]:
    every = {name: path[f"{name}.T"] for name in _named(record, "reservoir")}
    stores = {name: T for name, T in every.items() if not record["parts"][name]["infinite"]}
    if not stores or np.ptp([*every.values()]) <= _SQUEEZED * np.ptp([*stores.values()]):
        return [Track("temperature", "K", every)]
    varying = {name: T for name, T in every.items() if name not in stores and np.ptp(T) > 0}
    return [Track("temperature", "K", stores), Track("surroundings", "K", varying)]


def series_tracks(entries: Entries, values: Mapping[str, Array]) -> list[Track]:
    """Prices and the like are drawn in the unit that they came in."""
    curves = [
        (name, entry["unit"], values[name])
        if entry["unit"] in (None, "K", "W")
        else (name, entry["typed_unit"], values[name] / entry["typed_unit_in_si"])
        for name, entry in entries.items()
    ]
    return _by_unit("series", curves)
