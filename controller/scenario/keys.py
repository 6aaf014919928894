"""The scenario format: every key, once, for both the loader and the JSON Schema."""

import re
from typing import Any, get_args

from edgebasin.provisioning.model import Aggregate
from edgebasin.scenario import limits
from edgebasin.scenario.documents import Faults, Place
from edgebasin.scenario.shapes import (
    Choice,
    Either,
    Flag,
    Key,
    ListOf,
    MapOf,
    Number,
    Record,
    Scalar,
    Schema,
    Shape,
    Span,
    Text,
    Whole,
)

VERSION = 1
DEFAULT_DEMAND = 50.0
DEFAULT_THROUGHPUT = 50.0


class Version(Whole):
    def convert(self, value: Any, place: Place, faults: Faults) -> int:
        version = Whole(0, 10**9).convert(value, place, faults)
        if not self.least <= version <= self.most:
            raise ValueError(f"this Edgebasin reads version {self.most}, not {version}")
        return version


class _Dpid(Shape):
    """A number, or the 16 hexadecimal digits that Open vSwitch prints."""

    _NUMBER = Whole(1, 2**64 - 1)
    _OVS = r"0[0-9a-fA-F]{15}|(?=.*[a-fA-F])[0-9a-fA-F]{16}|([0-9a-fA-F]{2}:){7}[0-9a-fA-F]{2}"

    def convert(self, value: Any, place: Place, faults: Faults) -> int:
        if isinstance(value, str) and re.fullmatch(self._OVS, value):
            value = "0x" + value.replace(":", "")
        return self._NUMBER.convert(value, place, faults)

    def schema(self) -> Schema:
        return {"anyOf": [self._NUMBER.schema(), {"type": "string"}]}


class _Word(Shape):
    """One word of a command, exactly as written."""

    def convert(self, value: Any, place: Place, faults: Faults) -> str:
        return str(Scalar().convert(str(value) if isinstance(value, str) else value, place, faults))

    def schema(self) -> Schema:
        return Scalar().schema()


NAME = Text()
PATH = Text("a file or a name", limits.MAX_TEXT)
AMOUNT = Number()
POSITIVE = Number(limits.MIN_POSITIVE)
COORDINATE = Number(-limits.MAX_NUMBER)
SEED = Whole(0, 2**63 - 1)
DEGREE = Number(2, 100)
AGGREGATE = Choice(
    "aggregate",
    get_args(Aggregate),
    {"total": "sum", "summation": "sum", "average": "avg", "averaging": "avg", "mean": "avg"}
    | {"maximum": "max", "minimum": "min"},
)
_ENDS = ListOf(NAME, 2, 2)

NODE = Record(
    {
        "id": Key(NAME, "The node's name.", required=True),
        "capacity": Key(AMOUNT, "The cloudlet's MHz. With 0 the switch only forwards."),
        "used": Key(AMOUNT, "MHz that others have taken already."),
        "label": Key(NAME, "A name to show, which need not be unique."),
        "position": Key(ListOf(COORDINATE, 2, 2), "[x, y], or [longitude, latitude]."),
        "dpid": Key(_Dpid(), "The switch's datapath id."),
        "host": Key(Flag(), "With false, the emulation attaches no host to this switch."),
    },
    hints={"name": "id", "cpu": "capacity", "pos": "position"},
)
LINK = Record(
    {
        "ends": Key(_ENDS, "The two nodes that the link joins.", required=True),
        "price": Key(AMOUNT, "The price of each unit of rate."),
        "delay": Key(AMOUNT, "Milliseconds, for the emulation."),
        "bandwidth": Key(POSITIVE, "Mbit/s, for the emulation."),
    },
    hints={"cost": "price", "weight": "price", "latency": "delay", "bw": "bandwidth"}
    | dict.fromkeys(("from", "to", "source", "target"), "ends"),
)
NETWORK = Either(
    scalar=PATH,
    mapping=Record(
        {
            "nodes": Key(
                ListOf(Either(scalar=NAME, mapping=NODE), limits.MAX_NODES),
                "The nodes; beside file, topohub or generator, changes to single nodes.",
            ),
            "links": Key(
                ListOf(Either(sequence=_ENDS, mapping=LINK), limits.MAX_LINKS),
                "The links; beside file, topohub or generator, changes to single links.",
            ),
            "file": Key(PATH, "A network file, relative to this one."),
            "topohub": Key(NAME, "A TopoHub network, such as topozoo/Abilene."),
            "generator": Key(NAME, "A generator and its size, such as waxman:50 or grid:4x5."),
            "degree": Key(DEGREE, "The mean degree, for random, waxman and transit-stub."),
            "seed": Key(SEED, "Seeds the generator and the ranges."),
            "capacity": Key(Span(AMOUNT), "Each cloudlet's MHz: a number or [low, high]."),
            "busy": Key(Span(Number(0, 1)), "The share of each cloudlet that is taken already."),
            "price": Key(Span(AMOUNT), "Each link's price: a number or [low, high]."),
        },
        hints={"edges": "links", "switches": "nodes", "cloudlets": "nodes", "path": "file"},
    ),
)
FUNCTIONS = MapOf(
    Record(
        {
            "demand": Key(AMOUNT, "The MHz that one instance takes."),
            "throughput": Key(POSITIVE, "The rate that one instance handles."),
            "program": Key(NAME, "Its program in the cloudlets' catalogue."),
            "options": Key(MapOf(Scalar(), limits.MAX_OPTIONS), "Handed to the program."),
        },
        hints={"cpu": "demand", "rate": "throughput", "command": "program"},
    ),
    limits.MAX_FUNCTIONS,
)
APPLICATION = Record(
    {
        "name": Key(NAME, "A name of its own."),
        "destination": Key(NAME, "The node that receives the merged stream.", required=True),
        "sources": Key(
            MapOf(POSITIVE, limits.MAX_SOURCES, least=1), "Each source's rate.", required=True
        ),
        "chain": Key(
            Either(scalar=NAME, sequence=ListOf(NAME, limits.MAX_CHAIN)),
            "The functions that every stream passes, in order.",
        ),
        "aggregate": Key(AGGREGATE, "How the rates of merging streams combine."),
        "port": Key(Whole(1, 65535), "The sink's UDP port."),
    },
    hints={"sink": "destination", "functions": "chain", "sfc": "chain", "id": "name"},
)
PRICES = Record(
    {
        "compute": Key(AMOUNT, "The price of one MHz."),
        "balance": Key(AMOUNT, "The weight of the load-balancing cost."),
    }
)
_PROGRAM = Record(
    {
        "command": Key(
            Either(scalar=Text("a command", limits.MAX_TEXT), sequence=ListOf(_Word(), 1000, 1)),
            "The program and its arguments: a list, or one line to split as a shell would.",
            required=True,
        ),
        "directory": Key(PATH, "Where it runs, relative to this file."),
        "drops": Key(Flag(), "It discards datagrams on purpose."),
    }
)
SCENARIO = Record(
    {
        "version": Key(Version(VERSION, VERSION), "The version of this format."),
        "network": Key(NETWORK, "Nodes and links, a file, a TopoHub network or a generator."),
        "functions": Key(FUNCTIONS, "The kinds of VNF, by name."),
        "applications": Key(ListOf(APPLICATION, limits.MAX_APPLICATIONS), "What to provision."),
        "prices": Key(PRICES, "What computing and imbalance cost."),
        "catalogue": Key(MapOf(_PROGRAM, limits.MAX_FUNCTIONS), "Your own VNF programs, by name."),
        "scale": Key(POSITIVE, "Packets a second for each unit of rate, in the emulation."),
        "$schema": Key(PATH, "The JSON Schema, for editors."),
    },
    hints={"apps": "applications", "vnfs": "functions", "topology": "network"},
    homes=dict.fromkeys(("nodes", "links"), "network"),
)


def json_schema() -> Schema:
    """The clean form of a scenario, for editors. The loader accepts more spellings."""
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"Edgebasin scenario, version {VERSION}",
        **SCENARIO.schema(),
    }
