"""Writes all figures, their data, and the page that shows them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from optcontrol.base.errors import ProblemError
from optcontrol.files import export
from optcontrol.plots import style
from optcontrol.studies.reproduction import numeric_figures, paper_figures

_MARK = "Written by `optcontrol reproduce`."
_INTRODUCTION = f"""# Results

{_MARK} Figure numbers are those of Yuan, Ma and Sun, "Optimizing Thermodynamic
Cycles with Two Finite-Sized Reservoirs". Unless a figure varies them, Th0 = Ch = Cc = L22 = q = 1 and η_C = 0.8.
Markers are verified numeric optima.
"""
FIGURES: dict[str, tuple[Callable[[], paper_figures.Drawn], str, str]] = {
    "fig2_tradeoff": (
        partial(paper_figures.phase_diagram, 1.0),
        "Fig. 2: power against efficiency",
        "The optima lie on the exact front, beyond the paper's first-order curve, which they join at the slow end.",
    ),
    "fig3a_efficiency_carnot": (
        paper_figures.efficiency_against_carnot,
        "Fig. 3(a): efficiencies against the Carnot efficiency",
        "With an infinite sink the optima lie on the paper's curve; with an infinite source, below its band.",
    ),
    "fig3b_efficiency_gamma": (
        paper_figures.efficiency_against_gamma,
        "Fig. 3(b): efficiencies against the capacity ratio",
        "For a small cold reservoir the exact efficiency at maximum power lies well below the paper's; for a large one "
        "they meet.",
    ),
    "fig4_protocol": (
        paper_figures.gas_protocol,
        "Fig. 4: the ideal-gas protocol",
        "In the paper's schedule (τ = 5, κh = 400, κc = 8, nR = 0.05) the volume changes exponentially on the "
        "isotherms A and C, and jumps on the adiabats B and D.",
    ),
    "tradeoff_gamma_0.01": (
        partial(paper_figures.phase_diagram, 0.01),
        "Supplement: γ = 0.01",
        "With a small cold reservoir, the exact maximum power is about twice the paper's.",
    ),
    "tradeoff_gamma_100": (
        partial(paper_figures.phase_diagram, 100.0),
        "Supplement: γ = 100",
        "With a large cold reservoir, the two theories can hardly be told apart.",
    ),
    "entropy_duration": (
        numeric_figures.entropy_against_duration,
        "Entropy production against duration",
        "σ·τ closes on the paper's Σ_min from below as the run gets longer.",
    ),
    "optimal_flux": (
        numeric_figures.optimal_flux,
        "The optimal heat flux",
        "The optimal flux is constant for constant L22, and otherwise higher where L22 is; it draws less heat than the "
        "paper's.",
    ),
    "coupling": (
        numeric_figures.coupling,
        "Loose coupling",
        "With L22 = Th Tc the optima lie on the exact curves for every q. Power and efficiency fall steeply below "
        "q = 1, and the leak puts a floor under the entropy production. The small-gap theory keeps the trend even at "
        "this wide gap.",
    ),
    "tradeoff_coupling": (
        numeric_figures.fronts_against_coupling,
        "Power against efficiency, for several couplings",
        "With L22 = Th Tc. A leak cuts off the efficient end of the front. The fronts pass the paper's shaded region "
        "because it is first order in 1/τ.",
    ),
}


def reproduce(folder: Path) -> list[Path]:
    """Returns the files written."""
    with export.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        page = export.check_writable(folder / "README.md", [".md"])
        if page.exists() and _MARK.encode() not in page.read_bytes():
            raise ProblemError(
                f"{page} was not written by this command, and would be lost. Choose another folder with --out."
            )
    written, sections = [], [_INTRODUCTION]
    for name, (draw, heading, sentence) in FIGURES.items():
        with style.styled():
            figure, data = draw()
        image, table = folder / f"{name}.png", folder / f"{name}.csv"
        export.write_atomically(image, style.rendered(figure, "png"))
        export.write_atomically(table, export.csv_text(data).encode())
        written += [image, table]
        sections.append(f"## {heading}\n\n{sentence} [Data]({table.name}).\n\n![{heading}]({image.name})\n")
    export.write_atomically(page, "\n".join(sections).encode())
    return [*written, page]
