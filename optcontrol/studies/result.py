"""What all results have in common."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from optcontrol.base.errors import printable
from optcontrol.base.plain import FORMAT, plain
from optcontrol.base.terminal import encodable, portable
from optcontrol.studies.reporting.run_rows import import_pandas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from optcontrol.plots.chart import Chart


class Result:
    """An immutable result that prints as a summary, and can be saved, plotted and turned into plain data."""

    def _summary(self) -> list[str]:
        raise NotImplementedError

    def _data(self) -> dict[str, Any]:
        raise NotImplementedError

    def _table(self) -> Sequence[Mapping[str, Any]]:
        raise NotImplementedError

    def _chart(self, title: str | None = None) -> Chart:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON: plain data in SI, with None for what is not finite."""
        return {"format": FORMAT, **plain(self._data())}

    def to_pandas(self) -> Any:
        """The rows of the CSV output as a DataFrame. Needs pandas."""
        return import_pandas().DataFrame(plain(self._table()))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as CSV or JSON, by the file's ending."""
        from optcontrol.files import export

        target = export.check_writable(path, export.DATA_ENDINGS)
        as_json = target.suffix.lower() == ".json"
        text = export.json_text(self.to_dict()) + "\n" if as_json else export.csv_text(self._table())
        export.write_atomically(target, text.encode("utf-8", errors="replace"))

    def plot(self, path: str | os.PathLike[str] | None = None, *, ax: Any = None, title: str | None = None) -> Figure:
        """Draw the result, and save it as PNG, SVG, PDF or HTML if a path is given. No display is needed.

        Without a path, `pyplot.show()` shows the figure. `ax` is your own axes, or several, which take the first
        panels. `title` stands in for the problem's.
        """
        from optcontrol.files import export
        from optcontrol.plots import draw, extra, style

        target = None if path is None else export.check_writable(path, export.PLOT_ENDINGS)
        chart = self._chart(title)
        figure = draw.draw(chart, showable=target is None) if ax is None else draw.draw_into(chart, ax)
        if target is not None:
            kind = target.suffix.lower()[1:]
            export.write_atomically(target, extra.html(chart) if kind == "html" else style.rendered(figure, kind))
        return figure

    def __repr__(self) -> str:
        """print() does not say which stream it writes to, so this suits both standard output and a Windows file."""
        return encodable(portable(self._text()), getattr(sys.stdout, "encoding", None))

    def _text(self) -> str:
        return printable("\n".join(self._summary()))

    def _repr_html_(self) -> str:
        import html

        return f"<pre>{html.escape(self._text())}</pre>"
