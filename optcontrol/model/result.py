"""What all results have in common."""

from __future__ import annotations

import html
import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from optcontrol.model.errors import ProblemError, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Written into every JSON result, so that a later release can tell what it is reading.
FORMAT = 1


class Result:
    """An immutable result that prints as a summary, and can be saved, plotted and turned into plain data."""

    def _summary(self) -> list[str]:
        raise NotImplementedError

    def _data(self) -> dict[str, Any]:
        raise NotImplementedError

    def _table(self) -> Sequence[Mapping[str, Any]]:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON: plain data in SI, with None for what is not finite."""
        return {"format": FORMAT, **plain(self._data())}

    def to_pandas(self) -> Any:
        """The rows of the CSV output as a DataFrame. Needs pandas."""
        try:
            import pandas as pd
        except ImportError:
            raise ProblemError("to_pandas() needs pandas. Install it with: pip install pandas") from None
        return pd.DataFrame(plain(self._table()))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as CSV or JSON, by the file's ending."""
        from optcontrol.files.export import save_result

        save_result(self, path)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the result, and save it as PNG, SVG or PDF if a path is given. No display is needed."""
        from optcontrol.plots.draw import draw

        return draw(self, path)

    def __repr__(self) -> str:
        return printable("\n".join(self._summary()))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def plain(value: Any) -> Any:
    """Nested data as strict JSON allows it."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value
