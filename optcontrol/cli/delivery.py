"""Hands a command its problem, and prints, saves and plots its result."""

from __future__ import annotations

import contextlib
import functools
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from optcontrol.base import progress
from optcontrol.base.errors import InputWarning, ProblemError, printable
from optcontrol.base.plain import FORMAT
from optcontrol.base.terminal import encodable
from optcontrol.cli.options import json_option, out_option, plot_option, set_option, time_limit_option
from optcontrol.files.problem_file import load, parse_setting
from optcontrol.plant.problem import Problem
from optcontrol.plant.tables import Table
from optcontrol.studies.reporting.run_rows import require_step
from optcontrol.studies.result import Result


def on_problem(command: Callable[..., Result]) -> Callable[..., Result]:
    """Give a function of a problem the shared options, and print, save and plot what it returns.

    A function with an `out` parameter saves the result itself. One that takes only the problem solves nothing.
    """
    saves_itself = "out" in command.__annotations__

    @functools.wraps(command)
    @warnings_told()
    def run(
        file: str, as_json: bool, settings: tuple[str, ...], out: str | None, plot: str | None, **rest: Any
    ) -> Result:
        changes = dict(map(parse_setting, settings))
        problem = load(file, changes)
        for target in check_outputs(out, plot):
            _require_not_input(target, Path(file), problem)
        saving = {"per_step": True} if rest.pop("per_step", False) else {}
        if saving:
            require_step(problem)
            if out is None or not out.lower().endswith(".csv"):
                raise ProblemError("--per-step: name a .csv file for the rows, with --out.")
        # A sweep and --verbose report their own progress.
        with contextlib.nullcontext() if saves_itself or rest.get("verbose") else progress.shown():
            result = command(problem, **rest, **({"out": out} if saves_itself else {}))
        title = None
        if plot is not None:
            from optcontrol.studies.charts.wording import title_with_changes

            title = title_with_changes(problem, changes)
        deliver(result, as_json, out, plot, title, None if saves_itself else saving)
        return result

    shared = [click.argument("file"), json_option, set_option, out_option, plot_option]
    solves = len(inspect.signature(command).parameters) > 1
    for option in reversed(shared + [time_limit_option] * solves):
        run = option(run)
    return run


def check_outputs(out: str | None, plot: str | None) -> list[Path]:
    """Refuse, before any work is done, what could not be written."""
    if out is None and plot is None:
        return []
    from optcontrol.files import export

    named = ((out, export.DATA_ENDINGS), (plot, export.PLOT_ENDINGS))
    targets = [export.check_writable(path, endings) for path, endings in named if path is not None]
    if plot is not None and plot.lower().endswith(".html"):
        from optcontrol.plots.extra import require_explore_extra

        require_explore_extra("a figure in HTML")
    return targets


def deliver(
    result: Result,
    as_json: bool,
    out: str | None,
    plot: str | None,
    title: str | None,
    saving: Mapping[str, Any] | None,
) -> None:
    """Print, save and plot. `saving` has the keywords of `save`, or is None if the result has been saved."""
    try:
        if as_json:
            echo_json(result.to_dict())
        else:
            click.echo(repr(result))
    finally:  # also when the reader of standard output has gone
        if out is not None and saving is not None:
            result.save(out, **saving)
        if plot is not None:
            result.plot(plot, title=title)
    for path in (out, plot):
        if path is not None:
            tell(f"Wrote {path}")


@contextlib.contextmanager
def warnings_told() -> Iterator[None]:
    """Tell each warning about the input once, as a plain line."""
    told, show_other = set(), warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **keywords: Any) -> None:
        if not issubclass(category, InputWarning):
            show_other(message, category, *place, **keywords)
        elif str(message) not in told:
            told.add(str(message))
            tell(f"Warning: {message}")

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def _require_not_input(target: Path, file: Path, problem: Problem) -> None:
    reservoirs = [reservoir for _, reservoir in problem._plant.reservoirs.values()]
    materials = [material for part in reservoirs for material in (part.heat_capacity, part.enthalpy)]
    sources = [material.source for material in materials if isinstance(material, Table)]
    sources += [measured.source for measured in (*problem.curves.values(), *problem.series.values())]
    inputs = [file, *filter(None, sources)]
    if target.exists() and any(target.samefile(path) for path in inputs):
        raise ProblemError(f"cannot write {target}: the problem is read from it. Choose another name.")


def echo_json(data: Mapping[str, Any]) -> None:
    from optcontrol.files import export

    click.echo(export.json_text({"format": FORMAT, **data}))


def tell(message: str) -> None:
    print(encodable(printable(message), sys.stderr.encoding), file=sys.stderr)
