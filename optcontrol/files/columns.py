"""Finds a table's header, and what each column holds and in which unit."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

from optcontrol.base import units
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.files.cells import Row, is_numeric

_NAMES = {
    "temperature": r"t|θ|theta|temp(?:erat[a-z]*)?\b.*|.*\btemp(?:erat[a-z]*)?",
    "heat_capacity": r"c|c[ _,]?[pv](?![a-z]).*|.*\bc_?[pv]"
    r"|.*(?:capac|kapaz|specific[ _]heat|chaleur (?:sp|mass)|calor esp).*",
    "enthalpy": r"(?:delta[ _-]?|δ|d)?h(?![a-z]).*|.*(?:enthalp|entalp|heat content).*",
}
# Such a column is in the right unit, but is not the quantity.
_OTHER = re.compile(r"uncert|error|\berr\b|\bstd|\bdev|sigma|±|formation|delta-f|δf")
_JANAF_UNITS = {"cp": "J/(mol K)", "h-h(tr)": "kJ/mol"}
_LOOKS_BACK = 12
# Not mJ and MJ, which only their case tells apart.
_ANY_CASE = {
    unit.lower(): unit for unit in ("J", "kJ", "K", "C", "F", "kg", "g", "mol", "kmol", "cal", "kcal", "Btu", "lb")
}


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    name: str
    unit: str | None

    def holds(self, quantity: str) -> bool:
        name = _folded(self.name)
        return re.fullmatch(_NAMES[quantity], name) is not None and not _OTHER.search(name)

    @property
    def is_side_note(self) -> bool:
        return _OTHER.search(_folded(self.name)) is not None


def _folded(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c)).strip()


def find_columns(rows: list[Row], first_data: int, width: int) -> list[Column]:
    """The columns, named by the nearest row above the data that names a temperature, or else by the nearest."""
    above = [[str(cell) for cell in row] for row in rows[:first_data] if sum(c != "" for c in row) >= 2][-_LOOKS_BACK:]
    above = [row for row in above if any(c.isalpha() for cell in row for c in cell)]
    for position in reversed(range(len(above))):
        columns = _described(above[position], above[position + 1 :][:1], width)
        if any(column.holds("temperature") for column in columns):
            return _with_janaf_units(columns)
    if len(above) > 1 and _is_unit_row(above[-1]):
        return _described(above[-2], above[-1:], width)
    return _described(above[-1] if above else [], [], width)


def names_temperature(row: Row) -> bool:
    return any(column.holds("temperature") for column in _described([str(cell) for cell in row], [], 0))


def _is_unit_row(row: list[str]) -> bool:
    return any(units.convert(1.0, _unwrapped(cell), "K") is not None for cell in row if cell)


def _described(header: list[str], below: list[list[str]], width: int) -> list[Column]:
    unit_row = below[0] if below and not any(map(is_numeric, below[0])) else []
    columns = []
    for index in range(max(width, len(header))):
        heading = header[index].lstrip("#%! ") if index < len(header) else ""
        name, unit = _split_heading(heading)
        if unit is None and index < len(unit_row) and _is_unit(_unwrapped(unit_row[index])):
            unit = _unwrapped(unit_row[index])
        columns.append(Column(index, heading, name, unit))
    return columns


def _with_janaf_units(columns: list[Column]) -> list[Column]:
    """NIST-JANAF text tables state no units, but always have the same ones."""
    headings = [column.heading.lower().replace(" ", "") for column in columns]
    if headings[:5] != ["t(k)", "cp", "s", "-[g-h(tr)]/t", "h-h(tr)"]:
        return columns
    named = [
        Column(c.index, c.heading, c.heading, c.unit or _JANAF_UNITS.get(h))
        for c, h in zip(columns, headings, strict=True)
    ]
    return [columns[0], named[1], named[4]] + [Column(c.index, c.heading, "", None) for c in columns[2:4] + columns[5:]]


def _unwrapped(text: str) -> str:
    text = text.strip().lstrip("#/ ")
    while len(text) > 2 and text[0] in "([" and text[-1] in ")]" and not re.match(r"[(\[][^(\[]*[)\]].", text):
        text = text[1:-1].strip()
    return text


def table_unit(unit: str) -> str:
    """As tables write units: J/kg K and J/kg·K mean J/(kg K), and C and F are degrees."""
    unit = re.sub(r"(?<![\w°º˚])(?<!° )(?<!deg )o?([CF])\b", r"°\1", unit.replace("_per_", "/").replace("_", " "))
    unit = re.sub(r"[A-Za-z]+", lambda word: _ANY_CASE.get(word[0].lower(), word[0]), unit)
    unit = re.sub(r"\b(kg|g|mol|kmol|lb)(K|°[CF])", r"\1 \2", unit)
    numerator, slash, denominator = unit.partition("/")
    if slash and not re.search(r"[/()]|-\d|⁻", denominator):
        return f"{numerator}/({denominator})"
    return unit


def _is_unit(text: str) -> bool:
    """Only the units that matter here: pint knows so many that Tr or 'exp' might pass for one."""
    targets = ["K", *(f"J{kelvin}{per}" for kelvin in ("", "/K") for per in ("", "/kg", "/mol", "/m^3"))]
    return bool(text) and any(units.convert(1.0, table_unit(text), target) is not None for target in targets)


def _split_heading(heading: str) -> tuple[str, str | None]:
    """'Cp (J/(kg K))', 'Cp / J mol-1 K-1', 'T [°C]', 'T in K' and 'T_K' into a name and a unit."""
    for cut in re.finditer(r"(?=[(\[°])|/|,| in |[_ ]", heading[:120]):
        unit = _unwrapped(heading[cut.end() :])
        if cut.start() and _is_unit(unit):
            return heading[: cut.start()].strip(), unit
    return heading, None


def choose(columns: list[Column], quantity: str, wanted: object, key: str, fitting: list[Column]) -> Column:
    """The column that the user named, or the only one that can hold the quantity."""
    headings = ", ".join(quoted(column.heading) for column in columns if column.heading) or "it has no header"
    if wanted is None:
        found = [column for column in columns if column.holds(quantity)] or fitting
        if (
            len(found) > 1
            and len(both := [column for column in found if column in fitting or column.unit is None]) == 1
        ):
            found = both
    elif isinstance(wanted, int) and not isinstance(wanted, bool):
        found = [column for column in columns if column.index == wanted - 1]
    else:
        found = [column for column in columns if column.heading == str(wanted).strip()] or [
            column for column in columns if _folded(str(wanted)) in (_folded(column.heading), _folded(column.name))
        ]
    if len(found) == 1:
        return found[0]
    what = quantity.replace("_", " ")
    if found:
        raise ProblemError(
            f"the {what} could be any of {', '.join(quoted(c.heading) for c in found)}. "
            f"Choose with {key}, by its heading or its number."
        )
    missing = f"no column is plainly the {what}" if wanted is None else f"there is no column {quoted(wanted)}"
    raise ProblemError(f"{missing} (headings: {headings}). Set {key} to a heading, or to a number from 1.")
