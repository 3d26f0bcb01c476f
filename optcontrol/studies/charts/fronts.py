"""Power against efficiency: the theories' curves, with a numeric front, several, or a single run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from optcontrol.plots.chart import SKY, Axis, Chart, Curve, Look, Panel
from optcontrol.plots.scales import Scale
from optcontrol.studies.charts.families import Family
from optcontrol.studies.charts.wording import heading, units_of

if TYPE_CHECKING:
    from optcontrol.studies.fronts.front import Front
    from optcontrol.studies.run import Run

_FROM_ZERO = (0, None)
_OF_A_CYCLE = ("round_trip_efficiency", "output_power")


def front_chart(fronts: Mapping[str, Front], notes: Sequence[str], title: str | None) -> Chart:
    first, family = next(iter(fronts.values())), Family(list(fronts))
    pump = first.rows[-1].is_heat_pump
    ratios = [[row.cop_heating if pump else row.efficiency for row in front.rows] for front in fronts.values()]
    powers = [[-r.heat_in / r.duration if pump else r.average_power for r in front.rows] for front in fronts.values()]
    names = ("COP, heating", "average heating rate") if pump else ("efficiency", "average power")
    if first._is_cycle:
        ratios, powers = ([[row[name] for row in front.rows] for front in fronts.values()] for name in _OF_A_CYCLE)
        names = "round-trip efficiency", "work out per duration"
    scale = units_of(first.problem).scale("W", *powers)
    theories = [{name: getattr(f, name) for name in ("paper", "small_gap", "exact")} for f in fronts.values()]
    curves, sources = _theory_curves(theories, family, scale)
    for member, front in enumerate(fronts.values()):
        look = family.look("numeric", member)._replace(dashes="none" if front.exact else "solid")
        curves.append(Curve(ratios[member], scale(powers[member]), look))
    x = Axis(names[0], limits=_FROM_ZERO)
    y = Axis(scale.label(names[1]), limits=_FROM_ZERO)
    key = family.key([*sources, "numeric"])
    return Chart(heading(first.problem, title), [Panel(x, y, curves)], panel_inches=(7.0, 4.0), key=key, notes=notes)


def operating_point_chart(run: Run, theories: Mapping[str, Any]) -> Chart:
    family, totals = Family([""]), run.totals
    scale = units_of(run.problem).scale("W", theories["paper"]["average_power"])
    curves, sources = _theory_curves([theories], family, scale)
    point = Look(dashes="none", marker="dot", marker_size=7)
    curves.append(Curve([totals.efficiency], scale([totals.average_power]), point))
    panel = Panel(Axis("efficiency"), Axis(scale.label("average power")), curves)
    return Chart("", [panel], panel_inches=(5.6, 3.4), key=[("this run", point), *family.key(sources)])


def _same(one: Any, other: Any) -> bool:
    return one is not None and other is not None and all(np.allclose(one[k], other[k], 1e-9, 0) for k in one)


def _theory_curves(members: list[Any], family: Family, scale: Scale) -> tuple[list[Curve], set[str]]:
    """The curves, and the theories that they belong to. A paper's curve that all members share is drawn once."""
    curves, sources, paper = [], set(), members[0]["paper"]
    is_shared = all(_same(paper, theories["paper"]) for theories in members)
    if is_shared:
        curves.append(Curve(paper["efficiency"], scale(paper["average_power"]), Look(SKY), floor=0.0))
    for member, theories in enumerate(members):
        for name, curve in theories.items():
            if curve is None or (name == "paper" and is_shared and member):
                continue
            if name == "small_gap" and np.isclose(curve["efficiency"][-1], theories["paper"]["efficiency"][-1], 1e-4):
                continue  # without a leak it is the paper's
            look = family.look(name, None if name == "paper" and is_shared else member)
            curves.append(Curve(curve["efficiency"], scale(curve["average_power"]), look))
            sources.add(name)
    return curves, sources
