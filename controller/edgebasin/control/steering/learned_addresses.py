"""The client addresses that no plan names: devices behind gateways, and what a NAT chooses itself.

Each is learned from its first packet, which waits here until the switches have its rules. Those
belong to the slice's generations but not to its plan, so a new device disturbs no other.
"""

from collections.abc import Callable, Container, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import cast

from edgebasin.control.discovery.stations import Station
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.openflow.reconciler import Reconciler
from edgebasin.control.openflow.rules import CONTROLLER, IN_PORT, Flow, Placed, match, output
from edgebasin.control.steering.deployment import Deployment, Learned, Origin, Section
from edgebasin.control.steering.pipeline import Cookie, Priority, Role, Table
from edgebasin.control.steering.slice_rules import compiler_for

MAX_ADDRESSES = 1024  # of one origin in one slice; the oldest makes room, until it sends again
_MAX_HELD = 1000  # frames
_Doubts = tuple[Container[str], Container[str]]


@dataclass
class _Slice:
    installed: dict[int, Deployment] = field(default_factory=dict)
    serving: Deployment | None = None
    doubts: _Doubts = ((), ())
    learned: dict[Origin, dict[str, Learned]] = field(default_factory=dict)  # oldest first

    @property
    def addresses(self) -> list[Learned]:
        return [each for own in self.learned.values() for each in own.values()]


@dataclass
class _Opening:
    """First the way is built, and only then are requests let in."""

    held: list[tuple[PortId, bytes]]
    is_built: bool = False
    confirmed: Callable[[], bool] | None = None


class LearnedAddresses:
    """Keeps their rules in step with the deployments, of which the rollout tells it."""

    def __init__(
        self, reconciler: Reconciler, service_address: str, stored: Iterable[tuple[str, Learned]]
    ) -> None:
        self._reconciler = reconciler
        self._service = service_address
        self._slices: dict[str, _Slice] = {}
        self._by_port: dict[int, dict[str, Deployment]] = {}  # those that serve
        self._openings: dict[tuple[str, Learned], _Opening] = {}
        self.version = 0  # goes up whenever `stored` changes
        for name, each in stored:
            known = self._slices.setdefault(name, _Slice()).learned
            known.setdefault(each.origin, {})[each.address] = each

    @property
    def stored(self) -> list[tuple[str, Learned]]:
        """What a restart needs, with each address's application."""
        slices = self._slices.items()
        return [(name, a) for name, each in slices if each.installed for a in each.addresses]

    @property
    def installed(self) -> Iterator[Deployment]:
        """Every deployment that has rules."""
        return (d for each in self._slices.values() for d in each.installed.values())

    @property
    def is_opening(self) -> bool:
        """Whether some address is waiting for its rules."""
        return bool(self._openings)

    def serving_on(self, port: int) -> list[Deployment]:
        """The deployments that take streams to this port number."""
        return list(self._by_port.get(port, {}).values())

    def install(self, deployment: Deployment) -> None:
        """Call this just before its own rules are wanted, so that they are confirmed together."""
        known = self._slices.setdefault(deployment.name, _Slice())
        known.installed[deployment.generation] = deployment
        for each in known.addresses:
            self._want_body(deployment, each)

    def remove(self, deployment: Deployment) -> None:
        """Its rules are to go."""
        known = self._slices[deployment.name]
        del known.installed[deployment.generation]
        for each in known.addresses:
            self._reconciler.want((deployment.generation, each), ())
            # A gateway that is away for a while keeps its devices, but no instance comes back.
            origins = (other.sections for other in known.installed.values())
            is_gone = isinstance(each.origin, str) and not any(each.origin in o for o in origins)
            if is_gone or not known.installed:
                self._forget(deployment.name, each)
        if not known.installed:
            self.serve(deployment.name, None)
            del self._slices[deployment.name]

    def serve(self, name: str, deployment: Deployment | None, doubts: _Doubts = ((), ())) -> None:
        """The application's streams enter this deployment now. `doubts` are as for its entries."""
        if not (known := self._slices.get(name)):
            return
        if known.serving:
            del self._by_port[known.serving.port][name]
        known.serving, known.doubts = deployment, doubts
        if deployment:
            self._by_port.setdefault(deployment.port, {})[name] = deployment
        for each in known.addresses:
            # The address may have gone to a new source while its gateway was away.
            section = deployment.sections.get(each.origin) if deployment else None
            if deployment and section and self.rival(deployment, section, each.address):
                self._forget(name, each)
            else:
                self._want_entries(name, each)

    def has(self, deployment: Deployment, section: Section, address: str) -> bool:
        """Whether packets with this client address belong on the section."""
        learned = self._slices[deployment.name].learned.get(section.origin, ())
        return address in section.addresses or address in learned

    def rival(
        self, deployment: Deployment, section: Section, address: str
    ) -> tuple[Deployment, Section] | None:
        """Another section with this address, whose replies could not be told from this one's."""
        if not deployment.has_replies:
            return None
        is_last = section is deployment.sections_by_source[section.source][-1]
        for other in self.serving_on(deployment.port):
            if other.name == deployment.name:
                alike = [each for each in other.sections.values() if each.level == section.level]
            elif is_last and other.has_replies and other.shares_a_service_with(deployment):
                alike = [way[-1] for way in other.sections_by_source.values()]
            else:
                continue
            for each in alike:
                if each.origin != section.origin and self.has(other, each, address):
                    return other, each
        return None

    def user_of(self, address: str) -> tuple[Deployment, Section] | None:
        """The section on which replies to this address go, if it is no host's."""
        for known in self._slices.values():
            if (serving := known.serving) and (serving.translates or known.learned):
                for each in serving.sections.values() if serving.has_replies else ():
                    learned = known.learned.get(each.origin, {}).get(address)
                    if learned.needs_arp if learned else each.level and address in each.addresses:
                        return serving, each
        return None

    def learn(self, name: str, new: Learned, at: PortId, frame: bytes) -> None:
        """Give the address its rules, and keep the frame until `tick` returns it."""
        known = self._slices[name]
        own = known.learned.setdefault(new.origin, {})
        if new.address not in own:
            if len(own) >= MAX_ADDRESSES:
                self._forget(name, next(iter(own.values())))
            own[new.address] = new
            self.version += 1
            self._openings[name, new] = _Opening([])
            for deployment in known.installed.values():
                self._want_body(deployment, new)
            self._want_entries(name, new)
        # If it is not new, the frame was on its way here while the rules were installed.
        opening = self._openings.setdefault((name, own[new.address]), _Opening([], is_built=True))
        if sum(len(each.held) for each in self._openings.values()) < _MAX_HELD:
            opening.held.append((at, frame))

    def tick(self) -> list[tuple[PortId, bytes]]:
        """The frames whose rules the switches now hold, each with the port that it came in at."""
        due = []
        for (name, learned), opening in list(self._openings.items()):
            if opening.confirmed and opening.confirmed():
                if opening.is_built:
                    due += self._openings.pop((name, learned)).held
                    continue
                opening.is_built, opening.confirmed = True, None
                self._want_entries(name, learned)
            if not opening.confirmed:
                serving = self._slices[name].serving
                opening.confirmed = self._reconciler.mark(serving.dpids.values() if serving else ())
        return due

    def follow(self, view: View) -> None:
        """Forget the addresses that a host on the same network has turned out to have."""
        for name, known in self._slices.items():
            if not (serving := known.serving):
                continue
            sink = serving.hosts[serving.application.destination]
            for each in (each for each in known.addresses if each.needs_arp):
                if (holder := holder_of(each.address, sink.at, view)) and holder.id != each.origin:
                    self._forget(name, each)

    def _forget(self, name: str, old: Learned) -> None:
        known = self._slices[name]
        del known.learned[old.origin][old.address]
        self.version += 1
        self._openings.pop((name, old), None)
        owners: list[Hashable] = [name, *known.installed]
        for owner in owners:
            self._reconciler.want((owner, old), ())

    def _want_body(self, deployment: Deployment, learned: Learned) -> None:
        if learned.origin in deployment.sections:
            rules = compiler_for(deployment, self._service).learned_body(learned)
            self._reconciler.want((deployment.generation, learned), rules)

    def _want_entries(self, name: str, learned: Learned) -> None:
        known, rules = self._slices[name], list[Placed]()
        if (serving := known.serving) and (section := serving.sections.get(learned.origin)):
            compiler = compiler_for(serving, self._service)
            rules += compiler.learned_entries(learned, *known.doubts)
            # A one-way slice's entries take any address.
            entries = rules if serving.has_replies else compiler.entries(*known.doubts)
            first = serving.section_cookies(section, is_reply=False)[0].pack()
            rules += [
                (dpid, _for_held(rule, learned.address))
                for dpid, rule in entries
                if isinstance(rule, Flow) and rule.cookie == first
            ]
        if (opening := self._openings.get((name, learned))) and not opening.is_built:
            rules = [placed for placed in rules if not _lets_requests_in(placed)]
        self._reconciler.want((name, learned), rules)


def holder_of(address: str, near: PortId, view: View) -> Station | None:
    """The host that has the address, unless it is on a network of its own."""
    station = view.station(address)
    has_it = station and address in station.addresses and view.share_a_component(station.at, near)
    return station if has_it else None


def _for_held(flow: Flow, address: str) -> Flow:
    """The twin of a section's first flow, for the frames that come back from the controller."""
    fields = dict(flow.match)
    back = output(cast(int, fields["in_port"]))
    actions = tuple(back if each == output(IN_PORT) else each for each in flow.actions)
    held = match(**fields | {"in_port": CONTROLLER, "ipv4_src": address})
    return flow._replace(table=Table.PORTS, priority=Priority.FIRST, match=held, actions=actions)


def _lets_requests_in(placed: Placed) -> bool:
    rule = placed[1]
    return isinstance(rule, Flow) and Cookie.unpack(rule.cookie).role == Role.ENTRY
