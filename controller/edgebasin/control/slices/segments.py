"""A slice as a series of links and stages, each between counters that the switches keep."""

from collections import defaultdict
from typing import NamedTuple

from edgebasin.control.steering.deployment import Deployment, Leg
from edgebasin.control.steering.pipeline import Cookie


class Place(NamedTuple):
    """A link, a stage, or one inline instance, in one direction."""

    leg: Leg
    is_reply: bool
    mac: str = ""


class Segment(NamedTuple):
    """What goes in by `inputs` comes out by `outputs`, unless the place changes or loses it."""

    inputs: set[Cookie]
    outputs: set[Cookie]
    metered: set[str | None]  # the meters that come after their input was counted


def way(deployment: Deployment, source: str, is_reply: bool) -> list[tuple[Leg | None, Cookie]]:
    """The counter at which a source's packets enter, and then each leg with the one after it."""
    legs = deployment.legs(source)[:: -1 if is_reply else 1]
    return list(zip([None, *legs], deployment.cookies(source, is_reply), strict=True))


def place_of(deployment: Deployment, source: str, leg: Leg, is_reply: bool) -> Place:
    """Where that source's packets pass the leg."""
    stage = None if leg.is_link else deployment.inline_stages.get(leg.place)
    return Place(leg, is_reply, stage.mac_of(source) if stage else "")


def segments(deployment: Deployment) -> dict[Place, Segment]:
    """Those of all its sources."""
    found: dict[Place, Segment] = defaultdict(lambda: Segment(set(), set(), set()))
    for source in deployment.application.sources:
        for is_reply in (False, True)[: 1 + deployment.has_replies]:
            (_, before), *rest = way(deployment, source, is_reply)
            for passed, (leg, after) in enumerate(rest):
                assert leg
                segment = found[place_of(deployment, source, leg, is_reply)]
                segment.inputs.add(before)
                segment.outputs.add(before := after)
                if not passed:
                    segment.metered.add(None if is_reply else source)
    for place, segment in found.items():
        if place.mac and deployment.inline_stages[place.leg.place].server:
            # A proxy may answer a packet itself, on the side by which it came.
            segment.outputs.update(found[place._replace(is_reply=not place.is_reply)].outputs)
    return dict(found)


def ends(deployment: Deployment, place: Place) -> tuple[str, str]:
    """The nodes from and to which a link's packets go."""
    step = deployment.steps[place.leg.place]
    tail, head = step.node, deployment.steps[step.parent or 0].node
    return (head, tail) if place.is_reply else (tail, head)
