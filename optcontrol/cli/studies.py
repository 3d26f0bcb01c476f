"""The commands that take a problem and give a result."""

from __future__ import annotations

import sys
from typing import Any

import click

import optcontrol
from optcontrol.base.errors import ProblemError, quoted
from optcontrol.cli.delivery import on_problem, tell
from optcontrol.cli.options import per_step_option, tol_option, usage
from optcontrol.plant.problem import Problem
from optcontrol.studies.result import Result


@click.command(epilog=usage("check salt.toml --plot tables.png"))
@on_problem
def check(problem: Problem) -> Result:
    """Show the inputs in SI and the tables as read, without solving."""
    return optcontrol.check(problem)


@click.command(epilog=usage("solve tanks.toml --set engine.q=0.8 --plot run.png"))
@on_problem
@per_step_option
@tol_option
@click.option("--verbose", is_flag=True, help="Report the solver's steps on standard error.")
def solve(problem: Problem, **options: Any) -> Result:
    """Find the optimal run, and verify it."""
    return optcontrol.solve(problem, **options)


@click.command(epilog=usage("compare paper.toml --plot compare.png"))
@on_problem
@tol_option
def compare(problem: Problem, **options: Any) -> Result:
    """Set the optimum beside the theories and simple policies."""
    return optcontrol.compare(problem, **options)


@click.command(
    epilog=usage("tradeoff paper.toml --points 30 --plot front.png", "tradeoff tanks.toml --vary engine.q=0.8,0.9,1")
)
@on_problem
@tol_option
@click.option("--points", type=int, default=40, show_default=True, help="How many optima to compute.")
@click.option("--vary", multiple=True, metavar="KEY=VALUES", help="A front for each of these values, as for sweep.")
def tradeoff(problem: Problem, vary: tuple[str, ...], **options: Any) -> Result:
    """Compute the power-efficiency front."""
    return optcontrol.tradeoffs(problem, _axes(vary), **options) if vary else optcontrol.tradeoff(problem, **options)


def _axes(vary: tuple[str, ...]) -> dict[str, str]:
    axes: dict[str, str] = {}
    for entry in vary:
        key, equals, values = (part.strip() for part in entry.partition("="))
        if not equals or key in axes:
            raise ProblemError(f"--vary {quoted(entry)}: write KEY=VALUES once for each key, as in engine.q=0.3:1:50.")
        axes[key] = values
    return axes


@click.command(epilog=usage("sweep tanks.toml --vary engine.q=0.3:1:50 --vary k=100,500 --out rows.csv"))
@on_problem
@tol_option
@click.option(
    "--vary", multiple=True, required=True, metavar="KEY=VALUES",
    help="A list 1,2,5, a range 0.3:1:50 or a log range 1:1000:20:log. May repeat, for a grid.",
)  # fmt: skip
@click.option("--jobs", type=int, default=1, show_default=True, help="How many processes to use.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
def sweep(problem: Problem, vary: tuple[str, ...], out: str | None, **options: Any) -> Result:
    """Solve on a grid of inputs.

    With --out, rows are saved as they finish, and the same command resumes an interrupted sweep.
    """
    axes = _axes(vary)
    if click.get_current_context().params["plot"] is not None:
        from optcontrol.studies.charts.sweeps import require_drawable
        from optcontrol.studies.grid import Grid

        require_drawable(Grid(problem, axes).shape)
    result = optcontrol.sweep(problem, axes, out=out, progress=sys.stderr.isatty(), **options)
    if result.unsolved:
        reason = next(row["reason"] for row in result.rows if row["status"] != "optimal")
        tell(f"{result.unsolved} of {len(result.rows)} points did not solve; the first: {reason}")
    return result


@click.command(epilog=usage("protocol paper.toml --out cycles.csv --plot cycles.png"))
@on_problem
@tol_option
@click.option(
    "--schedule", type=click.Choice(["optimal", "paper"]), default="optimal", show_default=True,
    help="Follow the optimum, or the paper's first-order protocol.",
)  # fmt: skip
def protocol(problem: Problem, **options: Any) -> Result:
    """Turn the optimal run into the cycles of an ideal gas."""
    return optcontrol.protocol(problem, **options)


@click.command(
    epilog=usage(
        "simulate tanks.toml --policy constant_flux", "simulate tanks.toml --policy 'heat_flux = 300 * (Th - Tc)'"
    )
)
@on_problem
@click.option(
    "--policy", required=True, metavar="NAME",
    help="constant_flux, constant_entropy_rate, max_power, best_efficiency, steady, price_thresholds, "
    "or formulas such as 'turbine.load = ...; heater = ...'.",
)  # fmt: skip
@click.option("--level", metavar="VALUE", help="What a constant policy holds. Left out, it is fitted to the goal.")
def simulate(problem: Problem, **options: Any) -> Result:
    """Run the engine in a given way."""
    return optcontrol.simulate(problem, **options)


COMMANDS = (check, solve, compare, tradeoff, sweep, protocol, simulate)
