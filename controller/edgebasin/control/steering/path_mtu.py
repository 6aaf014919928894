"""Naming the part of a slice's way that loses packets which its ends may send.

A switch drops what is too large for a port without a word to the sender. So small packets pass,
the slice looks well, and a transfer stalls.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple

from edgebasin.control.discovery.liveness import Liveness
from edgebasin.control.discovery.mtus import Mtus
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.runtime.alarms import Alarms
from edgebasin.control.steering.deployment import Deployment

ETHERNET_MTU = 1500  # taken for a host that has no agent to say
_SOURCES_A_ROUND = 20
_PORTS_AT_ONCE = 10  # beyond which no further slice is looked at


class Narrows(NamedTuple):
    """The smallest MTU on a source's way, where that is too small."""

    mtu: int
    at: PortId
    what: str
    sent: int  # the largest packet that the ends may send
    sender: str

    def __str__(self) -> str:
        return (
            f"{self.what} has an MTU of {self.mtu}, but {self.sender} may send packets of"
            f" {self.sent} bytes. Larger ones are lost there; give both the same MTU"
        )


class PathMtus:
    """Looks at the serving slices' sources in turn, a few in each round."""

    def __init__(
        self,
        mtus: Mtus,
        stated: Mapping[int, int | None],
        liveness: Liveness,
        alarms: Alarms,
        serving: Callable[[], Iterable[Deployment]],
    ) -> None:
        """`stated` has the MTUs that agents report, by station."""
        self._mtus = mtus
        self._stated = stated
        self._liveness = liveness
        self._alarms = alarms
        self._serving = serving
        self._round = 0
        self._due: deque[tuple[Deployment, str]] = deque()
        self._found: dict[tuple[str, str], Narrows] = {}  # by application and source
        self._raised: set[Hashable] = set()

    def narrows(self, application: str, source: str) -> Narrows | None:
        """As last measured, for the source on that node."""
        return self._found.get((application, source))

    def tick(self, view: View) -> None:
        """Do a round's share, if a new one has begun."""
        if self._round == self._liveness.round:
            return
        self._round = self._liveness.round
        if not self._due:
            self._due.extend(
                (d, source) for d in self._serving() for source in d.application.sources
            )
            present = {(deployment.name, source) for deployment, source in self._due}
            self._found = {key: each for key, each in self._found.items() if key in present}
        for _ in range(min(_SOURCES_A_ROUND, len(self._due))):
            if self._mtus.under_way >= _PORTS_AT_ONCE:
                break
            deployment, source = self._due.popleft()
            self._found.pop((deployment.name, source), None)
            if found := min(self._too_small(deployment, source, view), default=None):
                self._found[deployment.name, source] = found
        self._mtus.begin_round()
        self._warn()

    def _warn(self) -> None:
        """Once for each port, however many slices pass it."""
        alarms = {("mtu", e.at, e.mtu): (name, e) for (name, _), e in self._found.items()}
        for key in self._raised - alarms.keys():
            self._alarms.clear(key)
        for key, (name, found) in alarms.items():
            if not self._alarms.renew(key):
                self._alarms.report(key, f"on the way of application {name}, {found}", name)
        self._raised = set(alarms)

    def _too_small(self, deployment: Deployment, source: str, view: View) -> Iterator[Narrows]:
        def stated(node: str) -> int | None:
            station = view.stations.get(deployment.hosts[node].station)
            return self._stated.get(station.id) if station and station.has_agent else None

        def to_host(node: str, wanted: int) -> int:
            host = deployment.hosts[node]
            return self._mtus.largest(
                host.at, min(wanted, stated(node) or wanted), (host.mac, host.ip)
            )

        application = deployment.application
        ends = [source, application.destination]
        senders = {
            node: stated(node) or to_host(node, ETHERNET_MTU)
            for node in ends[: 1 + deployment.has_replies]
        }
        # TCP agrees on the smaller of the two.
        node = (min if application.protocol == "tcp" else max)(senders, key=senders.__getitem__)
        sent, sender, legs = senders[node], deployment.source_name(node), deployment.legs(source)
        cloudlets = [deployment.stages[leg.place].node for leg in legs if not leg.is_link]
        for node in dict.fromkeys([*ends, *cloudlets]):
            if (mtu := to_host(node, sent)) < sent:
                what = f"the link between host {deployment.source_name(node)} and its switch"
                yield Narrows(mtu, deployment.hosts[node].at, what, sent, sender)
        for hop in (deployment.hops[leg.place] for leg in legs if leg.is_link):
            names = " and ".join(view.names.get(end.dpid, "?") for end in sorted(hop))
            tails = hop if deployment.has_replies else [hop.tail]
            if (mtu := min(self._mtus.largest(at, sent) for at in tails)) < sent:
                yield Narrows(mtu, min(hop), f"the link between {names}", sent, sender)
