"""Putting deployments into the switches and cloudlets, and taking them out without loss."""

import itertools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

from edgebasin.cloudlet.addresses import STAGE_PORTS
from edgebasin.control.discovery.agents import Agents, StageStatus
from edgebasin.control.discovery.topology import Host
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.reconciler import Reconciler
from edgebasin.control.slices.store import Transaction
from edgebasin.control.steering.deployment import Deployment, Stage
from edgebasin.control.steering.fast_reroute import Exits
from edgebasin.control.steering.pipeline import GENERATIONS
from edgebasin.control.steering.slice_rules import SliceCompiler, guard
from edgebasin.errors import EdgebasinError

_DRAIN_SECONDS = 1.0  # for what is on the wire; aggregators add the time that they may hold
_DRAIN_ROUNDS = 3  # of liveness, which stretch when the network is slow
_LONGEST_DRAIN = 60.0


@dataclass
class _Draining:
    deployment: Deployment
    shut: Callable[[], bool]  # whether nothing enters it any more
    since: tuple[float, int] | None = None  # the time and the round at which that became so


class Rollout:
    def __init__(
        self,
        reconciler: Reconciler,
        exits: Exits,
        agents: Agents,
        service_address: str,
        generation: int,
    ) -> None:
        self._reconciler = reconciler
        self._exits = exits
        self._agents = agents
        self._service = service_address
        self.generation = generation
        self.installed: dict[int, Deployment] = {}
        self._draining: list[_Draining] = []
        self._ports: dict[int, Iterator[int]] = {}
        self._unsaved: dict[int, bool | None] = {}  # serving, draining, or None for gone

    def new_generation(self) -> int:
        """Labels come round again only after sixteen million others, and never while in use."""
        while True:
            self.generation = self.generation % (GENERATIONS - 1) + 1
            if self.generation not in self.installed:
                return self.generation

    def free_port(self, dpid: int) -> int:
        taken = self._agents.ordered_ports(dpid)
        ports = self._ports.setdefault(dpid, itertools.cycle(STAGE_PORTS))
        # Half the range stays free: ports rest before reuse, and one deployment cannot wrap round.
        if len(taken) > len(STAGE_PORTS) // 2:
            raise EdgebasinError(
                f"a cloudlet has reached its limit of {len(STAGE_PORTS) // 2} stages"
            )
        return next(port for port in ports if port not in taken)

    def install(self, deployment: Deployment, view: View) -> None:
        """Build it, with no stream let in yet."""
        self.installed[deployment.generation] = deployment
        self._exits.acquire(deployment.hops.values(), view)
        self._reconciler.want(_body(deployment), SliceCompiler(deployment, self._service).body())
        for stage in deployment.stages:
            self._agents.order(
                deployment.dpids[stage.node], stage.port, stage.order(deployment.name)
            )

    def remove(self, deployment: Deployment) -> None:
        del self.installed[deployment.generation]
        self._unsaved[deployment.generation] = None
        self._reconciler.want(_body(deployment), ())
        self._exits.release(deployment.hops.values())
        for stage in deployment.stages:
            self._agents.order(deployment.dpids[stage.node], stage.port, None)

    def open(self, name: str, deployment: Deployment | None) -> Callable[[], bool]:
        """Turn the application's sources into `deployment`. Returns a test of whether they are."""
        entries = list(SliceCompiler(deployment, self._service).entries()) if deployment else []
        self._reconciler.want(("entries", name), entries)
        if deployment:
            self._unsaved[deployment.generation] = True
        return self._reconciler.mark(deployment.dpids.values() if deployment else ())

    def guard(self, name: str, sink: Host | None, port: int) -> None:
        self._reconciler.want(("guard", name), [guard(sink, port)] if sink else [])

    def demote(self, deployment: Deployment) -> None:
        """After a restart it would only be drained."""
        self._unsaved[deployment.generation] = False

    def drain(self, deployment: Deployment) -> None:
        """Remove it once the readings that are in it have left."""
        self.demote(deployment)
        self._draining.append(
            _Draining(deployment, self._reconciler.mark(deployment.dpids.values()))
        )

    def tick(self, now: float, liveness_round: int) -> None:
        for draining in list(self._draining):
            if not draining.since:
                draining.since = (now, liveness_round) if draining.shut() else None
            elif self._is_empty(
                draining.deployment, now - draining.since[0], liveness_round - draining.since[1]
            ):
                self._draining.remove(draining)
                self.remove(draining.deployment)

    def _is_empty(self, deployment: Deployment, seconds: float, rounds: int) -> bool:
        if rounds < _DRAIN_ROUNDS or seconds < _DRAIN_SECONDS:
            return False
        backlog = any(s and s.backlog and not s.failing for _, s in self.statuses(deployment))
        waited = seconds >= _DRAIN_SECONDS + deployment.longest_hold()
        return (waited and not backlog) or seconds > _LONGEST_DRAIN

    @property
    def draining(self) -> int:
        return len(self._draining)

    def statuses(self, deployment: Deployment) -> Iterator[tuple[Stage, StageStatus | None]]:
        for stage in deployment.stages:
            yield stage, self._agents.status(deployment.dpids[stage.node], stage.port)

    def _owners(self, deployment: Deployment) -> list[Hashable]:
        return [_body(deployment), *map(Exits.owner, deployment.hops.values())]

    def is_ready(self, deployment: Deployment) -> bool:
        """Whether the agents have started its processes, and the switches confirmed its rules."""
        started = (
            status and (status.pids or status.restarts) for _, status in self.statuses(deployment)
        )
        return all(started) and all(map(self._reconciler.confirmed, self._owners(deployment)))

    def fault(self, deployment: Deployment, serving: bool) -> str | None:
        """What a switch or an agent has refused to do for it."""
        for stage, status in self.statuses(deployment):
            if status and status.error:
                return f"cloudlet {stage.node} cannot run {stage.function}: {status.error}"
        owners = self._owners(deployment)
        if serving:
            owners += [("entries", deployment.name), ("guard", deployment.name)]
        return next(filter(None, map(self._reconciler.refusal, owners)), None)

    def rule_count(self, deployment: Deployment) -> int:
        owners = (_body(deployment), ("entries", deployment.name), ("guard", deployment.name))
        return sum(map(self._reconciler.rule_count, owners))

    @property
    def unsaved(self) -> bool:
        return bool(self._unsaved)

    def save(self, transaction: Transaction) -> None:
        for generation, serving in self._unsaved.items():
            if serving is None:
                transaction.delete_deployment(generation)
            else:
                transaction.put_deployment(self.installed[generation], serving)

    def mark_saved(self) -> None:
        self._unsaved.clear()


def _body(deployment: Deployment) -> Hashable:
    return ("body", deployment.generation)
