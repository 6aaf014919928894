"""A stage whose instances read datagrams from one UDP socket.

The agent owns the socket and every instance reads from it. So the kernel shares the stream among
the instances, and datagrams wait in its queue while one starts or is restarted.
"""

import select
import socket

from edgebasin.cloudlet.protocol.orders import Order
from edgebasin.cloudlet.protocol.signed_messages import Message
from edgebasin.cloudlet.stages.launchers import Launcher
from edgebasin.cloudlet.stages.processes import Site, StageProcesses
from edgebasin.support.linux import syscalls

_QUEUE_BYTES = 2**20


class DatagramStage(StageProcesses):
    """The socket is connected to the service address, so an instance knows no next hop."""

    def __init__(self, site: Site, order: Order, launcher: Launcher, port: int) -> None:
        super().__init__(site, order, launcher)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            syscalls.enlarge_queue(self._socket, _QUEUE_BYTES)
            self._socket.bind(("", port))
            self._socket.connect((site.service_address, order.peer))
        except OSError as error:
            self._socket.close()
            raise OSError(f"UDP port {port}: {error.strerror}") from None

    def _connect(self, index: int) -> int:
        return self._socket.fileno()

    def status(self, now: float) -> Message:
        """Also whether datagrams are waiting."""
        queue = select.poll()
        queue.register(self._socket, select.POLLIN)
        handled = list(counts) if (counts := self._launcher.handled) else None
        return super().status(now) | {"handled": handled, "backlog": bool(queue.poll(0))}

    def stop(self) -> list[int]:
        """Close the socket too."""
        self._socket.close()
        return super().stop()
