"""Heat that flows by itself between two reservoirs."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from optcontrol.base.errors import ProblemError
from optcontrol.base.symbols import Expr
from optcontrol.base.values import Reader, Scope, Slot
from optcontrol.plant.engine import Condition


@dataclass(frozen=True)
class Link:
    """Joins the reservoirs named `hot` and `cold` by a `conductance`, or by a `heat_flux` with a law of its own.

    Each is a number, a quantity, or a formula or function of Th, Tc. Flux is positive from `hot` to `cold`.

    >>> import optcontrol as oc
    >>> hot, cold, engine = oc.Reservoir(600, "inf"), oc.Reservoir(300, "inf"), oc.Endoreversible(500)
    >>> wall = oc.Link("hot", "cold", conductance="40 W/K")
    >>> glow = oc.Link("hot", "cold", heat_flux="1e-8 * (Th**4 - Tc**4)")
    >>> goal = oc.Goal(maximize="work", duration="1 s", end="free")
    >>> run = oc.solve(oc.Problem(hot, cold, engine, goal, links={"wall": wall, "glow": glow}))
    >>> round(run.totals["wall.heat"]), round(run.totals["glow.heat"])
    (12000, 1215)
    """

    hot: str
    cold: str
    conductance: Any = None
    heat_flux: Any = None


def law_of(link: Link) -> tuple[str, Any]:
    """The name of the field that is given, and its value."""
    return ("heat_flux", link.heat_flux) if link.conductance is None else ("conductance", link.conductance)


def read_link(key: str, raw: Link, reader: Reader) -> Link:
    if (raw.conductance is None) == (raw.heat_flux is None):
        raise ProblemError(f"{key}.conductance: give either conductance or heat_flux, and not both.")
    name, law = law_of(raw)
    slot = Slot(f"{key}.{name}", "W" if raw.conductance is None else "W/K", ("Th", "Tc"), varies=True)
    read: dict[str, Any] = {name: reader.read(slot, law)}
    return dataclasses.replace(raw, **read)


def link_flux(key: str, link: Link, scope: Scope, Th: Expr, Tc: Expr) -> Expr:
    name, law = law_of(link)
    value = scope.value(f"{key}.{name}", law, Th=Th, Tc=Tc)
    return value if link.conductance is None else value * (Th - Tc)


def link_conditions(key: str, link: Link, scope: Scope, Th: Expr, Tc: Expr) -> Iterator[Condition]:
    name, law = law_of(link)
    value = scope.value(f"{key}.{name}", law, Th=Th, Tc=Tc)
    if link.conductance is None:
        demand = "must run from the hotter end to the colder, by the second law"
        yield Condition(f"{key}.heat_flux", value * (Th - Tc), demand, strict=False)
    else:
        yield Condition(f"{key}.conductance", value, "must not be negative, by the second law", strict=False)
