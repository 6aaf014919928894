"""A stage whose instances each pass frames between two interfaces, in a namespace of their own.

An instance's process alone holds that namespace. So when it dies, nothing passes until it has been
restarted. Each instance is known by a MAC address, its wire, and keeps running through any order
that still names it.
"""

import contextlib
import logging
import mmap
import os
import signal
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from edgebasin.cloudlet.programs import inline_programs
from edgebasin.cloudlet.protocol.addresses import FIRST_FUNCTION_PEER_PORT, Side
from edgebasin.cloudlet.stages.patch_panel import PatchPanel
from edgebasin.cloudlet.stages.processes import Instance, Site, StageProcesses
from edgebasin.support.linux import namespaces, syscalls
from edgebasin.support.linux.interfaces import Uplink
from edgebasin.support.linux.spawning import signal_group

log = logging.getLogger(__name__)


class _Wiring:
    """What the agent keeps of one instance from each of its processes to the next."""

    def __init__(self, wire: str, position: int) -> None:
        self.panel = PatchPanel(wire, position)
        self.uplink: Uplink | None = None  # the one that it is plugged into
        self.ready = mmap.mmap(-1, 1)  # its process sets this once frames can pass


def _frames_received(pid: int | None) -> int:
    with contextlib.suppress(OSError):
        rows = (
            row.replace(":", " ").split()
            for row in Path(f"/proc/{pid}/net/dev").read_text().splitlines()
        )
        return sum(int(row[2]) for row in rows if row[0] in ("left", "right"))
    return 0


class InlineStage(StageProcesses):
    """Each process sets up its own interfaces, so that the agent is never held up for long."""

    def __init__(self, site: Site, order: Mapping[str, Any], uplink: Uplink | None) -> None:
        super().__init__(site, order)
        if obstacle := namespaces.obstacle():
            raise OSError(obstacle)
        if not uplink:
            raise OSError("no interface leads to the switch")
        self._uplink = uplink
        self._position = order["peer"] - FIRST_FUNCTION_PEER_PORT
        is_built_in = order["program"] in inline_programs.BUILT_IN
        self._program = None if is_built_in else self._command(inline=True)
        if order["program"] == inline_programs.NFTABLES:
            # A mistake in the rules is a refusal of the order, not a crash again and again.
            with namespaces.inside(None):
                namespaces.ip(["link add left type veth peer name right"])
                namespaces.nft(inline_programs.rule_set(order["options"]))
        self._wirings: list[_Wiring] = []
        self._instances, self._announced = [], 0
        self._resize(order["wires"])

    def adapt(self, order: Mapping[str, Any]) -> list[int] | None:
        """Instances may come and go while the others run on."""
        if {**self.order, "wires": order.get("wires"), "instances": order["instances"]} != order:
            return None
        with contextlib.suppress(OSError):  # starting afresh will say why
            ended, self.order = self._resize(order["wires"]), order
            return ended
        return None

    def _resize(self, wires: list[str]) -> list[int]:
        old = {w.panel.wire: (w, i) for w, i in zip(self._wirings, self._instances, strict=True)}
        with contextlib.ExitStack() as undo:
            for wire in set(wires) - old.keys():
                old[wire] = (_Wiring(wire, self._position), Instance())
                undo.callback(old[wire][0].panel.close)
            undo.pop_all()
        kept = [old.pop(wire) for wire in wires]
        self._wirings, self._instances = [each[0] for each in kept], [each[1] for each in kept]
        for wiring, _ in old.values():
            wiring.panel.close()
        for pid in (ended := [instance.pid for _, instance in old.values() if instance.pid]):
            signal_group(pid, signal.SIGTERM)
        return ended

    def follow(self, uplink: Uplink) -> None:
        """The instances keep running, and so keep their state."""
        self._uplink = uplink
        for wiring, instance in zip(self._wirings, self._instances, strict=True):
            if instance.pid and wiring.ready[0] and wiring.uplink != uplink:
                wiring.uplink = uplink
                try:
                    wiring.panel.plug_into(uplink)
                except OSError as error:
                    log.error("cannot plug %s into %s: %s", self._name, uplink.name, error)
                    signal_group(instance.pid, signal.SIGKILL)  # its successor tries again

    def start_due(self, now: float) -> bool:
        """It is news too when an instance has become ready."""
        started = super().start_due(now)
        before, self._announced = self._announced, sum(each.ready[0] for each in self._wirings)
        return started or before != self._announced

    def _start(self, index: int) -> int:
        wiring = self._wirings[index]
        wiring.ready[0], wiring.uplink = False, self._uplink
        return super()._start(index)

    def _input(self, index: int) -> int:
        return self._wirings[index].panel.namespace

    def _run(self, index: int) -> object:
        wiring = self._wirings[index]
        panel = PatchPanel(wiring.panel.wire, self._position, os.dup(0))
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        own = namespaces.create()
        panel.attach(own, self._uplink.mtu)
        with namespaces.inside(own):
            namespaces.ip([f"link set {name} up" for name in ("lo", *(s.interface for s in Side))])
            body = self._prepare(index)
        panel.plug_into(self._uplink)  # last, so that no frame meets a firewall without its rules
        panel.close()
        syscalls.setns(own)
        wiring.ready[0] = True
        os.kill(os.getppid(), signal.SIGCHLD)  # wakes the agent
        return body()

    def _prepare(self, index: int) -> Callable[[], object]:
        if command := self._program:
            namespaces.show_in_sysfs()
            return lambda: self._execute(command, index)
        order, delay = self.order, self.order.get("shaping", {}).get("delay", 0)
        return inline_programs.set_up(order["program"], order["options"], self._position, delay)

    def _traffic(self) -> dict[str, Any]:
        pairs = list(zip(self._wirings, self._instances, strict=True))
        return {
            "handled": [_frames_received(each.pid) if w.ready[0] else 0 for w, each in pairs],
            "starting": any(not (w.ready[0] or each.crashes_in_a_row) for w, each in pairs),
        }

    def stop(self) -> list[int]:
        """Their interfaces go too."""
        return self._resize([])
