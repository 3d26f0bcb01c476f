"""The example problems. The repository keeps one copy, in problems/, which a wheel carries inside the package."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path

from optcontrol.base.errors import ProblemError, quoted, suggestion
from optcontrol.files import export

_PACKAGE = Path(__file__).resolve().parent.parent
FOLDER = _PACKAGE / "_examples" if (_PACKAGE / "_examples").is_dir() else _PACKAGE.parent / "problems"


def titles() -> dict[str, str]:
    return {path.stem: tomllib.loads(path.read_text("utf-8"))["title"] for path in sorted(FOLDER.glob("*.toml"))}


def text_of(name: str) -> str:
    name = name.removesuffix(".toml")
    if name not in (known := titles()):
        raise ProblemError(f"there is no example {quoted(name)}. {suggestion(name, known)}")
    return (FOLDER / f"{name}.toml").read_text("utf-8")


def _tables(name: str, folder: Path) -> dict[Path, bytes]:
    return {
        folder / table: (FOLDER / table).read_bytes() for table in re.findall(r'\btable = "([^"]+)"', text_of(name))
    }


def write_tables(name: str, folder: Path) -> list[Path]:
    return _write_new(_tables(name, folder))


def write(name: str, out: Path) -> list[Path]:
    """Write an example to a file or into a folder, with its tables beside it."""
    text, path = text_of(name), out / f"{name.removesuffix('.toml')}.toml" if out.is_dir() else out
    return _write_new({export.check_writable(path, [".toml"]): text.encode(), **_tables(name, path.parent)})


def _write_new(contents: dict[Path, bytes]) -> list[Path]:
    for path, content in contents.items():
        export.check_writable(path, [path.suffix.lower()])
        if path.exists() and path.read_bytes() != content:
            raise ProblemError(f"cannot write {path}: it exists, and would be lost. Choose another name or folder.")
    for path, content in contents.items():
        export.write_atomically(path, content)
    return list(contents)
