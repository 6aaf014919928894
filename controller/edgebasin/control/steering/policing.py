"""The meters that hold each source, and its replies, to their declared rates."""

import math
from collections import Counter

from edgebasin.control.openflow.rules import Meter
from edgebasin.control.steering.deployment import Deployment
from edgebasin.control.steering.pipeline import source_meter
from edgebasin.model.cost import chain_gains

RATE_ALLOWANCE = 1.1  # a source is policed above this multiple of its declared rate
BURST_SECONDS = 2
_MAX_METER = 2**31 - 1


def meters(deployment: Deployment) -> dict[str | None, Meter]:
    """Each source's meter, and under None one on the sink's switch for all replies together."""
    application = deployment.application
    replies = sum(application.sources.values()) * _reply_factor(deployment)
    on_switch: Counter[int] = Counter()
    found = {}
    for node, planned in [*application.sources.items(), (None, replies)]:
        dpid = deployment.hosts[node or application.destination].at.dpid
        found[node] = _meter(deployment, planned, on_switch[dpid])
        on_switch[dpid] += 1
    return found


def reply_meters(deployment: Deployment) -> dict[str, Meter]:
    """The meter on each source's replies.

    They share one if they are not planned, and behind a function that translates, where the sink's
    switch cannot tell whose a reply is.
    """
    sources = deployment.application.sources
    if deployment.translates or not deployment.application.replies:
        return dict.fromkeys(sources, meters(deployment)[None])
    factor, first = _reply_factor(deployment), len(sources) + 1  # after any place in `meters`
    return {
        node: _meter(deployment, rate * factor, place)
        for place, (node, rate) in enumerate(sources.items(), first)
    }


def _reply_factor(deployment: Deployment) -> float:
    """Replies at the sink, over what a source sends. Unplanned ones are taken to be as many."""
    application = deployment.application
    if not application.replies:
        return 1.0
    return application.replies * chain_gains(deployment.functions[f] for f in application.chain)[-1]


def _meter(deployment: Deployment, planned: float, place: int) -> Meter:
    packets = planned * deployment.scale
    rate = math.ceil(min(packets * RATE_ALLOWANCE + 1, _MAX_METER / BURST_SECONDS))
    number = source_meter(deployment.meter_series or deployment.port, place)
    return Meter(number, rate, max(20, rate * BURST_SECONDS))
