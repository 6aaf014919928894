"""A cloudlet's orders, which may be far larger than one message.

The controller sends only the orders that differ from what the agent last reported. The agent
answers about those stages. At each interval it reports on those that have changed, and on others in
turn. A stage's status names its order by a digest, so a lost message soon shows as a difference.
"""

import itertools
import json
from collections.abc import Collection, Mapping
from typing import Any

from edgebasin.cloudlet.protocol.signed_messages import Message, digest

# A program gets its options in one environment variable, and Linux allows 128 KiB for that.
MAX_OPTIONS = 131_000  # bytes of JSON
_IN_TURN = 24  # stages that a routine report covers although they have not changed


def options_problem(options: Mapping[str, Any]) -> str:
    """Why no program could be given these options; empty if one can."""
    size = len(json.dumps(dict(options)))
    return f"take {size:,} bytes as JSON; the limit is {MAX_OPTIONS:,}" * (size > MAX_OPTIONS)


def order_digest(order: Message) -> str:
    """Short, since it need only tell apart the orders for one port."""
    return digest(order)[:8]


class Orders:
    """What the agent has been told to run."""

    def __init__(self) -> None:
        self.by_port: dict[int, Message] = {}
        self.settings: Message = {}
        self._digests: dict[int, str] = {}
        self._holding = ""
        self._told: dict[int, Message] = {}  # the last status reported, the longest ago first

    def receive(self, message: Message) -> set[int] | None:
        """Take the controller's orders. Returns the ports to answer about, or None for all."""
        self.settings = {k: v for k, v in message.items() if k not in ("changes", "stages")}
        changes = {int(port): order for port, order in message.get("changes", {}).items()}
        if is_whole := "stages" in message:  # as a controller of release 0.1 sends them
            stages = {int(port): order for port, order in message["stages"].items()}
            changes, self._holding = dict.fromkeys(self.by_port) | stages, digest(message)
        for port, order in changes.items():
            for known in (self.by_port, self._digests, self._told):
                known.pop(port, None)
            if order:
                self.by_port[port], self._digests[port] = order, order_digest(order)
        return None if is_whole else set(changes)

    def worth_telling(self, statuses: Mapping[int, Message]) -> set[int] | None:
        """The ports that a routine report should be about, given every status; None for all."""
        if self._holding or len(statuses) <= _IN_TURN:
            return None
        changed = {port for port, status in statuses.items() if self._told.get(port) != status}
        return changed.union(itertools.islice(self._told, _IN_TURN))

    def note_told(self, statuses: Mapping[int, Message]) -> None:
        """These have been reported."""
        for port, status in statuses.items():
            self._told.pop(port, None)
            self._told[port] = status

    def report(self, statuses: Mapping[int, Message], about: Collection[int] | None) -> Message:
        """The part of a report that is about those ports, or with None about all."""
        return {
            "settings": self.settings,
            "holding": self._holding,
            "about": None if about is None else list(about),
            "stages": {
                port: each | {"order": self._digests[port]} for port, each in statuses.items()
            },
        }
