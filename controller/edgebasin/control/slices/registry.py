"""The applications and functions that users have asked for. A change is stored before it counts."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from edgebasin.cloudlet import aggregator, programs
from edgebasin.cloudlet.addresses import APPLICATION_PORTS, STAGE_PORTS
from edgebasin.cloudlet.stages import MAX_INSTANCES
from edgebasin.control.slices.records import Record
from edgebasin.control.slices.store import Store
from edgebasin.errors import EdgebasinError, InputError, Problem
from edgebasin.model.cost import instance_count
from edgebasin.model.problem import Application, Function
from edgebasin.parsing.messages import listing, quote, unknown

MAX_APPLICATIONS = 5000
MAX_FUNCTIONS = 1000
MAX_SOURCES = 1000


class Conflict(EdgebasinError):
    """The request is sound, but clashes with what is there."""


def function_problems(functions: Mapping[str, Function]) -> Iterator[Problem]:
    for name, function in functions.items():
        if function.program == aggregator.PROGRAM:
            yield Problem(f"functions.{name}.program", "this name is reserved")
        elif function.program in programs.BUILT_IN:
            try:
                programs.handler(function.program, name, function.options)
            except ValueError as error:
                yield Problem(f"functions.{name}.options", str(error))


def application_problems(
    applications: Sequence[Application], functions: Mapping[str, Function]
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
            yield Problem(f"{place}.port", f"ports from {STAGE_PORTS[0]} up are the VNFs'")
        peak = sum(rates) if application.aggregate == "sum" else max(rates)
        for position, name in enumerate(application.chain):
            field = f"{place}.chain[{position}]"
            if name not in functions:
                yield Problem(field, unknown("function", name, functions))
            elif (needed := instance_count(functions[name], peak)) > MAX_INSTANCES:
                yield Problem(
                    field,
                    f"needs {needed} processes of {quote(name)}; the limit is {MAX_INSTANCES}",
                )


class Registry:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.functions = dict(store.stored.functions)
        self.records = {app.name: Record(app, port) for app, port in store.stored.applications}
        self.on_change: Callable[[Record], None] = lambda record: None
        self.on_delete: Callable[[Record], None] = lambda record: None

    def check(self, functions: Mapping[str, Function], applications: Sequence[Application]) -> None:
        problems = [
            *function_problems(functions),
            *application_problems(applications, {**self.functions, **functions}),
        ]
        if problems:
            raise InputError(problems[:100])

    def apply(self, functions: Mapping[str, Function], applications: Sequence[Application]) -> None:
        """Create or change all of these, or none. What is the same already is left alone."""
        self.check(functions, applications)
        if len(self.functions.keys() | functions.keys()) > MAX_FUNCTIONS:
            raise Conflict(f"the controller holds {MAX_FUNCTIONS} functions at most")
        if len(self.records.keys() | {each.name for each in applications}) > MAX_APPLICATIONS:
            raise Conflict(f"the controller holds {MAX_APPLICATIONS} applications at most")
        new_functions = {n: f for n, f in functions.items() if self.functions.get(n) != f}
        changed = [
            each
            for each in applications
            if each.name not in self.records or self.records[each.name].application != each
        ]
        ports = self._choose_ports(changed)
        with self._store.transaction() as transaction:
            for name, function in new_functions.items():
                transaction.put_function(name, function)
            for application in changed:
                transaction.put_application(application, ports[application.name])
        self.functions |= new_functions
        for application in changed:
            record = self.records.setdefault(application.name, Record(application, 0))
            record.application, record.port = application, ports[application.name]
        for record in self.records.values():
            if record.name in ports or new_functions.keys() & set(record.application.chain):
                self.on_change(record)

    def _choose_ports(self, applications: Collection[Application]) -> dict[str, int]:
        # Until its change is through, an application still occupies the port that it had.
        holders = {r.serving.port: r.name for r in self.records.values() if r.serving}
        holders |= {record.port: record.name for record in self.records.values()}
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
                known = self.records.get(application.name)
                ports[application.name] = known.port if known else next(free)
        return ports

    def delete(self, name: str) -> None:
        if name in self.records:
            with self._store.transaction() as transaction:
                transaction.delete_application(name)
            self.on_delete(self.records.pop(name))

    def delete_function(self, name: str) -> None:
        users = [quote(r.name) for r in self.records.values() if name in r.application.chain]
        if users:
            raise Conflict(f"function {quote(name)} is in the chain of {listing(users, 'and')}")
        with self._store.transaction() as transaction:
            transaction.delete_function(name)
        self.functions.pop(name, None)
