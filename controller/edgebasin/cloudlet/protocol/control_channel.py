"""The agent's side of its conversation with the controller.

The agent reports what it runs; the controller answers with the orders that differ from that.
A lost datagram therefore costs one interval and nothing else. Each side puts a fresh
value of its own into the other's messages, so a recording is of no use later or elsewhere.
"""

import os

from edgebasin.cloudlet.protocol.signed_messages import (
    BadSignature,
    Message,
    Verifier,
    sign,
    with_name,
)


class ControlChannel:
    """Signs what the agent sends, and refuses what is forged or replayed."""

    def __init__(self, key: bytes, host: str = "") -> None:
        """`host` is the name that the key was made for; none for a switch's key."""
        self._host = host
        self._key = key
        self._verifier = Verifier(key, b"down")
        self._nonce = os.urandom(12).hex()
        self._sent = 0
        self._challenge = ""
        self._challenged_at = 0  # self._sent when the challenge was taken
        self._received = 0

    def report(self, status: Message) -> list[bytes]:
        """The datagrams that carry `status` to the controller."""
        self._sent += 1
        header = {"nonce": self._nonce, "challenge": self._challenge, "sequence": self._sent}
        datagrams = sign(self._key, b"up", header | {"answers": self._received} | status)
        return [with_name(self._host, each) for each in datagrams] if self._host else datagrams

    def receive(self, datagram: bytes) -> Message | None:
        """The controller's message, if `datagram` completes a genuine and fresh one."""
        try:
            message = self._verifier.verify(datagram)
        except BadSignature:
            return None
        match message:
            case {
                "nonce": self._nonce,
                "challenge": str(challenge),
                "sequence": int(sequence),
                "answers": int(answers),
            }:
                if challenge != self._challenge:
                    if answers <= self._challenged_at:
                        return None
                    self._challenge, self._challenged_at = challenge, self._sent
                elif sequence <= self._received:
                    return None
                self._received = sequence
                return message
        return None
