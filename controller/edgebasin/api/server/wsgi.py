"""The web server: the API and the dashboard's files."""

import logging
import mimetypes
import secrets
import socket
import sys
import threading
from collections.abc import Iterable, Sequence
from typing import Any
from urllib.parse import unquote, urlsplit

from flask import Flask, Response, jsonify, request
from waitress.server import create_server
from waitress.trigger import trigger
from werkzeug.exceptions import HTTPException, PreconditionFailed, RequestEntityTooLarge
from werkzeug.routing import BaseConverter

from edgebasin.api.contract import openapi, responses
from edgebasin.api.contract.backend import Backend
from edgebasin.api.contract.routing import RUN_HEADER, Operation
from edgebasin.api.server import access
from edgebasin.support.errors import Conflict, EdgebasinError, InputError, Problem

MAX_BODY = 4 * 2**20
_THREADS = 16
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
}


class _Name(BaseConverter):
    def to_python(self, value: str) -> str:
        return unquote(value).strip(" ")  # so that a browser can say ".." as " .."


class _App(Flask):
    def wsgi_app(self, environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        # Route on the path as it was sent, so that a name may hold an escaped slash.
        if environ.get("PATH_INFO", "").startswith("/v1/") and "REQUEST_URI" in environ:
            environ["PATH_INFO"] = urlsplit(environ["REQUEST_URI"]).path
        return super().wsgi_app(environ, start_response)


def _error(status: int, message: str, problems: Sequence[Problem] = ()) -> Response:
    answer: responses.ErrorAnswer = {
        "error": {
            "status": status,
            "message": message,
            "field": problems[0].field if problems else None,
            "problems": [{"field": each.field, "message": each.message} for each in problems],
        }
    }
    response = jsonify(answer)
    response.status_code = status
    return response


def _on_http_error(error: HTTPException) -> Response:
    message = error.description or error.name
    if isinstance(error, RequestEntityTooLarge):
        message = f"the body is larger than the limit of {MAX_BODY // 2**20} MiB"
    response = _error(error.code or 500, message)
    response.headers.extend((k, v) for k, v in error.get_headers() if k != "Content-Type")
    return response


def _on_user_error(error: EdgebasinError) -> Response:
    if isinstance(error, InputError):
        return _error(422, str(error), error.problems)
    return _error(409 if isinstance(error, Conflict) else 503, str(error))


def create_app(backend: Backend, operations: Sequence[Operation], token: str | None) -> Flask:
    """The WSGI application, with the dashboard and those routes."""
    app = _App("edgebasin.api")  # whose folder has static/
    app.extensions["edgebasin"] = backend
    app.config["MAX_CONTENT_LENGTH"] = MAX_BODY
    app.json.sort_keys = False  # type: ignore[attr-defined]
    app.url_map.converters["name"] = _Name
    for each in operations:
        rule = each.path.replace("{name}", "<name:name>")
        app.add_url_rule(rule, view_func=each.view, methods=[each.method])
    app.register_error_handler(HTTPException, _on_http_error)
    app.register_error_handler(EdgebasinError, _on_user_error)
    run = secrets.token_hex(8)

    @app.before_request
    def check_access() -> None:
        access.check(request, token, request.endpoint in ("static", "dashboard"))
        if request.method != "GET" and request.headers.get(RUN_HEADER, run) != run:
            raise PreconditionFailed("Edgebasin has been restarted, so nothing was changed")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update({**_HEADERS, RUN_HEADER: run})
        return response

    @app.get("/")
    def dashboard() -> Response:
        return app.send_static_file("index.html")

    @app.get("/v1/openapi.json")
    def openapi_document() -> dict[str, Any]:
        return openapi.document(operations)

    return app


def serve(app: Flask, listeners: list[socket.socket]) -> None:
    """Answer requests on the listening sockets, in threads of their own."""
    logging.getLogger("waitress").setLevel(logging.ERROR)
    for suffix in (".js", ".mjs"):  # some systems' tables lack them, and no module would load
        mimetypes.add_type("text/javascript", suffix)
    if "eventlet" in sys.modules:
        import posix

        # Under Ryu, os.write is eventlet's, which fails when two requests wake the server at once.
        trigger._physical_pull = lambda self: posix.write(self.trigger, b"x")  # type: ignore[attr-defined]
    # Bodies a little over our limit get our JSON answer; the server itself cuts off the rest.
    server = create_server(
        app,
        sockets=listeners,
        threads=_THREADS,
        max_request_body_size=16 * MAX_BODY,
        ident="edgebasin",
        asyncore_use_poll=True,
    )
    threading.Thread(target=server.run, daemon=True).start()
