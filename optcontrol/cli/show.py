"""The command that shows a saved run again."""

from __future__ import annotations

from pathlib import Path

import click

import optcontrol
from optcontrol.base.errors import ProblemError
from optcontrol.cli.delivery import check_outputs, deliver
from optcontrol.cli.options import json_option, out_option, plot_option, usage


@click.command(epilog=usage("show run.json --plot run.png"))
@click.argument("file")
@json_option
@out_option
@plot_option
def show(file: str, as_json: bool, out: str | None, plot: str | None) -> None:
    """Print, plot or convert a run that was saved as JSON, without solving."""
    result = optcontrol.load_result(file)
    for target in check_outputs(out, plot):
        if target.exists() and target.samefile(Path(file)):
            raise ProblemError(f"cannot write {target}: the run is read from it. Choose another name.")
    deliver(result, as_json, out, plot, title=None, saving={})
