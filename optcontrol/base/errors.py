"""The two ways in which a request fails, and the warning for input that had to be interpreted."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable


class ProblemError(ValueError):
    """The input is wrong. The message names the key and says what to do.

    >>> import optcontrol as oc
    >>> oc.Onsager(q=0.9)
    Traceback (most recent call last):
    optcontrol.base.errors.ProblemError: engine.L22 is missing. Give q and L22, or L11, L12 and L22.
    """


class SolveError(RuntimeError):
    """There is no verified solution. The message gives the cause and a remedy.

    `status` is one of "infeasible", "unbounded", "indifferent", "unverified" and "timeout".

    >>> import optcontrol as oc
    >>> hot, cold, engine = oc.Reservoir(1.0, 1.0), oc.Reservoir(0.2, 1.0), oc.Onsager(q=1, L22=1)
    >>> try:
    ...     oc.solve(oc.Problem(hot, cold, engine, oc.Goal(maximize="work")))  # slower is always better
    ... except oc.SolveError as error:
    ...     print(error.status)
    unbounded
    """

    def __init__(self, message: str, status: str = "unverified") -> None:
        super().__init__(message)
        self.status = status


class InputWarning(UserWarning):
    """The input had two meanings, or measured rows were merged or left out. The message says what was taken.

    >>> import warnings
    >>> import optcontrol as oc
    >>> with warnings.catch_warnings(record=True, action="always", category=oc.InputWarning) as caught:
    ...     curve = oc.Curve([300, 400, 400, 500], [1.0, 1.49, 1.51, 2.0])
    >>> print(caught[0].message)
    in the table, averaged repeated rows, which differ by up to 1%: 4 rows became 3.
    """


def warn(message: str) -> None:
    """Warn at the line of the caller's own program."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("optcontrol.", "dataclasses")):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), InputWarning, stacklevel=level)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest known name, or else lists them."""
    names = list(dict.fromkeys(known))
    if not names:
        return "No names are available here."
    same_letters = [name for name in names if word.lower() in (name.lower(), name.lower().rpartition(".")[2])]
    close = same_letters or difflib.get_close_matches(word[:100], names, n=1, cutoff=0.6)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(names[:40])}."


def require_known_keys(key: str, given: Iterable[object], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise ProblemError(f"{key}.{str(name)[:80]}: unknown key. {suggestion(str(name), known)}")


def printable(text: str) -> str:
    """Users' text without the control characters that a terminal would act on."""
    return "".join(c if c.isprintable() or c == "\n" else " " if c.isspace() else "?" for c in text)


def quoted(value: object) -> str:
    """A short quotation of something that the user wrote."""
    try:
        text = repr(value)
    except ValueError:  # an integer with more digits than Python will print
        return "a huge number"
    return text if len(text) <= 80 else text[:77] + "..."
