"""Serve the page: to this machine only, and only to read."""

import json
import math
import re
import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

import bottle

from ncs_testbed.report.watch.assets import page_files
from ncs_testbed.report.watch.page_state import PageState, Request

# Any port, for the sake of an SSH tunnel. A web site that points its own name at this machine
# still sends that name, and is refused.
_LOCAL_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d+)?", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def application(state: PageState) -> Any:
    """The WSGI application: the page's files, and /news."""
    files = page_files()

    def refuse_other_hosts() -> None:
        if not _LOCAL_HOST.fullmatch(bottle.request.environ.get("HTTP_HOST", "")):
            raise bottle.HTTPResponse("Open this page as 127.0.0.1 or localhost.\n", 403)

    def send_file(name: str = "") -> Any:
        if name not in files:
            raise bottle.HTTPResponse("There is no such page.\n", 404)
        path, kind = files[name]
        return bottle.static_file(path.name, str(path.parent), kind)

    def send_news() -> Iterator[bytes]:
        query = bottle.request.query
        viewer, page_id = query.get("viewer", "")[:32], query.get("page_id", "")
        seen, report_version, until = map(_number, ("seen", "report_version", "until"))
        news = state.news(Request(viewer, page_id, seen, report_version, until))
        body = json.dumps(news, allow_nan=False).encode()
        bottle.response.content_type, bottle.response.content_length = "application/json", len(body)
        yield body
        if news["ended"]:
            state.forget(viewer)

    app = bottle.Bottle()
    app.add_hook("before_request", refuse_other_hosts)
    app.add_hook("after_request", lambda: bottle.response.headers.update(_HEADERS))
    app.get("/news", callback=send_news)
    app.get(["/", "/<name>"], callback=send_file)
    return app


def _number(name: str) -> float | None:
    if (text := bottle.request.query.get(name)) is None:
        return None
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise bottle.HTTPResponse(f"{name} must be a number.\n", 400)


class _Handler(WSGIRequestHandler):
    def log_message(self, *_: Any) -> None:
        """The terminal belongs to the run."""


class _Server(socketserver.ThreadingMixIn, WSGIServer):
    """A thread for each request, so that a slow browser holds up only itself."""

    daemon_threads = True

    def __init__(self, listener: socket.socket) -> None:
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self.server_name, self.server_port = listener.getsockname()
        self.setup_environ()

    def handle_error(self, *_: Any) -> None:
        """A browser may go away at any moment. Bottle reports the errors of our own code."""


@contextmanager
def serving(state: PageState, listener: socket.socket) -> Iterator[None]:
    """Answer requests on `listener` from other threads, until the block ends."""
    with _Server(listener) as server:
        server.set_app(application(state))
        threading.Thread(target=server.serve_forever, args=(0.2,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
