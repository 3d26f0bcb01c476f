"""A page of sliders, with charts that follow them. It is told what to show as plain data."""

from __future__ import annotations

import base64
import functools
import threading
from collections.abc import Callable, Sequence

from bokeh import layouts, models
from bokeh.document import Document

from optcontrol.base.errors import ProblemError, printable
from optcontrol.plots.browser import LiveChart, text_block
from optcontrol.plots.chart import RED
from optcontrol.plots.views import Dial, View

_SAVE = """
const [name, content] = cb_obj.tags
const link = document.createElement("a")
link.href = URL.createObjectURL(new Blob([Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0))]))
link.download = name
link.click()
setTimeout(() => URL.revokeObjectURL(link.href), 60000)
"""


class Dashboard:
    """Fills one visitor's document.

    `view` gives what to show for the dials' positions. It runs in a thread, so that the page answers meanwhile, and
    is spared the positions that the dials have already left.
    """

    def __init__(
        self,
        document: Document,
        title: str,
        dials: Sequence[Dial],
        view: Callable[[Sequence[float]], View],
        downloads: Sequence[str],
    ) -> None:
        self._document, self._dials, self._view = document, dials, view
        self._labels = [text_block(dial.label(dial.position), margin_bottom="-6px") for dial in dials]
        self._sliders = [self._slider(dial) for dial in dials]
        self._buttons = {name: self._button(name) for name in downloads}
        self._summary = text_block(name="summary", font_family="monospace", font_size="12px")
        self._reason = text_block(name="reason", color=RED, font_size="14px")
        self._status = text_block(name="status", color="grey", min_height="1.5em")
        self._main, self._side = LiveChart(), LiveChart()
        self._shown, self._is_busy = View(), False
        controls = [part for pair in zip(self._labels, self._sliders, strict=True) for part in pair]
        self._upper = upper = layouts.row(self._summary, self._side.layout, sizing_mode="stretch_width")
        self._right = right = layouts.column(self._reason, upper, self._main.layout, sizing_mode="stretch_width")
        left = layouts.column(*controls, self._status, *self._buttons.values(), width=270)
        heading = text_block(title, font_size="20px")
        body = layouts.row(left, right, sizing_mode="stretch_width", spacing=20)
        document.title = printable(title)
        document.add_root(layouts.column(heading, body, sizing_mode="stretch_width", margin=15))
        self._refresh()

    def _slider(self, dial: Dial) -> models.Slider:
        extent = {"start": dial.lowest, "end": dial.highest, "step": dial.step, "value": dial.position}
        slider = models.Slider(**extent, name=dial.name, title="", show_value=False, tooltips=False, width=250)
        slider.on_change("value", lambda attr, old, new: self._refresh())
        return slider

    def _button(self, name: str) -> models.Button:
        button = models.Button(label=f"Download {name}", disabled=True, width=250)
        button.js_on_change("tags", models.CustomJS(code=_SAVE))
        button.on_click(lambda: self._download(name))
        return button

    def _positions(self) -> list[float]:
        return [slider.value for slider in self._sliders]

    def _refresh(self) -> None:
        positions = self._positions()
        for label, dial, position in zip(self._labels, self._dials, positions, strict=True):
            label.text = printable(dial.label(position))
        if not self._is_busy:
            self._is_busy, self._status.text = True, "Solving…"
            threading.Thread(target=self._work, args=[positions], daemon=True).start()

    def _work(self, positions: list[float]) -> None:
        later = self._document.add_next_tick_callback
        try:
            later(functools.partial(self._show, self._view(positions)))
        except Exception as error:  # the page lives on, and says so; the thread then prints the traceback
            later(functools.partial(self._show, View(reason=f"Internal error: {error!r}")))
            raise
        finally:
            later(functools.partial(self._finish, positions))

    def _finish(self, positions: list[float]) -> None:
        self._is_busy, self._status.text = False, ""
        if self._positions() != positions:
            self._refresh()

    def _show(self, view: View) -> None:
        self._document.hold("combine")  # one message, so that the browser lays the page out once
        try:
            self._fill(view)
        finally:
            self._document.unhold()

    def _fill(self, view: View) -> None:
        self._main.show(view.main)
        self._side.show(view.side)
        if view.main is not None:  # a schedule comes before its summary, which is long
            parts = [self._upper, self._main.layout]
            self._right.children = [self._reason, *(parts[::-1] if view.main.columns == 1 else parts)]
        self._summary.width = 900 if view.side is None else 480
        self._shown, self._summary.text = view, printable(view.summary)
        self._reason.update(text=printable(view.reason), visible=bool(view.reason))
        for name, button in self._buttons.items():
            button.disabled = name not in view.downloads

    def _download(self, name: str) -> None:
        button = self._buttons[name]
        try:
            file_name, content = self._shown.downloads[name]()
        except (ProblemError, KeyError) as error:
            self._status.text = printable(f"Cannot download: {error}")
            return
        count = button.tags[-1] + 1 if button.tags else 0  # so that the same file, too, is a change
        button.tags = [file_name, base64.b64encode(content).decode(), count]
