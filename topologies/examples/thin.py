"""A VNF that lets one datagram in `keep` go on. own-vnf.yaml runs it."""

import itertools

from edgebasin.cloudlet import vnf

turns = itertools.cycle(range(int(vnf.options().get("keep", 10))))


def thin(datagram: bytes) -> bytes | None:
    """Let one datagram in every `keep` through."""
    return datagram if next(turns) == 0 else None


if __name__ == "__main__":
    vnf.serve(thin)
