"""The routes that only a running controller has, since they ask switches or follow packets."""

import time
from collections.abc import Callable
from functools import partial

from flask import Flask, Response, request
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from edgebasin.api.contract import bodies, responses
from edgebasin.api.contract.routing import Query, Routes, current_backend
from edgebasin.api.live import metrics, network_figures, slice_views, tracing
from edgebasin.api.live.controller import Controller
from edgebasin.api.live.emulated import EmulatedController
from edgebasin.api.server import routes, wsgi
from edgebasin.control.core import Core
from edgebasin.control.slices import health
from edgebasin.control.steering.counters import CounterSample
from edgebasin.control.steering.deployment import Deployment
from edgebasin.model.problem import Scenario
from edgebasin.support.errors import InputError, Problem
from edgebasin.support.messages import unknown

CONTROLLER = Routes()
EMULATION = Routes(routes.LINK_CONTROL)

_controller: Callable[[], Controller] = current_backend


def _read_counters(core: Core, deployment: Deployment) -> CounterSample:
    reading: CounterSample = core.loop.ask(partial(core.counters.read, deployment))
    return reading


@CONTROLLER.add("GET", "/applications/{name}/counters", responses.SliceCounters)
def get_counters(name: str) -> responses.SliceCounters:
    """Read the slice's packet counts from the switches."""
    core = _controller().core
    deployment = core.loop.call(partial(_controller().deployment, name))
    return slice_views.counters(deployment, _read_counters(core, deployment))


@CONTROLLER.add("GET", "/applications/{name}/load", responses.Load)
def get_load(name: str) -> responses.Load:
    """Read each function's instances, queue and utilisation, for the last five minutes."""
    core = _controller().core
    _controller().application(name)  # or it is not found
    return core.loop.call(partial(slice_views.load, core, name))


@CONTROLLER.add(
    "GET",
    "/applications/{name}/trace",
    responses.Trace,
    source=Query("The source's node.", required=True),
)
def get_trace(name: str) -> responses.Trace:
    """Watch one source's way for a second or so, and say where its counts stop."""
    controller, asked = _controller(), request.args.get("source", "")
    core = controller.core
    deployment, node = core.loop.call(
        lambda: (controller.deployment(name), core.view.resolve(asked))
    )
    served = {deployment.source_name(each): each for each in deployment.application.sources}
    if (source := served.get(asked, node or "")) not in deployment.application.sources:
        message = unknown("served source", asked, served) if asked else "is missing"
        raise InputError([Problem("source", message)])
    before = _read_counters(core, deployment)
    time.sleep(tracing.window(deployment, source))
    after = _read_counters(core, deployment)
    statuses = core.loop.call(lambda: [status for _, status in core.rollout.statuses(deployment)])
    unfilled = core.loop.call(lambda: health.leaving_checksums_unfilled(deployment, core.view))
    drops = core.loop.call(partial(slice_views.drops, core, name))
    service = core.settings.service_address
    strays = core.loop.call(partial(core.strays.problems, deployment))
    narrows = core.loop.call(partial(core.path_mtus.narrows, name, source))
    causes = (unfilled, drops, strays, narrows)
    return tracing.trace(deployment, source, service, statuses, (before, after), *causes)


@CONTROLLER.add("PATCH", "/network", responses.FigureOutcomes, "NetworkFigures")
def patch_network() -> responses.FigureOutcomes:
    """State the prices and limits of some nodes and links. Slices follow them."""
    core, body = _controller().core, bodies.NETWORK_FIGURES.parse(bodies.json_object(request))
    return core.loop.call(lambda: network_figures.take(core, body))


@EMULATION.add("GET", "/applications/{name}/delivery", responses.Delivery)
def get_delivery(name: str) -> responses.Delivery:
    """Read the latency and loss of the emulated sources' readings, for the last five minutes."""
    controller: EmulatedController = current_backend()
    identity = controller.application(name)["identity"]
    delivery: responses.Delivery = controller.ask("delivery", name, identity)
    return delivery


@EMULATION.add("GET", "/throttles", responses.ThrottleList)
def list_throttles() -> responses.ThrottleList:
    """List the applications whose emulated sources send less than their rates."""
    controller: EmulatedController = current_backend()
    every = controller.ask("throttles").items()
    return {"throttles": {name: each for name, each in every if min(each.values()) < 1}}


@EMULATION.add("POST", "/applications/{name}/hold", responses.ApplicationDetail)
def hold_slice(name: str) -> responses.ApplicationDetail:
    """Keep the slice, and so its counters, past its end. Its room is free even so."""
    controller: EmulatedController = current_backend()
    return controller.hold(name)


@EMULATION.add("DELETE", "/applications/{name}/hold", None, statuses=(204,))
def release_slice(name: str) -> tuple[str, int]:
    """Let the slice end at its time, or now if that has passed."""
    controller: EmulatedController = current_backend()
    controller.release(name)
    return "", 204


def create_app(core: Core, scenario: Scenario) -> Flask:
    """The controller's WSGI application. `scenario` is the one that it was started with."""
    operations = [*routes.SHARED, *CONTROLLER, *(EMULATION if core.settings.emulation else ())]
    backend = (EmulatedController if core.settings.emulation else Controller)(core, scenario)
    app = wsgi.create_app(backend, operations, core.settings.token)
    collected = metrics.registry(core)

    @app.get("/metrics")
    def scrape() -> Response:
        return Response(generate_latest(collected), content_type=CONTENT_TYPE_LATEST)

    return app
