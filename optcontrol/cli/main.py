"""The entry, and the exit status. Each command imports what it needs when it runs, so that a solve starts quickly."""

from __future__ import annotations

import gc
import io
import sys

import click

import optcontrol
from optcontrol.base.errors import ProblemError, SolveError
from optcontrol.cli import explore, samples, show, studies
from optcontrol.cli.delivery import tell
from optcontrol.cli.options import usage

_BAD_INPUT, _NO_SOLUTION, _INTERRUPTED = 2, 3, 130


@click.group(
    commands=[*studies.COMMANDS, show.show, explore.explore, samples.reproduce, samples.example],
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=usage("example tanks --out tanks.toml", "solve tanks.toml --plot run.png"),
)
@click.version_option(optcontrol.__version__, prog_name="optcontrol", message="%(prog)s %(version)s")
def commands() -> None:
    """Verified optimal control of heat engines between finite reservoirs.

    Exit status: 0 done, 2 bad input, 3 no verified solution, 130 interrupted.
    """


def main(arguments: list[str] | None = None) -> None:
    """Without `arguments` it is the whole program, and takes those of the process."""
    if arguments is None:
        # What has been imported lives to the end. To search it for garbage at exit takes as long as a solve.
        gc.freeze()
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
        words = sys.argv[1:] if arguments is None else arguments
        resumes = words[:1] == ["sweep"] and any(word.startswith("--out") for word in words)
        tell("Interrupted." + " The same command resumes the sweep." * resumes)
        sys.exit(_INTERRUPTED)
    unsolved = getattr(result, "unsolved", 0)
    sys.exit(_NO_SOLUTION if unsolved and unsolved == len(result.rows) else 0)
