"""What the controller may ask of the emulation, for its dashboard. See `api.emulation_client`."""

import json
import os
import socketserver
import threading
from typing import Any

from edgebasin.emulation.faults import Fault, inject
from edgebasin.emulation.network.lab import Lab
from edgebasin.emulation.network.sandbox import SCRATCH
from edgebasin.scenario.writing import scenario_to_json
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import quote
from edgebasin.testbed.traffic.deliveries import Deliveries


def _answer(request: list[Any], lab: Lab, deliveries: Deliveries) -> object:
    match request:
        case ["delivery", name]:
            return deliveries.of(name)
        case ["scenario"]:
            return scenario_to_json(lab.scenario)
        case ["link", a, b, up]:
            if b not in lab.scenario.network.neighbours.get(a, ()):
                raise EdgebasinError(f"the emulation has no link from {quote(a)} to {quote(b)}")
            if not lab.net:
                raise EdgebasinError("the network is still being built")
            inject(Fault(0, "link-up" if up else "link-down", (a, b)), lab)
            return None
    raise EdgebasinError(f"the emulation does not know the request {request!r}")


def serve(lab: Lab) -> Deliveries:
    """Answer for as long as the process lasts. Call this before the lab starts its controller.

    Returns where the traffic is to note what becomes of its readings.
    """
    deliveries, path = Deliveries(), str(SCRATCH / "emulation.socket")

    class Handler(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            try:
                answer = {"result": _answer(json.loads(self.rfile.readline()), lab, deliveries)}
            except EdgebasinError as error:
                answer = {"error": str(error)}
            self.wfile.write(json.dumps(answer).encode() + b"\n")

    server = socketserver.UnixStreamServer(path, Handler)
    threading.Thread(target=server.serve_forever, args=(3600,), daemon=True).start()
    os.environ["EDGEBASIN_EMULATION"] = path
    return deliveries
