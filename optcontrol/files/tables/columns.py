"""What a column holds, by its heading and its unit, and the choice of one. A stated unit decides what it can be."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from optcontrol.base import units
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.plant.tables import BASES

_NAMES = {
    "temperature": r"t|θ|theta|temp(?:erat[a-z]*)?\b.*|.*\btemp(?:erat[a-z]*)?\.?",
    "heat_capacity": r"c|c[ _,]?[pv](?![a-z]).*|.*\b(?:c_?[pv]|hc)"
    r"|.*(?:capac|kapaz|specific[ _]heat|chaleur (?:sp|mass)|calor esp).*",
    "enthalpy": r"(?:delta[ _-]?|δ|d)?h(?![a-z]).*|.*(?:enthalp|entalp|heat content).*",
    "entropy": r"s|.*entrop.*",
    "time": r"(?:time|zeit|temps|tiempo)\b.*",
    "count": r"#|n|i|n[or°]\.?|num(?:ber)?|idx|index|id|row|point|step|scan",
    "phase": r"phase|state",
    "sample": r"ts|.*\b(?:samp(?:le)?|probe)\b.*",
}
# Such a column is in the right unit, but is not the quantity.
_OTHER = re.compile(
    r"uncert|error|(?<![a-z])(?:err|unc|sd|rise)(?![a-z])|(?<![a-z])(?:std|dev)|sigma|σ|±|\+/?-|^u\(|formation|delta-f|δf"
)

_OF_MATERIALS = ("K", *(f"J{kelvin}{'/' * bool(per)}{per}" for kelvin in ("", "/K") for per in BASES))
_OF_INSTRUMENTS = ("s", "W", "V", "A", "Ω", "S", "Pa", "kg", "m", "Hz", "mol")
_ONE_LETTER_UNITS = "sghKkCFJWVAmΩ%€$£"


@dataclass(frozen=True)
class Column:
    """`unit` is None where the table states none that can be read."""

    index: int
    heading: str
    name: str
    unit: str | None

    def holds(self, quantity: str) -> bool:
        """Whether its name says so."""
        return re.fullmatch(_NAMES[quantity], _folded(self.name)) is not None and not self.is_side_note

    def is_in(self, unit: str) -> bool:
        return self.unit is not None and fits(self.unit, unit)

    @property
    def is_side_note(self) -> bool:
        return _OTHER.search(_folded(self.name)) is not None

    @property
    def label(self) -> str:
        return quoted(self.heading) if self.heading else str(self.index + 1)


def _folded(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c)).strip()


def table_unit(unit: str) -> str:
    """No table here is of coulombs or farads."""
    return "°" + unit.strip().upper() if unit.strip() in ("C", "F", "c", "f") else unit


def fits(unit: str, target: str) -> bool:
    found = units.dimension(table_unit(unit))
    return found is not None and units.same(found, units.dimension(target))


def described(index: int, heading: str, below: str = "") -> Column:
    """'Cp (J/(kg K))', 'Cp / J mol-1 K-1', 'T [°C]', 'T in K' or 'T_K' as a column; or with the unit `below`."""
    heading = heading.lstrip("#%! ") or heading
    for cut in re.finditer(r"(?=[(\[°])|/|,| in |[_ ]", heading[:120]):
        name, unit = heading[: cut.start()].strip(), unwrapped(heading[cut.end() :])
        if (tagged := re.fullmatch(r"([^,()]+), *(.+)", unit)) is not None and not cut[0]:  # Cp (l, J/g*K)
            name, unit = f"{name} ({tagged[1]})", tagged[2]
        is_marked = cut[0] not in (" ", "_")
        if name and _is_of_materials(unit):
            return Column(index, heading, name, unit)
        # After a property, (s) and (g) are the solid and the gas, and (min) is the least value.
        is_tag = unit in ("s", "g", "min") and any(
            Column(0, "", name, None).holds(q) for q in ("heat_capacity", "enthalpy")
        )
        if name and not is_tag and is_unit(unit) and (is_marked or "/" in unit or name.lower() in ("t", "time")):
            return Column(index, heading, name, unit)
    return Column(index, heading, heading, unwrapped(below) if is_unit(unwrapped(below)) else None)


def unwrapped(text: str) -> str:
    text = text.strip().lstrip("#/ ")
    while len(text) > 2 and text[0] in "([" and text[-1] in ")]" and not re.match(r"[(\[][^(\[]*[)\]].", text):
        text = text[1:-1].strip()
    return text


def _is_of_materials(text: str) -> bool:
    return text not in ("", "R", "r") and any(fits(text, target) for target in _OF_MATERIALS)


def is_unit(text: str) -> bool:
    """Only the units that instruments write: pint knows so many that a mere label might pass for one."""
    if not text or units.dimension(table_unit(text)) is None:
        return False
    if len(text) == 1:
        return text in _ONE_LETTER_UNITS
    return not text.isalpha() or any(fits(text, target) for target in (*_OF_MATERIALS, *_OF_INSTRUMENTS))


def find(columns: Sequence[Column], wanted: object, key: str) -> Column:
    """The column that the user named: by its number, its heading, or words from that."""
    if isinstance(wanted, int) and not isinstance(wanted, bool):
        found = [column for column in columns if column.index == wanted - 1]
    else:
        words = _folded(str(wanted))
        within = re.compile(rf"(?<![^\W_]){re.escape(words)}(?![^\W_])")
        found = (
            [c for c in columns if c.heading == str(wanted).strip()]
            or [c for c in columns if words in (_folded(c.heading), _folded(c.name))]
            or [c for c in columns if words and within.search(_folded(c.name)) and not c.is_side_note]
        )
    if not found:
        raise ProblemError(f"there is no column {quoted(wanted)} {_advice(columns, key)}")
    return only(found, columns, f"column {quoted(wanted)}", key)


def only(found: Sequence[Column], columns: Sequence[Column], what: str, key: str) -> Column:
    if not found:
        raise ProblemError(f"no column is plainly {what} {_advice(columns, key)}")
    if len(found) > 1:
        raise ProblemError(
            f"{what} could be any of {', '.join(c.label for c in found)}. "
            f"Choose with {key}, by its heading or its number."
        )
    return found[0]


def _advice(columns: Sequence[Column], key: str) -> str:
    headings = [c.label + (f" in {c.unit}" if c.unit and c.unit not in c.heading else "") for c in columns if c.heading]
    return f"(headings: {', '.join(headings) or 'it has no header'}). Set {key} to a heading, or to a number from 1."


def candidates(columns: Sequence[Column], quantity: str, targets: Sequence[str]) -> list[Column]:
    """The columns named for a quantity, or else those in a unit that fits; of several, the sample's."""
    fitting = [c for c in columns if any(map(c.is_in, targets)) and not c.is_side_note]
    # A bare t is as often the time, so a stated unit elsewhere goes before it.
    named = [
        c
        for c in columns
        if c.holds(quantity) and (c in fitting or (c.unit is None and not (fitting and c.name == "t")))
    ]
    found = named or fitting
    return [c for c in found if c.holds("sample")] or found


def unit_of(column: Column, given: str | None, key: str) -> str | None:
    """The unit of a column, from its heading or from the problem. The two must not disagree."""
    if given is not None and units.dimension(table_unit(given)) is None:
        raise ProblemError(f"cannot read the unit {quoted(given)}. Correct {key}.")
    if given is not None and column.unit is not None:
        ratio = units.convert(1.0, table_unit(given), table_unit(column.unit))
        if ratio is None or abs(ratio - 1) > 1e-9:
            raise ProblemError(
                f"the header gives the unit {quoted(column.unit)}, but {key} is {quoted(given)}. "
                "Correct one, or choose another column."
            )
    unit = column.unit if given is None else given
    return None if unit is None else table_unit(unit)
