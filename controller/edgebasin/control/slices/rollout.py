"""Putting deployments into the switches and cloudlets, and taking them out without loss."""

import itertools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

from edgebasin.cloudlet.protocol.addresses import STAGE_PORTS
from edgebasin.control.discovery.agents import Agents
from edgebasin.control.discovery.connections import Switches, send
from edgebasin.control.discovery.frames import unasked_answer
from edgebasin.control.discovery.order_book import StageStatus
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.reconciler import Reconciler
from edgebasin.control.slices.store import Transaction
from edgebasin.control.steering.deployment import Deployment
from edgebasin.control.steering.fast_reroute import FastReroute
from edgebasin.control.steering.pipeline import GENERATIONS
from edgebasin.control.steering.sink_acl import Service, SinkAcls, possible_sinks, ways_to
from edgebasin.control.steering.slice_rules import compiler_for
from edgebasin.control.steering.stages import Stage
from edgebasin.model.problem import Application
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.timers import DRAIN_ROUNDS, Timers


@dataclass
class _Draining:
    deployment: Deployment
    shut: Callable[[], bool]  # whether nothing enters it any more
    since: tuple[float, int] | None = None  # the time and the round at which that became so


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
        agents: Agents,
        switches: Switches,
        service_address: str,
        generation: int,
        timers: Timers,
    ) -> None:
        self._reconciler = reconciler
        self._reroute = reroute
        self._acls = acls
        self._agents = agents
        self._switches = switches
        self._service = service_address
        self._timers = timers
        self.generation = generation
        self.installed: dict[int, Deployment] = {}
        self._stages: dict[tuple[int, int], dict[int, Stage]] = {}  # by station, port, generation
        self._serving: dict[str, _Serving] = {}
        self._refusals_seen = 0
        self.draining: list[_Draining] = []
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
            ports = self._ports.setdefault(station, itertools.cycle(STAGE_PORTS))
            new.add(port := next(p for p in ports if p not in ordered and p not in new))
            return port

        return free_port

    def install(self, deployment: Deployment, view: View) -> None:
        """Build it, with no stream let in yet."""
        self.installed[deployment.generation] = deployment
        self._reroute.acquire(deployment.used_hops, view)
        self._reconciler.want(_body(deployment), compiler_for(deployment, self._service).body())
        self._order_stages(deployment, wanted=True)

    def remove(self, deployment: Deployment) -> None:
        """Take out its rules and stop its processes, at once."""
        del self.installed[deployment.generation]
        self.unsaved[deployment.generation] = None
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
            order = users[max(users)].order(deployment.name, users.values()) if users else None
            self._agents.order(*place, order)

    def switch_over(self, name: str, deployment: Deployment | None, view: View) -> None:
        """Send the application's streams into `deployment`, or nowhere."""
        if name in self._serving:  # after a restart it would only be drained
            self.unsaved[self._serving.pop(name).deployment.generation] = False
        if not deployment:
            self._reconciler.want(("entries", name), ())
            return
        self._want_entries(deployment, doubts := _doubts(deployment, view))
        self.unsaved[deployment.generation] = True
        confirmed = self._reconciler.mark(deployment.dpids.values())
        self._serving[name] = _Serving(deployment, doubts, confirmed)

    def _want_entries(self, deployment: Deployment, doubts: tuple[set[str], set[str]]) -> None:
        entries = compiler_for(deployment, self._service).entries(*doubts)
        self._reconciler.want(("entries", deployment.name), entries)

    def has_switched_over(self, name: str) -> bool:
        """Whether the switches have confirmed the application's last `switch_over`."""
        return self._serving[name].confirmed()

    def wake_sources(self, deployment: Deployment) -> None:
        """Answer the ARP requests that the sources may have sent before their rules were there."""
        sink = deployment.hosts[deployment.application.destination]
        for host in {deployment.hosts[node] for node in deployment.application.sources} - {sink}:
            for ip in deployment.endpoints.sink_addresses:
                send(self._switches, host.at, unasked_answer(host.mac, host.ip, ip, sink.mac))

    def follow_hosts(self, application: Application, view: View) -> None:
        """Keep the sink's ACL and the sources' entries where those hosts are, with no new plan."""
        sinks = possible_sinks(application.destination, view)
        if serving := self._serving.get(application.name):
            deployment = serving.deployment
            sink = deployment.hosts[deployment.application.destination]
            sinks += filter(None, [view.stations.get(sink.station)])
            if serving.doubts != (doubts := _doubts(deployment, view)):
                serving.doubts = doubts
                self._want_entries(deployment, doubts)
        self._acls.protect(application.name, Service.of(application), ways_to(sinks, view))

    def release_sink(self, name: str) -> None:
        """The application is gone, so its port is an ordinary one again."""
        self._acls.lift(name)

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
            if not draining.since:
                draining.since = (now, liveness_round) if draining.shut() else None
            elif liveness_round - draining.since[1] >= cycle + DRAIN_ROUNDS and self._is_empty(
                draining.deployment, now - draining.since[0]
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

    def _owners(self, deployment: Deployment) -> list[Hashable]:
        return [_body(deployment), *map(FastReroute.owner, deployment.used_hops)]

    def is_ready(self, deployment: Deployment) -> bool:
        """Whether the agents have started its processes, and the switches confirmed its rules."""
        started = (
            status and (status.pids or status.restarts) and not status.starting
            for _, status in self.statuses(deployment)
        )
        return all(started) and all(map(self._reconciler.confirmed, self._owners(deployment)))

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
