"""Putting deployments into the switches and cloudlets, and taking them out without loss."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

from edgebasin.cloudlet.protocol.addresses import STAGE_PORTS
from edgebasin.control.discovery.agents import Agents
from edgebasin.control.discovery.connections import Switches, send
from edgebasin.control.discovery.frames import unasked_answer
from edgebasin.control.discovery.order_book import StageStatus
from edgebasin.control.discovery.stations import Station
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.reconciler import Reconciler
from edgebasin.control.slices.store import Transaction
from edgebasin.control.slices.traffic import crash_trouble
from edgebasin.control.slices.versions import Version
from edgebasin.control.steering.deployment import Deployment
from edgebasin.control.steering.fast_reroute import FastReroute
from edgebasin.control.steering.learned_addresses import LearnedAddresses
from edgebasin.control.steering.pinning import free_addresses
from edgebasin.control.steering.pipeline import GENERATIONS, METER_SERIES
from edgebasin.control.steering.sink_acl import Service, SinkAcls, possible_sinks, ways_to
from edgebasin.control.steering.slice_rules import compiler_for
from edgebasin.control.steering.stages import Stage
from edgebasin.model import ports
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.timers import CRASHES, DRAIN_ROUNDS, Timers


@dataclass
class _Draining:
    deployment: Deployment
    shut: Callable[[], bool]  # whether nothing enters it any more
    since: tuple[float, int] | None = None  # the time and the round at which that became so
    is_deleted: bool = False  # its application; another may have taken the name
    queued: float = 0.0  # the most seconds of service that its stages have had before them


@dataclass
class _Serving:
    deployment: Deployment
    doubts: tuple[set[str], set[str]]  # the arguments with which its entries were compiled
    confirmed: Callable[[], bool]


class Rollout:
    """Tells the reconciler and the agents what to hold, and reads back how far they are."""

    def __init__(
        self,
        reconciler: Reconciler,
        reroute: FastReroute,
        acls: SinkAcls,
        learned: LearnedAddresses,
        agents: Agents,
        switches: Switches,
        service_address: str,
        generation: int,
        timers: Timers,
    ) -> None:
        self._reconciler = reconciler
        self._reroute = reroute
        self._acls = acls
        self._learned = learned
        self._agents = agents
        self._switches = switches
        self._service = service_address
        self._timers = timers
        self.generation = generation
        self.installed: dict[int, Deployment] = {}
        self.before_removal: Callable[[Deployment], None] = lambda _: None
        self._metered: dict[int, dict[int, Deployment]] = {}  # by meter series and generation
        self._by_port: dict[int, dict[int, Deployment]] = {}
        self._stages: dict[tuple[int, int], dict[int, Stage]] = {}  # by station, port, generation
        self._serving: dict[str, _Serving] = {}
        self._second_acls: dict[str, str] = {}  # of applications whose change has another port
        self._refusals_seen = 0
        self.draining: list[_Draining] = []
        self.leaving: set[str] = set()  # applications that are over, but whose slices still serve
        self._ports: dict[int, Iterator[int]] = {}
        self.unsaved: dict[int, bool | None] = {}  # serving, draining, or None for gone

    def new_generation(self) -> int:
        """Labels come round again only after sixteen million others, and never while in use."""
        while True:
            self.generation = self.generation % (GENERATIONS - 1) + 1
            if self.generation not in self.installed:
                return self.generation

    def port_allocator(self, view: View) -> Callable[[str], int]:
        """Gives one deployment UDP ports on cloudlets. Raises EdgebasinError at their limit."""
        given: dict[str, set[int]] = {}
        limit = len(STAGE_PORTS) // 2  # the other half rests, so that late datagrams find no stage

        def free_port(node: str) -> int:
            station, new = view.hosts[node].station, given.setdefault(node, set())
            ordered = self._agents.ordered_ports(station)
            if len(ordered) + len(new) >= limit:
                raise EdgebasinError(f"cloudlet {node} has reached its limit of {limit} stages")
            # Not from the first again after a restart, which may have come just after its use.
            start = self.generation % len(STAGE_PORTS)
            turns = self._ports.get(station) or itertools.islice(
                itertools.cycle(STAGE_PORTS), start, None
            )
            self._ports[station] = turns
            new.add(port := next(p for p in turns if p not in ordered and p not in new))
            return port

        return free_port

    def share_port(self, new: Deployment) -> Deployment:
        """With meters that no other application has. Raises EdgebasinError if one has its packets.

        The registry compares hosts by name, and two names may turn out to mean the same host.
        """
        sharers = self._by_port.get(new.port, {}).values()
        sources = {new.hosts[node].station: node for node in new.application.sources}
        for other in (e for e in sharers if e.name != new.name and e.name not in self.leaving):
            if other.shares_a_service_with(new) and not self._is_draining(other):
                for node in other.application.sources:
                    if source := sources.get(other.hosts[node].station):
                        ends = (new.source_name(source), new.application.destination)
                        what = (new.port, other.name, new.application.protocol, *ends)
                        raise EdgebasinError(ports.taken(*what))
        # It keeps the meters that it has, so that a new plan brings no new burst.
        own = (each.meter_series or each.port for each in sharers if each.name == new.name)
        for series in itertools.chain(own, [new.port], reversed(METER_SERIES)):
            if all(each.name == new.name for each in self._metered.get(series, {}).values()):
                break
        return new if series == new.port else replace(new, meter_series=series)

    def _is_draining(self, deployment: Deployment) -> bool:
        return any(each.deployment is deployment for each in self.draining)

    def free_addresses(self, new: Deployment, view: View) -> Iterator[str]:
        """For those of its instances that translate."""
        taken = {*view.known_names, *(each.address for _, each in self._learned.stored)}
        yield from free_addresses(new, self.installed.values(), taken, self._service)

    def _indexes(self, deployment: Deployment) -> list[dict[int, Deployment]]:
        series = deployment.meter_series or deployment.port
        return [self._by_port.setdefault(deployment.port, {}), self._metered.setdefault(series, {})]

    @property
    def serving(self) -> list[Deployment]:
        """The deployments that streams enter."""
        return [each.deployment for each in self._serving.values()]

    def install(self, deployment: Deployment, view: View) -> None:
        """Build it, with no stream let in yet."""
        self.installed[deployment.generation] = deployment
        for index in self._indexes(deployment):
            index[deployment.generation] = deployment
        self._learned.install(deployment)
        self._reroute.acquire(deployment.used_hops, view)
        self._order_stages(deployment, wanted=True)
        self._reconciler.want(_body(deployment), compiler_for(deployment, self._service).body())

    def remove(self, deployment: Deployment) -> None:
        """Take out its rules and stop its processes, at once."""
        self.before_removal(deployment)
        del self.installed[deployment.generation]
        for index in self._indexes(deployment):
            del index[deployment.generation]
        self.unsaved[deployment.generation] = None
        self._learned.remove(deployment)
        self._reconciler.want(_body(deployment), ())
        self._reroute.release(deployment.used_hops)
        self._order_stages(deployment, wanted=False)

    def _order_stages(self, deployment: Deployment, wanted: bool) -> None:
        """An inline stage may be in several generations, and runs the instances of them all."""
        for stage in deployment.stages:
            place = (deployment.hosts[stage.node].station, stage.port)
            users = self._stages.pop(place, {})
            users.pop(deployment.generation, None)
            if users := {deployment.generation: stage, **users} if wanted else users:
                self._stages[place] = users
            newest = max(users, default=0)
            order = self.installed[newest].order(users[newest], users.values()) if users else None
            self._agents.order(*place, order)

    def switch_over(self, name: str, deployment: Deployment | None, view: View) -> None:
        """Send the application's streams into `deployment`, or nowhere."""
        if name in self._serving:  # after a restart it would only be drained
            self.unsaved[self._serving.pop(name).deployment.generation] = False
        if not deployment:
            self._reconciler.want(("entries", name), ())
            self._learned.serve(name, None)
            return
        self._want_entries(deployment, doubts := _doubts(deployment, view))
        self.unsaved[deployment.generation] = True
        confirmed = self._reconciler.mark(deployment.dpids.values())
        self._serving[name] = _Serving(deployment, doubts, confirmed)

    def _want_entries(self, deployment: Deployment, doubts: tuple[set[str], set[str]]) -> None:
        entries = compiler_for(deployment, self._service).entries(*doubts)
        self._reconciler.want(("entries", deployment.name), entries)
        self._learned.serve(deployment.name, deployment, doubts)

    def has_switched_over(self, name: str) -> bool:
        """Whether the switches have confirmed the application's last `switch_over`."""
        return self._serving[name].confirmed()

    def wake_sources(self, deployment: Deployment) -> None:
        """Answer the ARP requests that the sources may have sent before their rules were there."""
        sink = deployment.hosts[deployment.application.destination]
        for host in {deployment.hosts[node] for node in deployment.application.sources} - {sink}:
            for ip in deployment.endpoints.sink_addresses:
                send(self._switches, host.at, unasked_answer(host.mac, host.ip, ip, sink.mac))

    def follow_hosts(self, requested: Version, incumbent: Version, view: View) -> None:
        """Keep the sinks' ACLs and the sources' entries where those hosts are, with no new plan."""
        name = requested.application.name
        sinks = {Service.of(each.wanted): list[Station]() for each in (requested, incumbent)}
        for version in (requested, incumbent):
            sinks[Service.of(version.wanted)] += possible_sinks(version.wanted.destination, view)
        if serving := self._serving.get(name):
            deployment = serving.deployment
            sink = view.stations.get(deployment.hosts[deployment.application.destination].station)
            sinks[Service.of(incumbent.wanted)] += filter(None, [sink])
            if serving.doubts != (doubts := _doubts(deployment, view)):
                serving.doubts = doubts
                self._want_entries(deployment, doubts)
        keys = (name, f"{name} (version {incumbent.number})")
        if (old := self._second_acls.pop(name, None)) and old not in keys[: len(sinks)]:
            self._acls.lift(old)
        for key, (service, stations) in zip(keys, sinks.items(), strict=False):
            self._acls.protect(key, service, ways_to(stations, view))
            if key != name:
                self._second_acls[name] = key

    def excuse_sources(self, versions: Sequence[Version], is_broken: bool, view: View) -> None:
        """A source that the slice cannot serve does nothing wrong by sending."""
        name = versions[0].application.name
        asked = (view.station(source) for each in versions for source in each.application.sources)
        left_out = {station.id for station in asked if station}
        if (serving := self._serving.get(name)) and not is_broken:
            deployment = serving.deployment
            left_out -= {deployment.hosts[node].station for node in deployment.application.sources}
        self._acls.left_out[name] = left_out

    def release(self, name: str) -> None:
        """The application is gone, so its port is an ordinary one again."""
        self.leaving.discard(name)
        self._acls.lift(name)
        if second := self._second_acls.pop(name, None):
            self._acls.lift(second)
        for draining in self.draining:
            draining.is_deleted |= draining.deployment.name == name

    @property
    def resting_ports(self) -> set[int]:
        """Those at which the last readings of an old slice may yet arrive."""
        return {each.deployment.port for each in self.draining}

    def _would_get_leftovers(self, deployment: Deployment) -> bool:
        def has_left(old: _Draining) -> bool:
            """An application that only has a new plan goes on sharing the service."""
            name, serving = old.deployment.name, self._serving.get(old.deployment.name)
            stays = serving and serving.deployment.shares_a_service_with(deployment)
            return old.is_deleted or not (name == deployment.name or stays)

        alike = (
            each for each in self.draining if each.deployment.shares_a_service_with(deployment)
        )
        leaving = (self._serving[name].deployment for name in self.leaving & self._serving.keys())
        return any(map(has_left, alike)) or any(
            each.name != deployment.name and each.shares_a_service_with(deployment)
            for each in leaving
        )

    def take_news(self) -> set[str]:
        """The applications of which an agent or a switch has said something new."""
        news, self._agents.changed_applications = self._agents.changed_applications, set()
        if self._refusals_seen != self._reconciler.refusals_version:
            self._refusals_seen = self._reconciler.refusals_version
            news.update(self._serving)
        return news

    def drain(self, deployment: Deployment) -> None:
        """Remove it once the readings that are in it have left."""
        self.unsaved[deployment.generation] = False
        self.draining.append(
            _Draining(deployment, self._reconciler.mark(deployment.dpids.values()))
        )

    def tick(self, now: float, liveness_round: int, cycle: int) -> None:
        """Remove the draining deployments that have become empty. Agents report once a `cycle`."""
        for draining in list(self.draining):
            statuses = self.statuses(draining.deployment)
            queued = sum(s.queued_seconds(stage.instances) for stage, s in statuses if s)
            draining.queued = max(draining.queued, queued)
            if not draining.since:
                draining.since = (now, liveness_round) if draining.shut() else None
            elif liveness_round - draining.since[1] >= cycle + DRAIN_ROUNDS and self._is_empty(
                draining.deployment, now - draining.since[0] - draining.queued
            ):
                self.draining.remove(draining)
                self.remove(draining.deployment)

    def _is_empty(self, deployment: Deployment, seconds: float) -> bool:
        if seconds < self._timers.drain:
            return False
        places = ((deployment.hosts[each.node].station, each.port) for each in deployment.stages)
        backlog = any(self._agents.has_backlog(*place) for place in places)
        waited = seconds >= self._timers.drain + deployment.longest_hold()
        return (waited and not backlog) or seconds > self._timers.longest_drain

    def statuses(self, deployment: Deployment) -> Iterator[tuple[Stage, StageStatus | None]]:
        """Each stage, with its agent's latest word on it."""
        for stage in deployment.stages:
            yield stage, self._agents.status(deployment.hosts[stage.node].station, stage.port)

    def restart(self, deployment: Deployment, stage: Stage, mac: str) -> None:
        """Have the stage's agent restart its instances, or the inline one with that MAC."""
        self._agents.restart(deployment.hosts[stage.node].station, stage.port, mac)

    def _owners(self, deployment: Deployment) -> list[Hashable]:
        return [_body(deployment), *map(FastReroute.owner, deployment.used_hops)]

    def is_ready(self, deployment: Deployment) -> bool:
        """Whether its instances are up, its rules are confirmed, and its port is free to use."""
        statuses = self.statuses(deployment)
        return (
            all(s and (s.is_up or self._is_taken_over(deployment, each, s)) for each, s in statuses)
            and all(map(self._reconciler.confirmed, self._owners(deployment)))
            and not self._would_get_leftovers(deployment)
        )

    def _is_taken_over(self, deployment: Deployment, stage: Stage, status: StageStatus) -> bool:
        """A crashing stage that serves already is no worse in the new deployment."""
        serving = self._serving.get(deployment.name)
        users = self._stages[deployment.hosts[stage.node].station, stage.port]
        return bool(serving and serving.deployment.generation in users and status.failing)

    def crashing(self, deployment: Deployment) -> str | None:
        """Why a deployment that is being built will not come up, if its programs are the cause."""
        for stage, status in self.statuses(deployment):
            if not status or self._is_taken_over(deployment, stage, status):
                continue
            if status.failing or (status.crashes >= CRASHES and not status.is_up):
                return crash_trouble(stage, status)
        return None

    def refusal(self, deployment: Deployment, serving: bool) -> str | None:
        """What a switch or an agent has refused to do for it."""
        for stage, status in self.statuses(deployment):
            if status and status.error:
                return f"cloudlet {stage.node} cannot run {stage.function}: {status.error}"
        if not self._reconciler.refusals_version:
            return None
        owners = self._owners(deployment)
        if serving:
            owners += [("entries", deployment.name), SinkAcls.owner(deployment.name)]
        return next(filter(None, map(self._reconciler.refusal, owners)), None)

    def rule_count(self, deployment: Deployment) -> int:
        """The slice's own rules, without the detours that it shares."""
        owners = (_body(deployment), ("entries", deployment.name), SinkAcls.owner(deployment.name))
        return sum(map(self._reconciler.rule_count, owners))

    def save(self, transaction: Transaction) -> None:
        """Write the deployments that have changed. Clear `unsaved` after the commit."""
        for generation, serving in self.unsaved.items():
            if serving is None:
                transaction.delete_deployment(generation)
            else:
                transaction.put_deployment(self.installed[generation], serving)


def _doubts(deployment: Deployment, view: View) -> tuple[set[str], set[str]]:
    """The sources to shut out, since they or the sink have left, and those to sample."""
    application, absent, sampled = deployment.application, set(), set()
    for node in (application.destination, *application.sources):
        host = deployment.hosts[node]
        station = view.stations.get(host.station)
        if not station or (station.at, station.mac) != (host.at, host.mac):
            absent.add(node)
        elif not (station.fills_checksums or station.has_agent):
            sampled.add(node)
    return set(application.sources) if application.destination in absent else absent, sampled


def _body(deployment: Deployment) -> Hashable:
    return ("body", deployment.generation)
