"""Where networks come from."""

import topohub

from edgebasin.topologies.networks.nodelink import read_node_link
from edgebasin.topologies.networks.outline import Outline


def from_topohub(name: str) -> Outline:
    return read_node_link(topohub.get(name), name).finish()
