"""The commands that write what comes with the package: the paper's figures, and the example problems."""

from __future__ import annotations

import sys
from pathlib import Path

import click

from optcontrol.base import display
from optcontrol.cli.delivery import echo_json, tell
from optcontrol.cli.options import json_option, usage


@click.command(epilog=usage("reproduce --out results"))
@click.option("--out", default="results", show_default=True, metavar="FOLDER", help="Where to write.")
@json_option
def reproduce(out: str, as_json: bool) -> None:
    """Redraw the paper's figures, with numeric optima on them."""
    from optcontrol.studies.reproduction import pages

    _list(pages.reproduce(Path(out)), as_json)


@click.command(epilog=usage("example", "example tanks --out tanks.toml"))
@click.argument("name", required=False)
@click.option("--out", metavar="PATH", help="Write it to this .toml file or folder, with any table that it needs.")
@json_option
def example(name: str | None, out: str | None, as_json: bool) -> None:
    """List the example problems, or print or write one."""
    from optcontrol.files import examples

    if name is None and as_json:
        echo_json({"examples": examples.titles()})
    elif name is None:
        click.echo("\n".join(display.table(examples.titles().items(), "")))
    elif out is not None:
        _list(examples.write(name, Path(out)), as_json)
    elif as_json:
        echo_json({"name": name, "text": examples.text_of(name)})
    else:
        click.echo(examples.text_of(name).rstrip("\n"))
        if not sys.stdout.isatty():  # it is being saved, and would not run without them
            for path in examples.write_tables(name, Path()):
                tell(f"Wrote {path}, which this example reads.")


def _list(written: list[Path], as_json: bool) -> None:
    files = [str(path) for path in written]
    if as_json:
        echo_json({"files": files})
    else:
        click.echo("\n".join(files))
