"""How theories and numeric optima look: told apart by colour, unless colour tells the members of a family apart."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from optcontrol.plots.chart import BLACK, NUMERIC, SERIES, THEORY_LOOKS, Look

_RAMP = ((0x1B, 0x2A, 0x80), (0x00, 0x9E, 0x73), (0xE6, 0x9F, 0x00))
_NAMES = {"paper": "paper (q = 1)", "small_gap": "small gap"}


class Family:
    """`labels` name the members. A lone one with no name is no family."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._labels, self._is_alone = labels, list(labels) == [""]
        self._colours: Sequence[str] = SERIES
        if len(labels) > len(SERIES):
            ramp = [np.interp(np.linspace(0, 2, len(labels)), range(3), channel) for channel in np.transpose(_RAMP)]
            self._colours = ["#{:02x}{:02x}{:02x}".format(*rgb) for rgb in np.transpose(ramp).astype(int)]

    def look(self, source: str, member: int | None) -> Look:
        """Of a theory, or "numeric". A curve that all members share belongs to None."""
        look = THEORY_LOOKS.get(source, NUMERIC)
        if self._is_alone:
            return look
        return look._replace(colour=BLACK if member is None else self._colours[member], width=min(look.width, 1.3))

    def key(self, sources: Collection[str]) -> list[tuple[str, Look]]:
        members = [(label, Look(colour, width=5)) for label, colour in zip(self._labels, self._colours, strict=False)]
        shown = [source for source in ("numeric", *THEORY_LOOKS) if source in sources]
        key = members * (not self._is_alone) + [(_NAMES.get(name, name), self.look(name, None)) for name in shown]
        return key if len(key) > 1 else []
