"""Reads a text file, in whatever encoding it was saved."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from optcontrol.base.errors import ProblemError

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# An unmarked file that is not UTF-8 has a legacy code page. The Windows ones agree on digits, °, µ and ·,
# which is all that carries meaning, so the others differ only in how titles read. These keep ° elsewhere.
_DEGREE_SIGNS = {
    "gb18030": b"\xa1\xe3|\xa1\xe6",
    "cp932": b"\x81\x8b|\x81\x8e",
    "cp949": b"\xa1\xc6|\xa1\xc9",
    "cp950": b"\xa2\x58|\xa2\x4a",
    "cp850": b"\xf8",
    "mac_roman": b"\xa1",
}
_PLAIN: dict[int, int | str | None] = {
    **dict.fromkeys((0xFEFF, 0x200B, 0x1A)),
    **dict.fromkeys((0xA0, 0x2009, 0x202F, 0x3000), " "),
    **{0xFEE0 + code: code for code in range(0x21, 0x7F)},  # full-width forms
}
_UNPLAIN = re.compile(f"[{''.join(map(chr, _PLAIN))}]+")


def table_path(folder: Path, stated: str | os.PathLike[str]) -> Path:
    """A problem file may have been written on Windows, with its separator."""
    return folder / os.fspath(stated).replace("\\", "/")


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    try:
        file = Path(path)
        if file.is_dir():
            raise ProblemError(f"cannot read {file}: it is a folder. Name a file in it.")
        with file.open("rb") as stream:
            data = stream.read(limit + 1)
    except FileNotFoundError:
        raise ProblemError(f"cannot read {path}: there is no such file. Check the path.") from None
    except (OSError, ValueError, TypeError) as error:
        raise ProblemError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    if len(data) > limit:
        raise ProblemError(f"{path} is larger than the limit of {limit / 1e6:g} MB.")
    return data


def decode(data: bytes) -> str:
    """The text, with plain line ends, spaces and letters."""
    if encoding := _wide_encoding(data):
        text = data.decode(encoding, errors="replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            fallback = _code_page(data)
            # Line by line, so that one pasted comment does not spoil the units in a UTF-8 file.
            text = "".join(_line(line, fallback) for line in data.splitlines(keepends=True))
    if "\0" in text:
        raise ProblemError("it is not a text file. Save it as UTF-8 text.")
    text = plain_letters(text)
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def plain_letters(text: str) -> str:
    return _UNPLAIN.sub(lambda found: found[0].translate(_PLAIN), text)  # far quicker than translating it all


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > len(data[:4000]) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(data: bytes) -> str:
    if b"\xb0C" not in data and b"\xb0F" not in data:
        for encoding, sign in _DEGREE_SIGNS.items():
            if re.search(rb"[\s\d(\[/](?:" + sign + rb")[CF\s\")\]]", data):
                return encoding
    return "cp1252"


def _line(line: bytes, fallback: str) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode(fallback, errors="replace")
