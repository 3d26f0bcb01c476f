"""The commands. Each imports what it needs when it runs, so that a plain solve starts quickly."""

from __future__ import annotations

import io
import json
import sys
from pathlib import Path
from typing import Any

import click

import optcontrol
from optcontrol.base.errors import ProblemError, SolveError, quoted
from optcontrol.base.plain import FORMAT
from optcontrol.cli.check import check
from optcontrol.cli.explore import explore
from optcontrol.cli.options import json_option, on_problem, per_step_option, tell, tol_option
from optcontrol.cli.show import show
from optcontrol.plant.problem import Problem
from optcontrol.studies.result import Result

_BAD_INPUT, _NO_SOLUTION, _INTERRUPTED = 2, 3, 130


def _example(*lines: str) -> dict[str, Any]:
    return {"epilog": "\n".join(["\b", "Example:", *(f"  optcontrol {line}" for line in lines)])}


@click.group(
    context_settings={"help_option_names": ["-h", "--help"]},
    **_example("example tanks --out tanks.toml", "solve tanks.toml --plot run.png"),
)
@click.version_option(optcontrol.__version__, prog_name="optcontrol", message="%(prog)s %(version)s")
def commands() -> None:
    """Verified optimal control of heat engines between finite reservoirs.

    Exit status: 0 done, 2 bad input, 3 no verified solution, 130 interrupted.
    """


commands.add_command(check)


@commands.command(**_example("solve tanks.toml --set engine.q=0.8 --plot run.png"))
@on_problem
@per_step_option
@tol_option
@click.option("--verbose", is_flag=True, help="Report the solver's steps on standard error.")
def solve(problem: Problem, **options: Any) -> Result:
    """Find the optimal run, and verify it."""
    return optcontrol.solve(problem, **options)


commands.add_command(show)


@commands.command(**_example("compare paper.toml --plot compare.png"))
@on_problem
@tol_option
def compare(problem: Problem, **options: Any) -> Result:
    """Set the optimum beside the theories and simple policies."""
    return optcontrol.compare(problem, **options)


@commands.command(
    **_example("tradeoff paper.toml --points 30 --plot front.png", "tradeoff tanks.toml --vary engine.q=0.8,0.9,1")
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


@commands.command(**_example("sweep tanks.toml --vary engine.q=0.3:1:50 --vary k=100,500 --out rows.csv"))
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


@commands.command(**_example("protocol paper.toml --out cycles.csv --plot cycles.png"))
@on_problem
@tol_option
@click.option(
    "--schedule", type=click.Choice(["optimal", "paper"]), default="optimal", show_default=True,
    help="Follow the optimum, or the paper's first-order protocol.",
)  # fmt: skip
def protocol(problem: Problem, **options: Any) -> Result:
    """Turn the optimal run into the cycles of an ideal gas."""
    return optcontrol.protocol(problem, **options)


@commands.command(
    **_example(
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


commands.add_command(explore)


@commands.command(**_example("reproduce --out results"))
@click.option("--out", default="results", show_default=True, metavar="FOLDER", help="Where to write.")
@json_option
def reproduce(out: str, as_json: bool) -> None:
    """Redraw the paper's figures, with numeric optima on them."""
    from optcontrol.studies.reproduction import pages

    files = [str(path) for path in pages.reproduce(Path(out))]
    click.echo(json.dumps({"format": FORMAT, "files": files}) if as_json else "\n".join(files))


@commands.command(**_example("example", "example tanks --out tanks.toml"))
@click.argument("name", required=False)
@click.option("--out", metavar="PATH", help="Write it to this .toml file or folder, with any table that it needs.")
@json_option
def example(name: str | None, out: str | None, as_json: bool) -> None:
    """List the example problems, or print or write one."""
    from optcontrol.base import display
    from optcontrol.files import examples

    if name is None:
        titles = examples.titles()
        click.echo(
            json.dumps({"format": FORMAT, "examples": titles})
            if as_json
            else "\n".join(display.table(titles.items(), ""))
        )
    elif out is None:
        text = examples.text_of(name)
        click.echo(json.dumps({"format": FORMAT, "name": name, "text": text}) if as_json else text.rstrip("\n"))
        if not as_json and not sys.stdout.isatty():  # it is being saved, and would not run without them
            for path in examples.write_tables(name, Path()):
                tell(f"Wrote {path}, which this example reads.")
    else:
        files = [str(path) for path in examples.write(name, Path(out))]
        click.echo(json.dumps({"format": FORMAT, "files": files}) if as_json else "\n".join(files))


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console or a pipe may not have °, τ or →
            stream.reconfigure(errors="replace")
    try:
        result = commands.main(arguments, prog_name="optcontrol", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        sys.exit(_BAD_INPUT)
    except (ProblemError, SolveError) as error:
        tell(f"Error: {error}")
        sys.exit(_BAD_INPUT if isinstance(error, ProblemError) else _NO_SOLUTION)
    except (click.Abort, KeyboardInterrupt):
        tell(
            "Interrupted."
            + " The same command resumes the sweep." * ("sweep" in sys.argv[1:2] and "--out" in " ".join(sys.argv))
        )
        sys.exit(_INTERRUPTED)
    unsolved = getattr(result, "unsolved", 0)
    sys.exit(_NO_SOLUTION if unsolved and unsolved == len(result.rows) else 0)
