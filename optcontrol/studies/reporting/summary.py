"""The objective and the totals of a run in words, with only the figures that mean something for its plant."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from optcontrol.base import display
from optcontrol.plant.goal import TOTAL_UNITS
from optcontrol.studies.reporting.traits import Record, is_heat_pump, is_plain_pair, settings_of

Row = Sequence[str]

MOST_ROWS = 8
_ENERGIES = ("work_in", "work_out", "heat_fed", "heat_drawn", "heat_lost")
_RATIOS = {
    "round_trip_efficiency": "round-trip efficiency",
    "work_per_heat_fed": "work per heat fed",
    "efficiency": "efficiency",
    "cop_heating": "COP, heating",
    "cop_cooling": "COP, cooling",
}


def objective_line(record: Record, lead: str = "") -> str:
    """`lead` stands in for "Maximum" or "Minimum". A record of release 0.1.0 has no goal to name."""
    goal = record["goal"]
    lead = lead or "Maximum" * ("maximize" in goal) + "Minimum" * ("minimize" in goal)
    text = goal.get("maximize") or goal.get("minimize") or "objective"
    value = display.quantity(record["objective"], goal["unit"], record["display"]["units"], 9)
    return f"{lead} {text} = {value}".lstrip()


def totals_lines(record: Record) -> list[str]:
    design = [(f"{name} (design)", f"{record['parameters'][name]:.6g}") for name in record["goal"]["design"]]
    if is_plain_pair(record):
        return display.table([*_pair_rows(record), *design])
    words = _PlantWords(record)
    lines = display.table([*words.whole(), *design])
    for title, headings, rows in words.blocks():
        if rows:
            used = [k for k in range(len(headings) + 1) if any(k < len(row) and row[k] for row in rows)]
            table = [(title, *headings), *((f"  {row[0]}", *row[1:]) for row in rows)]
            lines += display.table(([row[k] for k in used if k < len(row)] for row in table), "")
    series = [(name, entry["taken"]) for name, entry in record["series"].items()]
    return lines + (["Series", *display.table(series)] if series else [])


def _pair_rows(record: Record) -> list[Row]:
    totals, path, with_units = record["totals"], record["path"], record["display"]["units"]
    work, heat_in, heat_out = totals["work"], totals["heat_in"], totals["heat_out"]
    shown = [(name.replace("_", " "), totals[name], unit) for name, unit in [*TOTAL_UNITS.items()][:7]]
    if is_heat_pump(record):
        shown[1:4] = [
            ("work put in", -work, "J"),
            ("heat delivered to hot", -heat_in, "J"),
            ("heat taken from cold", -heat_out, "J"),
        ]
        shown[5:] = [
            ("COP, heating", heat_in / work, ""),
            ("COP, cooling", heat_out / work, ""),
            ("average power put in", -totals["average_power"], "W"),
        ]
    like = {"J": work if abs(work) > 1e-4 * abs(heat_in) else heat_in}
    rows: list[Row] = [
        (label, display.quantity(value, unit, with_units, like=like.get(unit))) for label, value, unit in shown
    ]
    for name in ("Th", "Tc"):
        rows.append((name, " → ".join(display.temperature(T, with_units) for T in path[name][[0, -1]])))
    for name, unit in (settings_of(record) or {"load": record["units"]["load"]}).items():
        ends = (display.quantity(value, unit, with_units, 4) for value in path[name][[0, -1]])
        rows.append((name.replace("_", " "), " → ".join(ends)))
    return rows


class _PlantWords:
    def __init__(self, record: Record) -> None:
        self._record, self._accounts, self._units = record, record["accounts"], record["display"]["units"]
        engines = self._accounts["engines"].values()
        works = [entry[name] for entry in engines for name in _ENERGIES[:2]]
        self._energy_size = max(works, default=0.0) or max(abs(self._accounts[name]) for name in _ENERGIES)

    def _number(self, value: float, unit: str | None, digits: int = 6) -> str:
        return display.quantity(value, unit, self._units, digits)

    def _energy(self, value: float, digits: int = 5) -> str:
        """Blank for none, so that a column of them is left out."""
        return display.quantity(value, "J", self._units, digits, self._energy_size) if value else ""

    def _temperature(self, T: float) -> str:
        celsius = self._record["display"]["celsius"]
        return f"{round(T - display.CELSIUS_ZERO, 2) + 0.0:g} °C" if celsius else self._number(T, "K", 5)

    def _entropy(self, entry: Mapping[str, Any]) -> str:
        own, whole = entry["entropy_production"], self._accounts["entropy_production"]
        return self._number(own, "J/K", 4) + (f" ({own / whole:.0%})" if whole > 0 else "")

    def whole(self) -> Iterator[Row]:
        accounts, totals = self._accounts, self._record["totals"]
        yield "duration", self._number(totals["duration"], "s")
        energies = {"work in": accounts["work_in"], "work out": accounts["work_out"]}
        energies |= {"net work out": totals["work"]} if all(energies.values()) else {}
        energies |= {"heat fed in": accounts["heat_fed"], "heat drawn off": accounts["heat_drawn"]}
        energies[f"heat {'lost' if accounts['heat_lost'] > 0 else 'gained'} by links"] = abs(accounts["heat_lost"])
        yield from ((label, self._energy(value, 6)) for label, value in energies.items() if value)
        yield from ((label, f"{accounts[name]:.6g}") for name, label in _RATIOS.items() if accounts.get(name))
        if (accounts["work_in"] or accounts["work_out"]) and not accounts["round_trip_efficiency"]:
            yield "average power" + " put in" * (totals["work"] < 0), self._number(abs(totals["average_power"]), "W")
        yield "entropy production", self._number(totals["entropy_production"], "J/K")

    def blocks(self) -> Iterator[tuple[str, Row, list[Row]]]:
        heats = "heat fed", "heat drawn"
        yield "Reservoirs", ("start", "end", "lowest", "highest", *heats), self._rows("reservoirs", self._reservoir)
        headings = "work in", "work out", "net heat from hot", "entropy", *[*_RATIOS.values()][2:]
        yield "Engines", headings, self._ranked("engines", self._engine)
        yield "Links", ("", "heat", "entropy"), self._ranked("links", self._link)
        yield "Controls", ("lowest", "mean", "highest"), self._rows("controls", self._control)
        stores = [name for name, part in self._record["parts"].items() if part.get("infinite") is False]
        stores = stores if len(stores) <= 2 else []
        headings = "duration", "work in", "work out", *heats, "heat lost", "entropy"
        rows = self._rows("stages", lambda _, entry: self._stage(entry, stores))
        yield "Stages", (*headings, *(f"{name} ends at" for name in stores)), rows

    def _rows(self, kind: str, cells: Callable[[str, Any], Row]) -> list[Row]:
        """Of a long list, both ends."""
        rows: list[Row] = [(name, *cells(name, entry)) for name, entry in self._accounts[kind].items()]
        kept = MOST_ROWS // 2 - 1
        return rows if len(rows) <= MOST_ROWS else [*rows[:kept], (f"{len(rows) - 2 * kept} more",), *rows[-kept:]]

    def _ranked(self, kind: str, cells: Callable[[str, Any], Row]) -> list[Row]:
        """Of a long list, those that produce most entropy, and that of the rest together."""
        entries = self._accounts[kind]
        if len(entries) <= MOST_ROWS:
            return self._rows(kind, cells)
        names = sorted(entries, key=lambda name: -entries[name]["entropy_production"])
        first, rest = names[: MOST_ROWS // 2], names[MOST_ROWS // 2 :]
        entropy = self._entropy({"entropy_production": sum(entries[name]["entropy_production"] for name in rest)})
        blanks = [""] * (2 if kind == "links" else 3)
        return [*((name, *cells(name, entries[name])) for name in first), (f"{len(rest)} more", *blanks, entropy)]

    def _reservoir(self, _: str, entry: Mapping[str, float]) -> Row:
        start, end, low, high = (self._temperature(entry[f"T_{at}"]) for at in ("start", "final", "min", "max"))
        range_ = ("", "") if {low, high} <= {start, end} else (low, high)
        return start, end, *range_, self._energy(entry["heat_fed"]), self._energy(entry["heat_drawn"])

    def _engine(self, _: str, entry: Mapping[str, Any]) -> Row:
        energies = (self._energy(entry[name]) for name in ("work_in", "work_out", "heat_in"))
        ratios = ("" if entry[name] is None else f"{entry[name]:.5g}" for name in [*_RATIOS][2:])
        return *energies, self._entropy(entry), *ratios

    def _link(self, name: str, entry: Mapping[str, float]) -> Row:
        part = self._record["parts"][name]
        return f"{part['hot']} → {part['cold']}", self._energy(entry["heat"]), self._entropy(entry)

    def _control(self, name: str, entry: Mapping[str, float]) -> Row:
        unit, size = self._record["units"][name], max(abs(entry["min"]), abs(entry["max"]))
        values = (entry[at] * (abs(entry[at]) > 1e-6 * size) for at in ("min", "mean", "max"))
        return [display.quantity(value, unit, self._units, 5, size) for value in values]

    def _stage(self, entry: Mapping[str, Any], stores: Sequence[str]) -> Row:
        energies = (self._energy(entry[name]) for name in _ENERGIES)
        ends = (self._temperature(entry["T_final"][name]) for name in stores)
        return self._number(entry["duration"], "s", 5), *energies, self._entropy(entry), *ends
