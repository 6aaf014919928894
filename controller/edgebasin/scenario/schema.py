"""The scenario format: every key, once, for both the loader and the JSON Schema."""

from typing import Any, get_args

from edgebasin.model.problem import Aggregate
from edgebasin.networks.attributes import AMOUNT, ENDS, LINK, NAME, NODE, POSITIVE
from edgebasin.parsing import limits
from edgebasin.parsing.documents import Place, Problems
from edgebasin.parsing.field_types import (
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
    def convert(self, value: Any, place: Place, problems: Problems) -> int:
        version = Whole(0, 10**9).convert(value, place, problems)
        if not self.least <= version <= self.most:
            raise ValueError(f"this Edgebasin reads version {self.most}, not {version}")
        return version


class _Word(Shape):
    """One word of a command, exactly as written."""

    def convert(self, value: Any, place: Place, problems: Problems) -> str:
        return str(
            Scalar().convert(str(value) if isinstance(value, str) else value, place, problems)
        )

    def schema(self) -> Schema:
        return Scalar().schema()


PATH = Text("a file or a name", limits.MAX_TEXT)
SEED = Whole(0, 2**63 - 1)
DEGREE = Number(2, 100)
AGGREGATE = Choice(
    "aggregate",
    get_args(Aggregate),
    {"total": "sum", "summation": "sum", "average": "avg", "averaging": "avg", "mean": "avg"}
    | {"maximum": "max", "minimum": "min"},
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
                ListOf(Either(sequence=ENDS, mapping=LINK), limits.MAX_LINKS),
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
