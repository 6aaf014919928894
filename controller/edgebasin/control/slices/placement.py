"""Where a chain may run: a user's own programs are only on cloudlets whose catalogue has them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from edgebasin.cloudlet.programs import BUILT_IN
from edgebasin.control.discovery.view import View
from edgebasin.model.problem import Function, Network


def own_programs(chain: Iterable[str], functions: Mapping[str, Function]) -> frozenset[str]:
    """The programs that a cloudlet must have in its catalogue to run the chain."""
    return frozenset(functions[name].program for name in chain).difference(BUILT_IN)


def network_for(programs: frozenset[str], view: View) -> Network:
    """The network, with no capacity on cloudlets that lack one of the programs."""
    if not programs:
        return view.network
    able = {name for name, each in view.cloudlets.items() if programs.issubset(each.programs)}
    nodes = (n if n.id in able else replace(n, capacity=0.0, used=0.0) for n in view.network.nodes)
    return Network(tuple(nodes), view.network.links)
