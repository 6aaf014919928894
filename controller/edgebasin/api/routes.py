"""The REST API. Each route carries what the OpenAPI document says of it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote as escape

from flask import Blueprint, current_app, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import NotFound

from edgebasin.api import bodies, layout, network_views, responses, slice_views, tracing
from edgebasin.control.core import Core
from edgebasin.control.discovery.view import View
from edgebasin.control.runtime.loop import Unavailable
from edgebasin.control.slices import health, placement
from edgebasin.control.slices.jobs import Job, JobResult
from edgebasin.control.slices.lifecycle import Lifecycle
from edgebasin.control.slices.registry import Conflict
from edgebasin.control.slices.scheduler import MAX_PREVIEWS, TIME_LIMIT
from edgebasin.control.steering.counters import CounterSample
from edgebasin.control.steering.deployment import Deployment
from edgebasin.errors import InputError, Problem
from edgebasin.model.problem import Application
from edgebasin.parsing.messages import quote, unknown
from edgebasin.scenario.applications import parse_application, parse_functions, resolve_application
from edgebasin.scenario.plan_format import plan_to_json
from edgebasin.scenario.writing import function_to_json

_View = TypeVar("_View", bound=Callable[..., Any])


class Operation(NamedTuple):
    """A route, as the OpenAPI document describes it."""

    method: str
    path: str
    view: Callable[..., Any]
    answer: type | None
    body: str | None  # the name of its schema
    statuses: tuple[int, ...]
    query: dict[str, str]


v1 = Blueprint("v1", __name__, url_prefix="/v1")
OPERATIONS: list[Operation] = []


def _route(
    method: str,
    path: str,
    answer: type | None,
    body: str | None = None,
    statuses: tuple[int, ...] = (200,),
    **query: str,
) -> Callable[[_View], _View]:
    def register(view: _View) -> _View:
        OPERATIONS.append(Operation(method, f"/v1{path}", view, answer, body, statuses, query))
        v1.add_url_rule(path.replace("{name}", "<name:name>"), view_func=view, methods=[method])
        return view

    return register


def the_core() -> Core:
    """The controller that this request is for."""
    core: Core = current_app.extensions["edgebasin"]
    return core


def _slice(core: Core, name: str) -> Lifecycle:
    if name not in core.manager.slices:
        raise NotFound(unknown("application", name, core.manager.slices))
    return core.manager.slices[name]


def _deployment(core: Core, name: str) -> Deployment:
    slice = _slice(core, name)
    if not slice.serving:
        why = f": {slice.reason}" if slice.reason else ""
        raise Conflict(f"{quote(name)} has no slice yet; it is {slice.state}{why}")
    return slice.serving


@contextmanager
def _fields_within(place: str) -> Iterator[None]:
    """The body is that part of a batch, so name its fields from there."""
    try:
        yield
    except InputError as error:
        raise InputError(bodies.relocated(error.problems, place, "")) from None


def _store_application(application: Application, may_change: bool) -> ResponseReturnValue:
    core = the_core()

    def store() -> tuple[responses.ApplicationDetail, int]:
        (wanted,) = core.with_node_ids([application])
        known = core.manager.slices.get(wanted.name)
        if known and not may_change and wanted not in (known.application, known.wanted):
            raise Conflict(f"another application is called {quote(wanted.name)}; PUT changes it")
        core.apply({}, [wanted])
        return slice_views.detail(core, _slice(core, wanted.name)), 200 if known else 201

    with _fields_within("applications[0]"):
        detail, status = core.loop.call(store)
    return (
        dict(detail),
        status,
        {"Location": f"/v1/applications/{escape(application.name, safe='')}"},
    )


@_route("GET", "/applications", responses.ApplicationList)
def list_applications() -> responses.ApplicationList:
    """List the applications and the state of their slices."""
    core = the_core()
    return core.loop.call(lambda: slice_views.summaries(core, list(core.manager.slices.values())))


@_route("POST", "/applications", responses.ApplicationDetail, "Application", (201, 200))
def create_application() -> ResponseReturnValue:
    """Create an application. Repeating the request answers 200 and changes nothing."""
    return _store_application(parse_application(bodies.json_object(request)), may_change=False)


@_route("GET", "/applications/{name}", responses.ApplicationDetail)
def get_application(name: str) -> responses.ApplicationDetail:
    """Read an application, with its plan, its processes and where its sources should send."""
    core = the_core()
    return core.loop.call(lambda: slice_views.detail(core, _slice(core, name)))


@_route("PUT", "/applications/{name}", responses.ApplicationDetail, "Application", (200, 201))
def put_application(name: str) -> ResponseReturnValue:
    """Create or change an application. The old slice serves until the new one is ready."""
    application = parse_application({"name": name} | bodies.json_object(request))
    if application.name != name:
        raise InputError([Problem("name", "differs from the name in the path")])
    return _store_application(application, may_change=True)


@_route("DELETE", "/applications/{name}", None, statuses=(204,))
def delete_application(name: str) -> ResponseReturnValue:
    """Delete an application, if it is there."""
    core = the_core()
    core.loop.call(lambda: core.delete(name))
    return "", 204


@_route("GET", "/applications/{name}/plan", responses.SlicePlan)
def get_plan(name: str) -> responses.SlicePlan:
    """Read the plan that the slice is following."""
    core = the_core()
    return core.loop.call(lambda: slice_views.plan(_deployment(core, name)))


def _read_counters(core: Core, deployment: Deployment) -> CounterSample:
    reading: CounterSample = core.loop.ask(partial(core.counters.read, deployment))
    return reading


@_route("GET", "/applications/{name}/counters", responses.SliceCounters)
def get_counters(name: str) -> responses.SliceCounters:
    """Read the slice's packet counts from the switches."""
    core = the_core()
    deployment = core.loop.call(lambda: _deployment(core, name))
    return slice_views.counters(deployment, _read_counters(core, deployment))


@_route("GET", "/applications/{name}/trace", responses.Trace, source="The source's node.")
def get_trace(name: str) -> responses.Trace:
    """Watch one source's way for a second or so, and say where its counts stop."""
    core, asked = the_core(), request.args.get("source", "")
    deployment, node = core.loop.call(lambda: (_deployment(core, name), core.view.resolve(asked)))
    served = {deployment.source_name(each): each for each in deployment.application.sources}
    if (source := served.get(asked, node or "")) not in deployment.application.sources:
        raise InputError([Problem("source", unknown("served source", asked, served))])
    before = _read_counters(core, deployment)
    time.sleep(tracing.window(deployment, source))
    after = _read_counters(core, deployment)
    statuses = core.loop.call(lambda: [status for _, status in core.rollout.statuses(deployment)])
    unfilled = core.loop.call(lambda: health.leaving_checksums_unfilled(deployment, core.view))
    service = core.settings.service_address
    return tracing.trace(deployment, source, service, statuses, (before, after), unfilled)


@_route("POST", "/apply", responses.ApplicationList, "Batch")
def apply_batch() -> responses.ApplicationList:
    """Create or change many functions and applications, all or none. They are planned together."""
    core, batch = the_core(), bodies.batch(bodies.json_object(request))

    def store() -> responses.ApplicationList:
        core.apply(batch.functions, core.with_node_ids(batch.applications))
        return slice_views.summaries(core, [_slice(core, each.name) for each in batch.applications])

    return core.loop.call(store)


def _by_node(application: Application, view: View) -> Application:
    """With the nodes of the hosts that it names. A name that means no host stays as it is."""
    sources: dict[str, float] = {}
    for name, rate in application.sources.items():
        sources.setdefault(view.resolve(name) or name, rate)
    destination = view.resolve(application.destination) or application.destination
    return replace(application, destination=destination, sources=sources)


@_route("POST", "/dry-run", dict, "Batch")
def dry_run() -> dict[str, Any]:
    """Plan a batch on the network as it is now, and change nothing. The answer is a plan file."""
    core, batch = the_core(), bodies.batch(bodies.json_object(request))

    def start(answer: Callable[[tuple[Job, JobResult]], None]) -> None:
        if len(core.scheduler.previews) >= MAX_PREVIEWS:
            raise Unavailable("too many dry runs are waiting; try again shortly")
        core.registry.check(batch.functions, batch.applications)
        functions = core.registry.functions | batch.functions
        applications = []
        for index, application in enumerate(core.with_node_ids(batch.applications)):
            try:
                applications.append(
                    resolve_application(
                        _by_node(application, core.view), core.view.network, functions
                    )
                )
            except InputError as error:
                raise InputError(
                    bodies.relocated(error.problems, "", f"applications[{index}]")
                ) from None
        programs = placement.needs(applications, functions)
        load = core.manager.load(without=(each.name for each in applications))
        scenario = replace(
            core.scheduler.scenario(applications, core.view, programs, load), functions=functions
        )
        job = Job(scenario, core.scheduler.algorithm, TIME_LIMIT)
        core.scheduler.previews.append((job, lambda result: answer((job, result))))

    job, result = core.loop.ask(start)
    if result.error:
        raise Unavailable(f"planning failed: {result.error}")
    return plan_to_json(job.scenario, result.plans[0])


@_route("GET", "/functions", responses.FunctionList)
def list_functions() -> responses.FunctionList:
    """List the functions that chains may name."""
    core = the_core()
    functions = core.loop.call(core.registry.functions.copy)
    return {"functions": {name: function_to_json(each) for name, each in functions.items()}}


@_route("PUT", "/functions/{name}", responses.FunctionList, "Function")
def put_function(name: str) -> responses.FunctionList:
    """Create or change a function. The slices that use it are planned again."""
    core, body = the_core(), bodies.json_object(request)
    with _fields_within(name):
        functions = parse_functions({name: body})
    with _fields_within(f"functions.{name}"):
        core.loop.call(lambda: core.apply(functions, []))
    return {"functions": {key: function_to_json(each) for key, each in functions.items()}}


@_route("DELETE", "/functions/{name}", None, statuses=(204,))
def delete_function(name: str) -> ResponseReturnValue:
    """Delete a function that no chain names."""
    core = the_core()
    core.loop.call(lambda: core.registry.delete_function(name))
    return "", 204


@_route("GET", "/topology", responses.TopologyAnswer)
def get_topology() -> responses.TopologyAnswer:
    """Read the discovered network, with each cloudlet's load and each link's rates."""
    core = the_core()
    return core.loop.call(lambda: network_views.topology(core))


@_route("GET", "/layout", responses.Layout)
def get_layout() -> responses.Layout:
    """Read where to draw each node, as the dashboard and the pictures of plans do."""
    core = the_core()
    return {"points": layout.points(core.loop.call(lambda: network_views.outline(core)))}


@_route("GET", "/events", responses.EventList, after="Only events with a greater id.")
def list_events() -> responses.EventList:
    """List what has happened lately, oldest first."""
    core, after = the_core(), request.args.get("after", "0")
    if not (after.isascii() and after.isdigit() and len(after) < 20):
        raise InputError([Problem("after", "must be an event's id")])
    events = core.loop.call(lambda: core.events.after(int(after)))
    return {
        "events": [
            {
                "id": e.id,
                "time": e.time,
                "level": e.level,
                "message": e.message,
                "application": e.application,
            }
            for e in events
        ]
    }


@_route("GET", "/health", responses.Health)
def get_health() -> responses.Health:
    """Check that the controller is working, and read its totals."""
    core = the_core()
    return core.loop.call(lambda: network_views.health(core))
