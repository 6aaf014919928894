"""Where to draw the nodes. That can take seconds, so a process of its own works it out."""

import json
import os
import pickle
import subprocess
import sys
from functools import lru_cache

from edgebasin.control.runtime.loop import Unavailable
from edgebasin.model.problem import Network

_TIME_LIMIT = 100  # seconds


@lru_cache(maxsize=1)
def points(network: Network) -> dict[str, tuple[float, float]]:
    """Each node's position: the stated ones if they are complete, else computed ones."""
    stated = {node.id: node.position for node in network.nodes if node.position}
    if len(set(stated.values())) == len(network.nodes):
        return stated
    try:
        answer = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps(network),
            stdout=subprocess.PIPE,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            timeout=_TIME_LIMIT,
            check=True,
        )
    except (OSError, subprocess.SubprocessError) as error:
        raise Unavailable(f"the network could not be laid out: {error}") from None
    return {node: (x, y) for node, (x, y) in json.loads(answer.stdout).items()}


if __name__ == "__main__":
    from edgebasin.networks.positions import positions

    json.dump(positions(pickle.load(sys.stdin.buffer)), sys.stdout)
