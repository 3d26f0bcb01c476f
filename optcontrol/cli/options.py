"""The options that the commands share."""

from __future__ import annotations

import click

from optcontrol.plant.job import DEFAULT_TIME_LIMIT, DEFAULT_TOL

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, in SI.")
tol_option = click.option(
    "--tol", type=float, default=DEFAULT_TOL, show_default=True, help="Relative error of the objective."
)
out_option = click.option("--out", metavar="PATH", help="Save the result as .csv or .json.")
plot_option = click.option("--plot", metavar="PATH", help="Save a figure as .png, .svg, .pdf or .html.")
per_step_option = click.option("--per-step", is_flag=True, help="With --out as .csv: one row for each goal.step.")
set_option = click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Change a key or a parameter. May repeat."
)
time_limit_option = click.option(
    "--time-limit", type=float, default=DEFAULT_TIME_LIMIT, show_default=True, metavar="SECONDS", help="For each solve."
)


def usage(*lines: str) -> str:
    """The end of a command's help. The first line keeps click from wrapping the others."""
    return "\n".join(["\b", "Example:", *(f"  optcontrol {line}" for line in lines)])
