"""The controller's way to the emulation that started it: a line of JSON each way, on a socket.

The other end is `emulation.remote_control`. The socket is a file that only root can reach, in the
emulation's own /run.
"""

import json
import socket
from pathlib import Path
from typing import Any

from edgebasin.support.errors import EdgebasinError, Unavailable
from edgebasin.support.timers import patience


def ask(path: Path, command: str, *arguments: object) -> Any:
    """The emulation's answer. Raises EdgebasinError if it refuses, or does not answer."""
    try:
        with socket.socket(socket.AF_UNIX) as channel, channel.makefile("rb") as answers:
            channel.settimeout(30 * patience())
            channel.connect(str(path))
            channel.sendall(json.dumps([command, *arguments]).encode() + b"\n")
            answer = json.loads(answers.readline())
    except (OSError, ValueError) as error:
        raise Unavailable(f"the emulation does not answer: {error}") from None
    if "error" in answer:
        raise EdgebasinError(answer["error"])
    return answer["result"]
