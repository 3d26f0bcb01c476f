"""Writes results. A file is replaced whole or not at all, so a failure never destroys an earlier one."""

from __future__ import annotations

import contextlib
import csv
import io
import json
import math
import os
import stat
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from optcontrol.base.errors import ProblemError

DATA_ENDINGS = (".csv", ".json")
PLOT_ENDINGS = (".png", ".svg", ".pdf", ".html")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def check_writable(path: str | os.PathLike[str], endings: Collection[str]) -> Path:
    """Refuse, before any work is done, a path that the result could not be written to."""
    target = Path(path)
    if target.suffix.lower() not in endings:
        raise ProblemError(f"cannot write {target}: its name must end in {' or '.join(endings)}.")
    with writing(target):
        if target.exists() and not target.is_file():
            raise ProblemError(f"cannot write {target}: it is a folder or a device. Name a file.")
        if not target.parent.is_dir():
            raise ProblemError(f"cannot write {target}: there is no folder {target.parent}. Create it first.")
        if target.exists() and not os.access(target, os.W_OK):
            raise ProblemError(f"cannot write {target}: it is read-only. Choose another name.")
        with contextlib.suppress(FileNotFoundError):
            target.stat()  # a loop of links fails here, where exists() only says no
        tempfile.TemporaryFile(dir=target.resolve().parent).close()
    return target


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except ProblemError:
        raise
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}.") from None


def write_atomically(path: Path, data: bytes) -> None:
    with writing(path):
        target = path.resolve()
        draft = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.part")
        try:
            with draft.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def json_text(data: Mapping[str, Any]) -> str:
    return json.dumps(data, allow_nan=False)


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    return "'" + value if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def csv_lines(rows: Iterable[Sequence[Any]]) -> str:
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return stream.getvalue()


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    return csv_lines([names, *([row.get(name) for name in names] for row in rows)])
