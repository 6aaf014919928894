"""Where a chain may run: on cloudlets that have its programs, under the contract that it needs."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from edgebasin.cloudlet.programs.datagram_programs import BUILT_IN
from edgebasin.control.discovery.stations import Cloudlet
from edgebasin.control.discovery.view import View
from edgebasin.control.slices.contracts import mismatch
from edgebasin.control.steering.deployment import Deployment
from edgebasin.model.problem import Application, Function, Network
from edgebasin.planning.rerouting import Anchor, Anchors
from edgebasin.support.messages import listing


class Need(NamedTuple):
    """A program that not every cloudlet can run."""

    program: str
    inline: bool

    def is_met_by(self, cloudlet: Cloudlet) -> bool:
        """Whether the cloudlet's agent offers it."""
        return self.program in (cloudlet.inline_programs if self.inline else cloudlet.programs)


def needs(
    applications: Iterable[Application], functions: Mapping[str, Function]
) -> frozenset[Need]:
    """What a cloudlet must offer to run the applications' chains."""
    return frozenset(
        Need(functions[name].program, each.is_transparent)
        for each in applications
        for name in each.chain
        if each.is_transparent or functions[name].program not in BUILT_IN
    )


def _able(wanted: frozenset[Need], view: View) -> set[str]:
    cloudlets = view.cloudlets.items()
    return {name for name, each in cloudlets if all(need.is_met_by(each) for need in wanted)}


def network_for(wanted: frozenset[Need], view: View) -> Network:
    """The network, with no capacity on cloudlets that lack one of the programs."""
    if not wanted:
        return view.network
    able = _able(wanted, view)
    nodes = (n if n.id in able else replace(n, capacity=0.0, used=0.0) for n in view.network.nodes)
    return Network(tuple(nodes), view.network.links)


def shortage(wanted: frozenset[Need], view: View) -> str | None:
    """Why no cloudlet can run a chain with these needs, if none can."""
    if not wanted or _able(wanted, view):
        return None
    cloudlets = view.cloudlets
    for need in sorted(wanted):
        if any(map(need.is_met_by, cloudlets.values())):
            continue
        if any(map(need._replace(inline=not need.inline).is_met_by, cloudlets.values())) and (
            need.program not in BUILT_IN
        ):
            return mismatch(need.program, transparent=need.inline)
    if any(need.inline for need in wanted) and not any(
        c.inline_programs for c in cloudlets.values()
    ):
        for name, cloudlet in cloudlets.items():
            why = cloudlet.inline_obstacle or "its agent is of an earlier release"
            return f"no cloudlet can run inline functions. On {name}: {why}"
    own = sorted(need.program for need in wanted if need.program not in BUILT_IN)
    return f"no cloudlet has {listing(own, 'and')} in its catalogue" if own else None


def anchors(deployment: Deployment, view: View) -> Anchors:
    """Where the deployment's functions are, by the names that their hosts have now."""

    def node(name: str) -> str:
        return view.nodes.get(deployment.hosts[name].station, "")

    return {
        node(source): tuple(
            Anchor(leg.place, node(deployment.stages[leg.place].node))
            for leg in deployment.legs(source)
            if not leg.is_link
        )
        for source in deployment.application.sources
    }
