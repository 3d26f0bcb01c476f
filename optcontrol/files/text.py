"""Reads a text file, in whatever encoding it was saved."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from optcontrol.model.errors import ProblemError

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
    "cp850": b"\xf8",
    "mac_roman": b"\xa1",
}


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
    """The text, with plain line ends and spaces."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ProblemError("it is not a text file. Save it as UTF-8 text.")
    text = re.sub(
        "[\ufeff\u200b\x1a]",
        "",
        re.sub(r"\r+\n?", "\n", text.replace("\r\r\n", "\n").replace("\r\r", "\n\n")),
    )
    return re.sub("[\u00a0\u2009\u202f]", " ", text)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > len(data[:4000]) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        for encoding, sign in _DEGREE_SIGNS.items():
            if re.search(rb"[\s\d(\[/](?:" + sign + rb")[CF\s\")\]]", data) and b"\xb0C" not in data:
                return encoding
        return "cp1252"
    return "utf-8"
