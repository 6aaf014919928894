"""The meters that hold each source to its declared rate."""

import math
from collections import Counter

from edgebasin.control.openflow.rules import Meter
from edgebasin.control.steering.deployment import Deployment
from edgebasin.control.steering.pipeline import source_meter

RATE_ALLOWANCE = 1.1  # a source is policed above this multiple of its declared rate
BURST_SECONDS = 2
_MAX_METER = 2**31 - 1


def meters(deployment: Deployment) -> dict[str | None, Meter]:
    """Each source's meter, and under None one on the sink's switch for the sum of their rates."""
    application = deployment.application
    rates = [*application.sources.items(), (None, sum(application.sources.values()))]
    on_switch: Counter[int] = Counter()
    found = {}
    for node, planned in rates:
        dpid = deployment.hosts[node or application.destination].at.dpid
        packets = planned * deployment.scale
        rate = math.ceil(min(packets * RATE_ALLOWANCE + 1, _MAX_METER / BURST_SECONDS))
        number = source_meter(deployment.meter_series or deployment.port, on_switch[dpid])
        found[node] = Meter(number, rate, max(20, rate * BURST_SECONDS))
        on_switch[dpid] += 1
    return found
