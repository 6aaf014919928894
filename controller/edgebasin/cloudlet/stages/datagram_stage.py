"""A stage whose instances read datagrams from one UDP socket.

The agent owns the socket and every instance reads from it. So the kernel shares the stream among
the instances, and datagrams wait in its queue while one starts or is restarted.
"""

import mmap
import select
import socket
from collections.abc import Callable, Mapping
from typing import Any

from edgebasin.cloudlet import vnf
from edgebasin.cloudlet.programs import aggregator, datagram_programs, pacing
from edgebasin.cloudlet.programs.shaping import Shaper
from edgebasin.cloudlet.stages.processes import Site, StageProcesses
from edgebasin.support.linux import syscalls

_QUEUE_BYTES = 2**20


def is_built_in(order: Mapping[str, Any]) -> bool:
    """Whether the order is for an aggregator or a built-in function."""
    return order["program"] in (aggregator.PROGRAM, *datagram_programs.BUILT_IN)


def built_in_program(order: Mapping[str, Any]) -> pacing.Paced:
    """Raises ValueError if the order's options are wrong."""
    program, options = order["program"], order["options"]
    if program == aggregator.PROGRAM:
        return aggregator.Aggregator(options["aggregate"], options["rate"])
    handle = datagram_programs.handler(program, order["function"], options)
    return Shaper(handle, **order["shaping"]) if order.get("shaping") else pacing.Immediate(handle)


class DatagramStage(StageProcesses):
    """The socket is connected to the service address, so an instance knows no next hop."""

    def __init__(self, site: Site, port: int, order: Mapping[str, Any]) -> None:
        super().__init__(site, order)
        self._handled = memoryview(mmap.mmap(-1, 8 * len(self._instances))).cast("Q")
        self._body = self._choose_body()
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            syscalls.enlarge_queue(self._socket, _QUEUE_BYTES)
            self._socket.bind(("", port))
            self._socket.connect((site.service_address, order["peer"]))
        except OSError as error:
            self._socket.close()
            raise OSError(f"UDP port {port}: {error.strerror}") from None

    def _choose_body(self) -> Callable[[int], object]:
        if not is_built_in(self.order):
            command = self._command(inline=False)
            return lambda index: self._execute(command, index)
        program = built_in_program(self.order)
        if isinstance(program, pacing.Immediate):  # a blocking read wakes one instance, not all
            return lambda index: self._serve(program.handle, index)
        return lambda index: pacing.serve(program, lambda: self._count(index))

    def _count(self, index: int) -> None:
        self._handled[index] += 1

    def _serve(self, handle: vnf.Handler, index: int) -> None:
        def counted(datagram: bytes) -> bytes | None:
            self._count(index)
            return handle(datagram)

        vnf.serve(counted)

    def _input(self, index: int) -> int:
        return self._socket.fileno()

    def _run(self, index: int) -> object:
        return self._body(index)

    def _traffic(self) -> dict[str, Any]:
        queue = select.poll()
        queue.register(self._socket, select.POLLIN)
        counts = is_built_in(self.order)  # no other program counts its datagrams
        return {"handled": list(self._handled) if counts else None, "backlog": bool(queue.poll(0))}

    def stop(self) -> list[int]:
        """Close the socket too."""
        self._socket.close()
        return super().stop()
