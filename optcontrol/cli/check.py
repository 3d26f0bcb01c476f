"""The command that shows a problem as it was understood."""

from __future__ import annotations

import click

import optcontrol
from optcontrol.cli.options import on_problem
from optcontrol.plant.problem import Problem
from optcontrol.studies.result import Result


@click.command(epilog="\b\nExample:\n  optcontrol check salt.toml --plot tables.png")
@on_problem
def check(problem: Problem) -> Result:
    """Show the inputs in SI and the tables as read, without solving."""
    return optcontrol.check(problem)
