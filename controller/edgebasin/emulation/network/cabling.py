"""Building a Mininet network with one command for all its plain cables.

Mininet runs three programs for each, which takes longer than all else in a large network.
"""

from typing import Any

from mininet.link import Link
from mininet.net import Mininet

from edgebasin.support.errors import EdgebasinError
from edgebasin.support.linux import namespaces


def build_network(topology: Any, controller: Any) -> Any:
    """What `Mininet(topology, controller=controller)` gives. Call it inside the sandbox."""
    commands: list[str] = []

    class Cable(Link):
        def __init__(self, *ends: Any, **options: Any) -> None:
            super().__init__(*ends, up=None, **options)

        @classmethod
        def makeIntfPair(
            cls, name1: str, name2: str, mac1: str, mac2: str, node1: Any, *_: Any, **__: Any
        ) -> None:
            # The second end is always a switch's. A host's end comes up with its address.
            place = f"netns {node1.pid}" if node1.inNamespace else ""
            peer = f"peer name {name1} address {mac1} {place}"
            commands.append(f"link add name {name2} address {mac2} up type veth {peer}")
            commands.extend([] if place else [f"link set {name1} up"])

    class Network(Mininet):
        def configHosts(self) -> None:
            try:
                namespaces.ip(commands)
            except OSError as error:
                raise EdgebasinError(f"cannot create the network's links: {error}") from None
            self.link = Link  # for those that are added later
            super().configHosts()

    Mininet.inited = True  # or it would raise limits of the whole machine, for good
    return Network(topology, controller=controller, link=Cable)
