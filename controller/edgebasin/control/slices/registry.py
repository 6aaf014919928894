"""The applications and functions that users have asked for. A change is stored before it counts."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from edgebasin.cloudlet.programs import aggregator, datagram_programs
from edgebasin.cloudlet.protocol.addresses import APPLICATION_PORTS, STAGE_PORTS
from edgebasin.cloudlet.protocol.orders import MAX_STAGE_PROCESSES, options_problem
from edgebasin.control.slices import contracts
from edgebasin.control.slices.store import Store
from edgebasin.model.cost import instance_count
from edgebasin.model.problem import Application, Function, Program
from edgebasin.support.errors import Conflict, InputError, Problem
from edgebasin.support.messages import listing, quote, unknown

MAX_APPLICATIONS = 5000
MAX_FUNCTIONS = 1000
MAX_SOURCES = 1000
MAX_RATIO = 1000


def function_problems(functions: Mapping[str, Function]) -> Iterator[Problem]:
    """What the scenario format allows of a function, but no cloudlet could run."""
    for name, function in functions.items():
        if function.ratio > MAX_RATIO:
            yield Problem(f"functions.{name}.ratio", f"is more than the limit of {MAX_RATIO}")
        if function.program == aggregator.PROGRAM:
            yield Problem(f"functions.{name}.program", "this name is reserved")
        if problem := options_problem(function.options):
            yield Problem(f"functions.{name}.options", problem)
            continue
        try:
            if function.program in datagram_programs.BUILT_IN:
                datagram_programs.handler(function.program, name, function.options)
        except ValueError as error:
            yield Problem(f"functions.{name}.options", str(error))


def application_problems(
    applications: Sequence[Application],
    functions: Mapping[str, Function],
    catalogue: Mapping[str, Program] | None = None,
) -> Iterator[Problem]:
    """What the scenario format allows, but a running controller cannot do."""
    names = set()
    for index, application in enumerate(applications):
        place, rates = f"applications[{index}]", application.sources.values()
        if application.name in names:
            yield Problem(f"{place}.name", f"{quote(application.name)} is given twice")
        names.add(application.name)
        if len(rates) > MAX_SOURCES:
            yield Problem(f"{place}.sources", f"more than the limit of {MAX_SOURCES}")
        if (application.port or 0) in STAGE_PORTS:
            yield Problem(f"{place}.port", f"ports from {STAGE_PORTS[0]} up are reserved for VNFs")
        peak = sum(rates) if application.aggregate == "sum" else max(rates)
        for position, name in enumerate(application.chain):
            field = f"{place}.chain[{position}]"
            if name not in functions:
                yield Problem(field, unknown("function", name, functions))
                continue
            if refusal := contracts.refusal(application, functions[name], catalogue):
                yield Problem(field, refusal)
            if (needed := instance_count(functions[name], peak)) > MAX_STAGE_PROCESSES:
                yield Problem(
                    field,
                    f"needs {needed} processes of {quote(name)};"
                    f" the limit is {MAX_STAGE_PROCESSES}",
                )
            peak *= functions[name].ratio


class Registration(NamedTuple):
    """An application as the user gave it, and the port that it has."""

    application: Application
    port: int


class Registry:
    """Checks requests against the controller's limits, gives out ports, and stores the result."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.functions = dict(store.stored.functions)
        self.requests = {
            app.name: Registration(app, port) for app, port in store.stored.applications
        }

    def check(self, functions: Mapping[str, Function], applications: Sequence[Application]) -> None:
        """Raise InputError if the controller could not serve these."""
        problems = [
            *function_problems(functions),
            *application_problems(applications, {**self.functions, **functions}),
        ]
        given = {application.name for application in applications}
        problems += [
            Problem(f"functions.{name}", f"it is in the chain of {quote(user.name)}, and {refusal}")
            for user, _ in (self.requests.values() if functions else ())
            for name in functions.keys() & set(() if user.name in given else user.chain)
            if (refusal := contracts.refusal(user, functions[name]))
        ]
        if problems:
            raise InputError(problems[:100])

    def apply(
        self,
        functions: Mapping[str, Function],
        applications: Sequence[Application],
        occupied: Mapping[int, str] | None = None,
    ) -> list[Registration]:
        """Create or change all of these, or none. Returns the requests that are affected.

        `occupied` has further ports that are not free, each with its application.
        """
        self.check(functions, applications)
        if len(self.functions.keys() | functions.keys()) > MAX_FUNCTIONS:
            raise Conflict(f"the controller holds {MAX_FUNCTIONS} functions at most")
        if len(self.requests.keys() | {each.name for each in applications}) > MAX_APPLICATIONS:
            raise Conflict(f"the controller holds {MAX_APPLICATIONS} applications at most")
        new_functions = {n: f for n, f in functions.items() if self.functions.get(n) != f}
        changed = [
            each
            for each in applications
            if each.name not in self.requests or self.requests[each.name].application != each
        ]
        ports = self._choose_ports(changed, occupied or {})
        with self._store.transaction() as transaction:
            for name, function in new_functions.items():
                transaction.put_function(name, function)
            for application in changed:
                transaction.put_application(application, ports[application.name])
        self.functions |= new_functions
        self.requests |= {each.name: Registration(each, ports[each.name]) for each in changed}
        return [
            request
            for name, request in self.requests.items()
            if name in ports or new_functions.keys() & set(request.application.chain)
        ]

    def _choose_ports(
        self, applications: Collection[Application], occupied: Mapping[int, str]
    ) -> dict[str, int]:
        holders = {**occupied, **{each.port: name for name, each in self.requests.items()}}
        ports = {}
        for application in applications:
            if application.port is not None:
                holder = holders.setdefault(application.port, application.name)
                if holder != application.name:
                    raise Conflict(
                        f"port {application.port} belongs to application {quote(holder)}"
                    )
                ports[application.name] = application.port
        free = (port for port in APPLICATION_PORTS if port not in holders)
        for application in applications:
            if application.port is None:
                known = self.requests.get(application.name)
                ports[application.name] = known.port if known else next(free)
        return ports

    def delete(self, name: str) -> None:
        """Forget an application."""
        with self._store.transaction() as transaction:
            transaction.delete_application(name)
        del self.requests[name]

    def delete_function(self, name: str) -> None:
        """Forget a function. Raises Conflict while a chain names it."""
        users = [quote(app.name) for app, _ in self.requests.values() if name in app.chain]
        if users:
            raise Conflict(f"function {quote(name)} is in the chain of {listing(users, 'and')}")
        with self._store.transaction() as transaction:
            transaction.delete_function(name)
        self.functions.pop(name, None)
