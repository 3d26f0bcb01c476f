"""Serves the explore page to this computer alone."""

from __future__ import annotations

import asyncio
import logging
import threading
import webbrowser
from collections.abc import Callable

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from optcontrol.base.errors import ProblemError
from optcontrol.plots.dashboard import Dashboard
from optcontrol.studies.exploration import DOWNLOADS, Exploration

_LOOPBACK = "127.0.0.1"


def serve(exploration: Exploration, port: int, announce: Callable[[str], None], *, open_browser: bool) -> None:
    """Runs until Ctrl-C. Port 0 stands for any free one."""

    def fill(document: Document) -> None:
        Dashboard(document, exploration.title, exploration.dials, exploration.view, DOWNLOADS)

    async def run() -> None:
        try:
            sockets = bind_sockets(port, _LOOPBACK)
        except OSError as error:
            raise ProblemError(f"--port {port}: {error.strerror}. Choose another, or leave it out.") from None
        bound = sockets[0].getsockname()[1]
        # Pages from any other origin may not connect, so that no website can read the problem.
        origins = [f"{host}:{bound}" for host in (_LOOPBACK, "localhost")]
        application = BokehTornado({"/": Application(FunctionHandler(fill))}, extra_websocket_origins=origins)
        http = HTTPServer(application)
        http.add_sockets(sockets)
        BaseServer(IOLoop.current(), application, http).start()
        url = f"http://{_LOOPBACK}:{bound}/"
        announce(url)
        if open_browser:  # a browser in the terminal would not return
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        await asyncio.Event().wait()

    logging.getLogger("tornado.access").setLevel(logging.ERROR)
    asyncio.run(run())
