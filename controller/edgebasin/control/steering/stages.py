"""The three kinds of stage that a deployment has on cloudlets."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag

from edgebasin.cloudlet.protocol.addresses import (
    AGGREGATOR_PEER_PORT,
    FIRST_FUNCTION_PEER_PORT,
    Server,
)
from edgebasin.cloudlet.protocol.orders import InlineOrder, Order
from edgebasin.model.problem import Option


@dataclass(frozen=True)
class _Stage:
    step: int
    node: str
    port: int  # a UDP port of the cloudlet
    peer: int  # the service address's port that it talks to
    function: str
    program: str
    options: Mapping[str, Option]
    instances: int
    rate: float | None = None  # that it is planned to send; if None, its step's
    shaping: Mapping[str, Option] = field(default_factory=dict)  # see `programs.shaping`
    weighs: bool = field(default=False, kw_only=True)  # see `weights`

    def order(self, application: str, namesakes: Iterable["Stage"] = ()) -> Order:
        """What its agent is told to run. Other generations may have `namesakes` on its port."""
        what = (self.function, self.program, dict(self.options))
        return Order(
            application, *what, self.instances, self.peer, self.shaping, weighs=self.weighs
        )


@dataclass(frozen=True)
class Aggregator(_Stage):
    """Combines the streams that meet at a step. Its `function` is the application's aggregate."""


@dataclass(frozen=True)
class DatagramFunction(_Stage):
    """A function of the chain, whose instances all read from one socket."""


@dataclass(frozen=True)
class InlineFunction(_Stage):
    """A function of a transparent slice. It has no socket, so its port only names it."""

    macs: Annotated[tuple[str, ...], Field(alias="wires")] = ()  # of each instance
    pins: Mapping[str, int] = field(default_factory=dict)  # each source's place in `macs`
    reserved: Mapping[int, str] = field(default_factory=dict)  # MACs, by absent sources' stations
    server: Server | None = None  # only if it translates addresses
    addresses: Mapping[str, str] = field(default_factory=dict)  # then each instance's, by its MAC

    @property
    def position(self) -> int:
        """The function's place in the chain, from 0."""
        return self.peer - FIRST_FUNCTION_PEER_PORT

    def mac_of(self, source: str) -> str:
        """The MAC of the instance that the source is pinned to."""
        return self.macs[self.pins[source]]

    def order(self, application: str, namesakes: Iterable["Stage"] = ()) -> InlineOrder:
        """It runs the instances of all its generations."""
        alike = [each for each in (self, *namesakes) if isinstance(each, InlineFunction)]
        macs = list(dict.fromkeys(mac for each in alike for mac in each.macs))
        addresses = {mac: ip for each in alike for mac, ip in each.addresses.items()}
        common = vars(super().order(application)) | {"instances": len(macs)}
        return InlineOrder(**common, macs=macs, server=self.server, addresses=addresses)


def _kind(stage: Any) -> str:
    """The database does not name a stage's type."""
    if not isinstance(stage, dict):
        return type(stage).__name__
    if stage.get("wires"):
        return "InlineFunction"
    return "Aggregator" if stage.get("peer") == AGGREGATOR_PEER_PORT else "DatagramFunction"


Stage = Annotated[
    Annotated[Aggregator, Tag("Aggregator")]
    | Annotated[DatagramFunction, Tag("DatagramFunction")]
    | Annotated[InlineFunction, Tag("InlineFunction")],
    Discriminator(_kind),
]
