"""A cloudlet's orders, which may be far larger than one message.

A message names every stage. It has the whole order for as many as fit, and only the order's digest
for the rest. The agent then says which it lacks, and gets those next.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from edgebasin.cloudlet.signed_messages import Message, digest

# A program gets its options in one environment variable, and Linux allows 128 KiB for that.
MAX_OPTIONS = 131_000  # bytes of JSON
_MESSAGE_BYTES = 40_000  # of whole orders; one that is larger travels alone
_LARGE = 2048  # bytes, above which an order is not written out again for each `digest`
_MOST_LACKING = 200  # ports, in one report


def options_problem(options: Mapping[str, Any]) -> str:
    """Why no program could be given these options; empty if one can."""
    size = len(json.dumps(dict(options)))
    return f"take {size:,} bytes as JSON; the limit is {MAX_OPTIONS:,}" * (size > MAX_OPTIONS)


class Orders:
    """What one cloudlet is to run. The controller and the agent each keep one."""

    def __init__(self) -> None:
        self.by_port: dict[int, Message] = {}
        self._digests: dict[int, str] = {}
        self._sizes: dict[int, int] = {}
        self._whole: tuple[Message, str] | None = None  # the settings, and the digest with them
        self.lacking: list[int] = []  # the ports whose orders the agent has not had yet

    def set(self, port: int, order: Message | None) -> None:
        """Add or replace an order, or with None remove it."""
        self._whole = None
        for known in (self.by_port, self._digests, self._sizes):
            known.pop(port, None)
        if order:
            self.by_port[port], self._digests[port] = order, digest(order)
            self._sizes[port] = len(json.dumps(order))

    def _listing(self, in_full: Iterable[int]) -> Message:
        listed: dict[int, object] = self._digests | {port: self.by_port[port] for port in in_full}
        return {str(port): each for port, each in listed.items()}

    def digest(self, settings: Message) -> str:
        """Equal on both sides once the agent has all the orders, and these settings."""
        if not self._whole or self._whole[0] != settings:
            small = (port for port, size in self._sizes.items() if size <= _LARGE)
            self._whole = (settings, digest({"stages": self._listing(small), **settings}))
        return self._whole[1]

    def message(self) -> Message:
        """Those that are lacking come first, smallest first; then the newest."""
        lacking = sorted(self._sizes.keys() & self.lacking, key=self._sizes.__getitem__)
        chosen = set(lacking[:1])
        room = _MESSAGE_BYTES - sum(self._sizes[port] for port in chosen)
        for port in (*lacking, *reversed(self.by_port)):
            if port not in chosen and self._sizes[port] <= room:
                chosen.add(port)
                room -= self._sizes[port]
        return self._listing(chosen)

    def receive(self, message: Message) -> None:
        """Take what `message` returned. A stage keeps its old order until the new one is here."""
        listed = {int(port): each for port, each in message.items()}
        for port in self.by_port.keys() - listed.keys():
            self.set(port, None)
        for port, order in listed.items():
            if isinstance(order, dict) and order != self.by_port.get(port):
                self.set(port, order)
        named = (port for port, each in listed.items() if isinstance(each, str))
        lacking = [port for port in named if listed[port] != self._digests.get(port)]
        self.lacking = lacking[-_MOST_LACKING:]
