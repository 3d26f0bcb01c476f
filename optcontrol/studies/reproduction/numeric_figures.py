"""Figures that go beyond the paper: finite durations, L22 that varies, and loose coupling."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from optcontrol.base.kernel import Array
from optcontrol.plots import chart, style
from optcontrol.plots.draw import draw
from optcontrol.studies.fronts.family import tradeoffs
from optcontrol.studies.reproduction.paper_figures import EXACT, NUMERIC, PAPER, Drawn, example, series
from optcontrol.studies.solving.solve import solve
from optcontrol.studies.sweeping import sweep
from optcontrol.theory import exact, paper, small_gap

_PAIR = (1.0, 0.2, 1.0, 1.0)
_COEFFICIENTS = {"1": lambda Th, Tc: 1 + 0 * Th, "Th**2": lambda Th, Tc: Th**2, "Tc**2": lambda Th, Tc: Tc**2}
_SYMBOLS = {"1": "1", "Th**2": "T_h^2", "Tc**2": "T_c^2"}
_FOURIER = "Th * Tc"


def _fourier(Th: Array, Tc: Array) -> Array:
    return Th * Tc


def entropy_against_duration() -> Drawn:
    figure, (axes,) = style.panels(1, size=1.3)
    durations, marks, data = np.geomspace(0.2, 2000, 81), np.geomspace(0.2, 2000, 17), []
    axes.axhline(1, label=r"paper, $\Sigma_\mathrm{min}$", **PAPER)
    closed_form = (
        exact.min_entropy(*_PAIR, 1.0, durations).entropy_production
        * durations
        / paper.dissipation_coefficient(*_PAIR, 1.0)
    )
    axes.plot(durations, closed_form, label="exact, $L_{22} = 1$", **EXACT)
    data += series("exact, L22 = 1", duration=durations, ratio=closed_form)
    for (text, L22), marker in zip(_COEFFICIENTS.items(), "os^", strict=True):
        rows = sweep(example(L22=text, duration=1.0), {"goal.duration": marks}).rows
        ratios = marks * [row["objective"] for row in rows] / paper.dissipation_coefficient(*_PAIR, L22)
        joined = {} if text == "1" else {"linestyle": ":", "linewidth": 0.8}
        axes.plot(
            marks,
            ratios,
            label=f"numeric, $L_{{22}} = {_SYMBOLS[text]}$",
            **{**NUMERIC, "marker": marker, **joined},
        )
        data += series(f"numeric, L22 = {text}", duration=marks, ratio=ratios)
    axes.set(xscale="log", xlabel=r"duration $\tau$", ylabel=r"$\sigma \tau \,/\, \Sigma_\mathrm{min}$", ylim=(0, 1.06))
    axes.legend(loc="lower right")
    return figure, data


def optimal_flux() -> Drawn:
    duration, data = 3.0, []
    figure, panels = style.panels(3, size=0.9)
    t = np.linspace(0, duration, 61)
    for axes, (text, L22) in zip(panels, _COEFFICIENTS.items(), strict=True):
        run = solve(example(L22=text, duration=duration))
        fluxes = {
            "constant flux": (np.full_like(t, run.totals.heat_in / duration), {"color": chart.GREY, "linestyle": ":"}),
            "paper": (paper.flux_protocol(*_PAIR, L22, duration, t)["heat_flux"], PAPER),
            "numeric": (run.at(t).heat_flux, {**NUMERIC, "linestyle": "-", "linewidth": 1, "markevery": 5}),
        }
        for name, (flux, look) in fluxes.items():
            axes.plot(t, flux, label="same heat, constant flux" if name == "constant flux" else name, **look)
            data += series(f"{name}, L22 = {text}", t=t, heat_flux=flux)
        axes.set(
            title=rf"$L_{{22}} = {_SYMBOLS[text]}$,  $\tau = {duration:g}$",
            xlabel="time",
            ylabel="heat flux $J$",
            ylim=(0, 0.32),
        )
    panels[0].legend(loc="lower center")
    return figure, data


def coupling() -> Drawn:
    figure, (power, efficiency, entropy) = style.panels(3, size=1.0)
    marks, q = (np.sin(np.linspace(np.arcsin(0.05), np.pi / 2, count)) for count in (15, 71))
    rows, bound = sweep(example(L22=_FOURIER), {"engine.q": marks}).rows, paper.max_power(*_PAIR, _fourier)
    theories = {
        "exact": exact.scale_invariant(*_PAIR, q, _fourier),
        "small_gap": small_gap.max_power(*_PAIR, q, _fourier),
    }
    labels = {"average_power": "maximum average power", "efficiency": "efficiency at maximum power"}
    data = series("maximum power, numeric", q=marks, **{name: [row[name] for row in rows] for name in labels})
    for theory, totals in theories.items():
        data += series(f"maximum power, {theory}", q=q, **{name: totals[name] for name in labels})
    for axes, (name, label) in zip((power, efficiency), labels.items(), strict=True):
        axes.axhline(bound[name], label="paper, $q = 1$", **PAPER)
        for theory, totals in theories.items():
            axes.plot(q, totals[name], label=theory.replace("_", " "), **style.line(chart.THEORY_LOOKS[theory]))
        axes.plot(marks, [row[name] for row in rows], label="numeric", **NUMERIC)
        axes.set_ylabel(label)
    for duration, marker in ((1.0, "s"), (5.0, "o")):
        curve = exact.scale_invariant(*_PAIR, q, _fourier, duration).entropy_production
        values = [row["objective"] for row in sweep(example(L22=_FOURIER, duration=duration), {"engine.q": marks}).rows]
        entropy.plot(q, curve, label="exact" if marker == "s" else None, **EXACT)
        entropy.plot(marks, values, label=rf"numeric, $\tau = {duration:g}$", **{**NUMERIC, "marker": marker})
        data += series(f"least entropy, exact, duration = {duration:g}", q=q, entropy_production=curve)
        data += series(f"least entropy, numeric, duration = {duration:g}", q=marks, entropy_production=values)
    floor = exact.entropy_floor(*_PAIR, q)
    entropy.plot(q, floor, label=r"floor, $\tau = \infty$", color=chart.GREY, linestyle="--", linewidth=1.2)
    data += series("floor", q=q, entropy_production=floor)
    entropy.set_ylabel(r"least entropy production $\sigma$")
    for axes in figure.axes:
        axes.set(xlabel="coupling $q$", xlim=(0, 1.03), ylim=(0, None))
    power.legend(loc="upper left")
    entropy.legend(loc="lower left")
    return figure, data


def fronts_against_coupling() -> Drawn:
    family, data = tradeoffs(example(L22=_FOURIER), {"engine.q": (0.8, 0.9, 0.97, 1.0)}, 17), []
    for values, front in zip(family.values, family.fronts, strict=True):
        assert front is not None
        numeric = {name: [row[name] for row in front.rows] for name in ("efficiency", "average_power")}
        for source, curve in (("numeric", numeric), ("exact", front.exact)):
            # Every fourth point of a theory's curve is data enough.
            thinned = {name: column[:: 1 if source == "numeric" else 4] for name, column in (curve or {}).items()}
            data += series(f"{source}, q = {values['engine.q']:g}", **thinned)
    return draw(replace(family._chart(), notes=())), data
