"""Keeping every slice's sources going while the user looks around, new slices included."""

import contextlib
import threading
import time

from edgebasin.emulation.testbed import Testbed
from edgebasin.emulation.traffic import Traffic
from edgebasin.errors import EdgebasinError

_STREAM_KEYS = ("name", "destination", "sources", "port", "protocol", "transparent", "send_to")


def keep_streaming(testbed: Testbed, size: int) -> None:
    """Returns at once; the streams last as long as the process."""
    threading.Thread(target=_follow, args=(testbed, size), daemon=True).start()


def _follow(testbed: Testbed, size: int) -> None:
    traffic: Traffic | None = None
    generations, shape = None, None
    while True:
        # The controller may be down, or a slice deleted under us; the next look will tell.
        with contextlib.suppress(EdgebasinError):
            listed = testbed.client.get("/applications")["applications"]
            served = {each["name"]: each["generation"] for each in listed if each["generation"]}
            if served != generations:
                details = [testbed.detail(name) for name in served]
                wanted = [[detail[key] for key in _STREAM_KEYS] for detail in details]
                health = testbed.client.get("/health")
                if wanted != shape:
                    if traffic:
                        traffic.close()
                    traffic, shape = None, None
                    traffic, shape = Traffic(testbed, details, health, size).start(), wanted
                generations = served
        time.sleep(1)
