"""The routes that only `edgebasin view` has."""

from collections.abc import Callable

from flask import Flask, Response, request
from flask.typing import ResponseReturnValue

from edgebasin.api.contract import bodies, responses
from edgebasin.api.contract.routing import Routes, current_backend
from edgebasin.api.server import exports, routes, wsgi
from edgebasin.api.server.routes import ONE_APPLICATION
from edgebasin.viewer.workbench import Workbench

VIEW = Routes(routes.LINK_CONTROL)

_workbench: Callable[[], Workbench] = current_backend


@VIEW.add("PUT", "/algorithm", None, "AlgorithmChoice", (204,))
def put_algorithm() -> ResponseReturnValue:
    """Choose the algorithm whose plan the other routes show."""
    _workbench().choose(bodies.ALGORITHM_CHOICE.parse(bodies.json_object(request))["algorithm"])
    return "", 204


@VIEW.add("GET", "/comparison", responses.Comparison, application=ONE_APPLICATION)
def get_comparison() -> responses.Comparison:
    """Read every algorithm's result. Those that are missing are planned in the background."""
    return _workbench().comparison(request.args.get("application"))


@VIEW.add(
    "GET",
    "/comparison/picture",
    exports.PICTURES,
    application=ONE_APPLICATION,
    format=exports.FORMAT,
)
def get_comparison_picture() -> Response:
    """Download a picture of the plans side by side, as `edgebasin compare --draw` makes it."""
    return exports.picture_file(_workbench().comparison_drawing(request.args.get("application")))


def create_app(workbench: Workbench, token: str | None = None) -> Flask:
    """The WSGI application of `edgebasin view`."""
    return wsgi.create_app(workbench, [*routes.SHARED, *VIEW], token)
