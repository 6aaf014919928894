"""What a node and a link may state, in a scenario or in a network file."""

import re
from typing import Any

from edgebasin.parsing import limits
from edgebasin.parsing.field_types import (
    Boolean,
    Field,
    FieldType,
    Integer,
    ListOf,
    Number,
    Schema,
    Struct,
    Text,
)
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.values import Place


class _Dpid(FieldType):
    """A number, or the 16 hexadecimal digits that Open vSwitch prints."""

    _NUMBER = Integer(1, 2**64 - 1)
    _OVS = r"0[0-9a-fA-F]{15}|(?=.*[a-fA-F])[0-9a-fA-F]{16}|([0-9a-fA-F]{2}:){7}[0-9a-fA-F]{2}"

    def convert(self, value: Any, place: Place, problems: Problems) -> int:
        if isinstance(value, str) and re.fullmatch(self._OVS, value):
            value = "0x" + value.replace(":", "")
        return self._NUMBER.convert(value, place, problems)

    def schema(self) -> Schema:
        return {"anyOf": [self._NUMBER.schema(), {"type": "string"}]}


NAME = Text()
AMOUNT = Number()
POSITIVE = Number(limits.MIN_POSITIVE)
COORDINATE = Number(-limits.MAX_NUMBER)
ENDS = ListOf(NAME, 2, 2)

NODE = Struct(
    {
        "id": Field(NAME, "The node's name.", required=True),
        "capacity": Field(AMOUNT, "The cloudlet's MHz. With 0 the switch only forwards."),
        "used": Field(AMOUNT, "MHz that others have taken already."),
        "label": Field(NAME, "A name to show, which need not be unique."),
        "position": Field(ListOf(COORDINATE, 2, 2), "[x, y], or [longitude, latitude]."),
        "dpid": Field(_Dpid(), "The switch's datapath id."),
        "host": Field(Boolean(), "With false, the emulation attaches no host to this switch."),
    },
    hints={"name": "id", "cpu": "capacity", "pos": "position"},
)
LINK = Struct(
    {
        "ends": Field(ENDS, "The two nodes that the link joins.", required=True),
        "price": Field(AMOUNT, "The price of each unit of rate."),
        "delay": Field(AMOUNT, "Milliseconds, for the emulation."),
        "bandwidth": Field(POSITIVE, "Mbit/s, for the emulation."),
    },
    hints={"cost": "price", "weight": "price", "latency": "delay", "bw": "bandwidth"}
    | dict.fromkeys(("from", "to", "source", "target"), "ends"),
)
