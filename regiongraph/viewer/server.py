"""The server of a `Session` or an `Overview`, for its user's browser and for no other site."""

import re
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from flask import Flask, Response, abort, request
from werkzeug.exceptions import HTTPException
from werkzeug.serving import WSGIRequestHandler, make_server

from .access import Access
from .overview import Overview
from .routes import add_routes, shown_by
from .session import Session, Stale

# Any port, since a tunnel may change it. A site whose name is made to lead here keeps that name.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]+)?")
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Viewer:
    """A session that is served from a background thread. `rg.view` returns one."""

    def __init__(self, session: Session | Overview, listening: socket.socket, token: bool = False):
        """The server takes a copy of the socket."""
        (host, port), access = listening.getsockname(), Access(listening, token)
        query = f"?token={access.token}" if token else ""
        self.first, self.url = session, f"http://{host}:{port}/{query}"
        app = application(session, access.refusal)
        self._server = make_server(
            host, port, app, True, request_handler=_Quiet, fd=listening.fileno()
        )
        self._thread = threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True)
        self._thread.start()

    @property
    def session(self) -> Session | Overview:
        """What the page shows now."""
        return shown_by(self.first)

    def wait(self) -> None:
        """Block until Ctrl-C or `close`, and then stop the server."""
        with self, suppress(KeyboardInterrupt):
            while self._thread.is_alive():
                time.sleep(0.1)

    def close(self) -> None:
        self._server.shutdown()
        self._thread.join()

    def __enter__(self) -> "Viewer":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Viewer({self.url})"


class _Quiet(WSGIRequestHandler):
    def log_request(self, *_: Any) -> None:
        pass


def application(
    session: Session | Overview, refusal: Callable[[Any, str], str | None] | None = None
) -> Flask:
    """`refusal` is that of an `Access`."""
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = 64_000_000  # the outline of a region may be long
    app.before_request(_refuse_other_sites)

    @app.before_request
    def refuse_other_users() -> None:
        peer = request.remote_addr, request.environ.get("REMOTE_PORT")
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if refusal and (reason := refusal(peer, token or request.args.get("token", ""))):
            abort(403, reason)

    @app.errorhandler(Exception)
    def explain(error: Exception) -> tuple[dict[str, str], int]:
        answer, status = _explain(error)
        return dict(error=session.translate(answer["error"])), status

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    add_routes(app, session)
    return app


def _refuse_other_sites() -> None:
    host = request.headers.get("Host", "").lower()
    senders = filter(None, (request.headers.get(name) for name in ("Origin", "Referer")))
    if (
        not _OWN_HOST.fullmatch(host)
        or request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        or any(urlsplit(sender)[:2] != ("http", host) for sender in senders)
    ):
        abort(
            403,
            "only the viewer's own page may send requests; open the address that the viewer "
            "printed",
        )


def _explain(error: Exception) -> tuple[dict[str, Any], int]:
    if isinstance(error, HTTPException):
        return dict(error=error.description), error.code or 500
    if isinstance(error, Stale):
        return dict(error="the server no longer has what this page shows; reload it"), 404
    if isinstance(error, ValueError | TypeError):
        return dict(error=str(error)), 400
    plain = isinstance(error, OSError | MemoryError)
    return dict(error=str(error) if plain else f"{type(error).__name__}: {error}"), 500
