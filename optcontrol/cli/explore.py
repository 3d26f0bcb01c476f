"""The command that opens a problem in the browser."""

from __future__ import annotations

import json
from pathlib import Path

import click

from optcontrol.base.plain import FORMAT
from optcontrol.cli.options import json_option, tell, time_limit_option, tol_option, warnings_told
from optcontrol.files.problem_file import parse_setting
from optcontrol.plant.job import Settings


@click.command(epilog="\b\nExample:\n  optcontrol explore tanks.toml")
@click.argument("file")
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Change a key or a parameter. May repeat.")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="Where to listen; by default, any free port.")
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@time_limit_option
@tol_option
@json_option
@warnings_told()
def explore(
    file: str, settings: tuple[str, ...], port: int, no_browser: bool, time_limit: float, tol: float, as_json: bool
) -> None:
    """Open a page in the browser, on which the optimum follows sliders."""
    from optcontrol.plots.extra import require_explore_extra

    require_explore_extra("explore")
    from optcontrol.cli.serving import serve
    from optcontrol.studies.exploration import Exploration

    exploration = Exploration(Path(file), dict(map(parse_setting, settings)), Settings(tol, time_limit))

    def announce(url: str) -> None:
        click.echo(json.dumps({"format": FORMAT, "url": url}) if as_json else url)
        tell("The page is open to this computer only. Ctrl-C ends it.")

    serve(exploration, port, announce, open_browser=not no_browser)
