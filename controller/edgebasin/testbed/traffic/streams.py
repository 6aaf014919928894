"""Running sources and sinks. Each is an ordinary socket on its host; one thread has all."""

import contextlib
import heapq
import os
import selectors
import socket
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from edgebasin.cloudlet.programs.datagram_programs import BUILT_IN, DROPPING
from edgebasin.cloudlet.programs.inline_programs import NFTABLES
from edgebasin.cloudlet.programs.readings import application_tag
from edgebasin.cloudlet.programs.shaping import LONGEST_WAIT
from edgebasin.model.cost import chain_gains
from edgebasin.model.problem import Scenario
from edgebasin.scenario.recordings import recorded_values
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.linux import namespaces
from edgebasin.support.timers import patience
from edgebasin.testbed import machine
from edgebasin.testbed.access import Detail, Testbed
from edgebasin.testbed.observation import tap
from edgebasin.testbed.traffic import connections
from edgebasin.testbed.traffic.sink import Sink
from edgebasin.testbed.traffic.source import Sender, Source, microseconds

_QUIET = 2.0  # seconds without an arrival, after which nothing more is coming


def marks(scenario: Scenario, function: str) -> bool:
    """Whether the function leaves its mark on readings, as built-in programs do."""
    return function not in scenario.functions or scenario.functions[function].program in BUILT_IN


def drops(scenario: Scenario, function: str) -> bool:
    """Whether the function discards readings on purpose."""
    program = scenario.functions[function].program if function in scenario.functions else ""
    if program in scenario.catalogue:
        return scenario.catalogue[program].drops
    return program in (*DROPPING, NFTABLES)


@dataclass
class Streams:
    """One application's traffic."""

    detail: Detail
    sources: dict[str, Source]
    sink: Sink
    dropping: list[int]  # positions in the chain
    tally: tap.Tally
    clients: dict[str, connections.Client] = field(default_factory=dict)  # if it is transparent

    @property
    def tag(self) -> str:
        """What marks this application's datagrams."""
        return application_tag(self.detail["name"])

    @property
    def sent(self) -> int:
        """Readings sent so far, by all sources."""
        return sum(source.truth.readings for source in self.sources.values() if source.truth)

    def dropped_at(self, position: int) -> int:
        """Readings that went into the chain's function at `position`, and did not come out."""
        return max(0, self.tally.entered[self.tag, position] - self.tally.left[self.tag, position])

    @property
    def dropped(self) -> int:
        """Readings that were discarded on purpose."""
        return sum(map(self.dropped_at, self.dropping))

    @property
    def completed(self) -> int:
        """Readings that were delivered, and in a transparent slice answered too."""
        answers = sum(client.answers for client in self.clients.values())
        return answers if self.clients else self.sink.delivered


class Traffic:
    """The sources and sinks of several applications."""

    def __init__(
        self, testbed: Testbed, details: Iterable[Detail], health: Mapping[str, Any], size: int = 0
    ) -> None:
        """Open the sockets of those applications in `details` that are being served.

        `health` is the controller's, and has the scale.
        """
        self._testbed = testbed
        self._selector = selectors.DefaultSelector()
        self._tally, scale = tap.Tally(health["service_address"]), health["scale"]
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._closing = False
        self._sending = threading.Event()
        self._until = float("inf")
        self.started = self.stopped = 0.0
        self.started_at = self.stopped_at = 0  # the same, on the readings' clock
        self.lag = 0.0  # the most that a reading was sent late by, in seconds
        try:
            self.streams = {d["name"]: self._open(d, scale, size) for d in details if d["send_to"]}
        except EdgebasinError:
            self._close_sockets()
            raise
        scenario = testbed.scenario
        one_way = (each.detail for each in self.streams.values() if not each.clients)
        chains = (name for detail in one_way for name in detail["chain"])
        if any(drops(scenario, name) or not marks(scenario, name) for name in chains):
            nodes = (node.id for node in scenario.network.nodes if node.capacity)
            for pid in {testbed.pids[node] for node in nodes if node in testbed.pids}:
                with namespaces.network_of(pid):
                    self._watch(tap.open_tap(), lambda frame, _: self._tally.see(frame))

    def _watch(self, receiver: socket.socket, take: Callable[[bytes, int], None]) -> None:
        def on_ready() -> None:
            for data, _, arrived in tap.arrivals(receiver):
                take(data, arrived)

        self._selector.register(tap.stamped(receiver), selectors.EVENT_READ, on_ready)

    def _listen(self, detail: Detail, sink: Sink) -> None:
        pid, protocol = self._testbed.pid(detail["destination"]), detail["protocol"]
        try:
            if detail["transparent"]:
                connections.Server(self._selector, pid, protocol, detail["port"], sink.receive)
            else:
                self._watch(listener := namespaces.udp_socket(pid), sink.receive)
                tap.enlarge_queue(listener)
                listener.bind(("", detail["port"]))
        except OSError as error:
            raise EdgebasinError(
                f"the sink of {detail['name']} needs {protocol.upper()} port {detail['port']}"
                f" on {detail['destination']}: {error.strerror}"
            ) from None

    def _connect(self, detail: Detail, node: str) -> Sender:
        is_served = node in detail["send_to"]
        pid = self._testbed.pid(node if is_served else detail["destination"])
        if is_served and detail["transparent"]:
            server = (detail["send_to"][node], detail["port"])
            return connections.Client(self._selector, pid, detail["protocol"], server)
        sender = namespaces.udp_socket(pid)
        sender.setblocking(False)
        # A source that is not served sends nowhere, and all its readings are missed.
        with contextlib.suppress(KeyError, OSError):
            sender.connect((detail["send_to"][node], detail["port"]))
        return sender

    def _open(self, detail: Detail, scale: float, size: int) -> Streams:
        name, scenario = detail["name"], self._testbed.scenario
        streams = Streams(detail, {}, Sink(name, detail["aggregate"]), [], self._tally)
        self._listen(detail, streams.sink)
        scale /= connections.packets_a_reading(detail["protocol"], size)
        for index, (node, rate) in enumerate(detail["sources"].items()):
            sender = self._connect(detail, node)
            recording = scenario.replay.get(name, {}).get(node)
            recorded = recorded_values(recording) if recording else ()
            streams.sources[node] = Source(name, index, rate * scale, sender, size, recorded)
            if isinstance(sender, connections.Client):
                streams.clients[node] = sender
        if not detail["transparent"]:
            streams.dropping = [at for at, f in enumerate(detail["chain"]) if drops(scenario, f)]
        return streams

    def start(self, seconds: float = float("inf")) -> "Traffic":
        """Send for that long, or until `finish`."""
        self.started, self.started_at = time.monotonic(), microseconds()
        self.stop_at(seconds)
        self._sending.set()
        if deliveries := self._testbed.deliveries:
            for name, each in self.streams.items():
                sources = list(each.sources.values())
                hold = self._longest_hold(each, max(source.period for source in sources))
                overdue_after = (_QUIET + hold) * patience()
                deliveries.watch(name, sources, each.sink, overdue_after, bool(each.dropping))
        self._thread.start()
        return self

    def stop_at(self, second: float) -> None:
        """Set the end of sending, which must not have come yet."""
        self._until = self.started + second

    def _run(self) -> None:
        with contextlib.suppress(PermissionError):  # sensors keep time, whatever else is running
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), -10)
        sources = [source for each in self.streams.values() for source in each.sources.values()]
        queue = [(self.started + source.phase, place) for place, source in enumerate(sources)]
        heapq.heapify(queue)
        while not self._closing:
            now = time.monotonic()
            # A few at a time, so that catching up after a stall does not overflow a switch.
            for _ in range(16):
                if not queue or queue[0][0] > min(now, self._until):
                    break
                due, place = queue[0]
                self.lag = max(self.lag, now - due)
                sources[place].send()
                heapq.heapreplace(queue, (due + sources[place].period, place))
            more = bool(queue) and queue[0][0] <= self._until
            if not more and now >= self._until:
                self._sending.clear()
            for key, _ in self._selector.select(
                min(queue[0][0] - time.monotonic(), 0.02) if more else 0.02
            ):
                key.data()

    def finish(self) -> None:
        """Stop the sources, wait for what is on its way, and close."""
        self._until = self.stopped = min(self._until, time.monotonic())
        self.stopped_at = self.started_at + round((self.stopped - self.started) * 10**6)
        machine.wait_for(lambda: not self._sending.is_set(), "the sources to finish", 120, 0.01)
        periods = [s.period for each in self.streams.values() for s in each.sources.values()]
        held = [self._longest_hold(each, max(periods)) for each in self.streams.values()]
        quiet = (_QUIET + min(max(held, default=0), 30)) * patience()
        progress, since = None, time.monotonic()
        while time.monotonic() - since < quiet:
            counts = [(each.completed, each.dropped, each.sent) for each in self.streams.values()]
            if counts != progress:
                progress, since = counts, time.monotonic()
            # A reading inside a filter looks dropped, so that count needs a moment to be sure.
            sure = time.monotonic() - since > 0.5 * any(dropped for _, dropped, _ in counts)
            if sure and all(delivered + dropped >= sent for delivered, dropped, sent in counts):
                break
            time.sleep(0.05)
        self.close()

    def _longest_hold(self, streams: Streams, period: float) -> float:
        """Seconds for which the last readings may be under way with nothing arriving."""
        known = self._testbed.scenario.functions
        least = min(chain_gains(known[name] for name in streams.detail["chain"] if name in known))
        waits = period * (LONGEST_WAIT / least if least < 1 else 1)
        return waits + float(streams.detail["delay"] or 0) / 1000

    def close(self) -> None:
        """Stop at once, without waiting for readings on their way."""
        self._closing = True
        self._thread.join()
        if self._testbed.deliveries:
            self._testbed.deliveries.sinks_closed()
        self._close_sockets()
        for each in self.streams.values():
            for source in each.sources.values():
                source.close()

    def _close_sockets(self) -> None:
        for key in list(self._selector.get_map().values()):
            assert isinstance(key.fileobj, socket.socket)
            key.fileobj.close()
        self._selector.close()
