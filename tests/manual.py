"""Reads the code blocks of the manual's pages, and compares the output that they show with the real one."""

import re
from decimal import Decimal

_FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_FILE_NAME = re.compile(r"`(\w+\.(?:toml|csv))`")
_NUMBER = r"\d+(?:\.\d+)?(?:e[-+]?\d+)?"
# Half a unit of the last digit shown, and a little more, since the output that is compared is rounded too.
_ROUNDING = Decimal("0.6")


def blocks(page):
    """The language, the text and the line of each block, with the file name that the page last gave before it."""
    text = page.read_text("utf-8")
    for fence in _FENCE.finditer(text):
        before = text[: fence.start(2)]
        yield fence[1], fence[2], before.count("\n"), ["", *_FILE_NAME.findall(before)][-1]


def commands(session):
    """Each command of a console block, with the output that is shown for it."""
    before, *entries = re.split(r"^\$ ", session, flags=re.MULTILINE)
    assert not before, "a console block begins with '$ '"
    return [entry.split("\n", 1) for entry in entries]


def shows(shown, real):
    """Whether `shown` is the real output with its numbers rounded, and with `...` for any text or any lines."""
    return _shows_lines(*([" ".join(line.split()) for line in text.splitlines()] for text in (shown, real)))


def _shows_lines(shown, real):
    if not shown:
        return not real
    if shown[0] == "...":
        return any(_shows_lines(shown[1:], real[skipped:]) for skipped in range(len(real) + 1))
    return bool(real) and _shows_line(shown[0], real[0]) and _shows_lines(shown[1:], real[1:])


def _shows_line(shown, real):
    words = [".*".join(map(re.escape, text.split("..."))) for text in re.split(_NUMBER, shown)]
    found = re.fullmatch(rf"(?<![\d.])({_NUMBER})".join(words), real)
    return bool(found) and all(map(_is_rounded, re.findall(_NUMBER, shown), found.groups()))


def _is_rounded(shown, real):
    shown = Decimal(shown)
    return abs(shown - Decimal(real)) <= _ROUNDING.scaleb(shown.as_tuple().exponent)
