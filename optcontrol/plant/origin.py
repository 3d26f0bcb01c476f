"""Where a table or a curve came from, so that it can be shown as it was understood."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from optcontrol.base.errors import warn


class Origin(NamedTuple):
    """`label` begins a message about it. `columns` are the headings and units of the argument and the values.

    `notes` say what was merged or left out.
    """

    label: str = "in the table,"
    path: Path | None = None
    columns: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()

    def warned_of(self, notes: list[str]) -> Origin:
        """Warns of each note, and returns a copy that keeps them."""
        for note in notes:
            warn(f"{self.label} {note}.")
        return self._replace(notes=(*self.notes, *notes))
