"""What the controller may ask of the emulation. The other end is `api.live.emulated`."""

import json
import socketserver
import threading
from pathlib import Path
from typing import Any

from edgebasin.emulation.background_traffic import BackgroundTraffic
from edgebasin.emulation.faults import Fault, inject
from edgebasin.emulation.network.lab import Lab
from edgebasin.emulation.network.sandbox import SCRATCH
from edgebasin.scenario.writing import scenario_to_json
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import quote
from edgebasin.testbed.traffic.deliveries import Deliveries, Histories


class RemoteControl:
    """Answers for as long as the process lasts. Make it before the lab starts its controller."""

    def __init__(self, lab: Lab, folder: Path | None = None) -> None:
        self._lab, self._folder = lab, folder
        self.histories: Histories = {}  # for the traffic to fill
        self.background: BackgroundTraffic | None = None
        answer = self._answer

        class Handler(socketserver.StreamRequestHandler):
            def handle(self) -> None:
                try:
                    reply = {"result": answer(json.loads(self.rfile.readline()))}
                except EdgebasinError as error:
                    reply = {"error": str(error)}
                self.wfile.write(json.dumps(reply).encode() + b"\n")

        lab.environment["EDGEBASIN_EMULATION"] = path = str(SCRATCH / "emulation.socket")
        server = socketserver.UnixStreamServer(path, Handler)
        threading.Thread(target=server.serve_forever, args=(3600,), daemon=True).start()

    def _answer(self, request: list[Any]) -> object:
        lab = self._lab
        match request:
            case ["delivery", name, identity]:
                known = self.histories.get(name)
                return (known if known and known.identity == identity else Deliveries()).answer()
            case ["throttles"]:
                histories = self.histories.copy()  # which the traffic's thread changes
                return {name: each.throttles for name, each in histories.items()}
            case ["scenario"]:
                return scenario_to_json(lab.scenario)
            case ["folder"]:
                return self._folder and str(self._folder)
            case ["link", a, b, up]:
                if b not in lab.scenario.network.neighbours.get(a, ()):
                    raise EdgebasinError(f"the emulation has no link from {quote(a)} to {quote(b)}")
                if not lab.net:
                    raise EdgebasinError("the network is still being built")
                inject(Fault(0, "link-up" if up else "link-down", (a, b)), lab)
            case ["changing", changes] if self.background:
                self.background.before_changes(changes)
            case ["changed", names] if self.background:
                self.background.after_changes(names)
        return None
