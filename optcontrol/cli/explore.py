"""The command that opens a problem in the browser."""

from __future__ import annotations

from pathlib import Path

import click

from optcontrol.cli.delivery import echo_json, tell, warnings_told
from optcontrol.cli.options import json_option, set_option, time_limit_option, tol_option, usage
from optcontrol.files.problem_file import parse_setting
from optcontrol.plant.job import Settings


@click.command(epilog=usage("explore tanks.toml"))
@click.argument("file")
@set_option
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
        if as_json:
            echo_json({"url": url})
        else:
            click.echo(url)
        tell("The page is open to this computer only. Ctrl-C ends it.")

    serve(exploration, port, announce, open_browser=not no_browser)
