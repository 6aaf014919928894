"""The scenario format: every key, once, for both the loader and the JSON Schema."""

from typing import Any, get_args

from edgebasin.model.problem import Aggregate
from edgebasin.model.schema import AMOUNT, ENDS, LINK, NAME, NODE, POSITIVE
from edgebasin.parsing import limits
from edgebasin.parsing.field_types import (
    Boolean,
    Choice,
    Field,
    FieldType,
    Integer,
    ListOf,
    MapOf,
    Number,
    NumberRange,
    OneOf,
    Scalar,
    Schema,
    Struct,
    Text,
)
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.values import Place

VERSION = 1
DEFAULT_DEMAND = 50.0
DEFAULT_THROUGHPUT = 50.0


class Version(Integer):
    def convert(self, value: Any, place: Place, problems: Problems) -> int:
        version = Integer(0, 10**9).convert(value, place, problems)
        if not self.least <= version <= self.most:
            raise ValueError(f"this Edgebasin reads version {self.most}, not {version}")
        return version


class _Word(FieldType):
    """One word of a command, exactly as written."""

    def convert(self, value: Any, place: Place, problems: Problems) -> str:
        return str(
            Scalar().convert(str(value) if isinstance(value, str) else value, place, problems)
        )

    def schema(self) -> Schema:
        return Scalar().schema()


PATH = Text("a file or a name", limits.MAX_TEXT)
SEED = Integer(0, 2**63 - 1)
DEGREE = Number(2, 100)
AGGREGATE = Choice(
    "aggregate",
    get_args(Aggregate),
    {"total": "sum", "summation": "sum", "average": "avg", "averaging": "avg", "mean": "avg"}
    | {"maximum": "max", "minimum": "min"},
)

NETWORK = OneOf(
    scalar=PATH,
    mapping=Struct(
        {
            "nodes": Field(
                ListOf(OneOf(scalar=NAME, mapping=NODE), limits.MAX_NODES),
                "The nodes; beside file, topohub or generator, changes to single nodes.",
            ),
            "links": Field(
                ListOf(OneOf(sequence=ENDS, mapping=LINK), limits.MAX_LINKS),
                "The links; beside file, topohub or generator, changes to single links.",
            ),
            "file": Field(PATH, "A network file, relative to this one."),
            "topohub": Field(NAME, "A TopoHub network, such as topozoo/Abilene."),
            "generator": Field(NAME, "A generator and its size, such as waxman:50 or grid:4x5."),
            "degree": Field(DEGREE, "The mean degree, for random, waxman and transit-stub."),
            "seed": Field(SEED, "Seeds the generator and the ranges."),
            "capacity": Field(NumberRange(AMOUNT), "Each cloudlet's MHz: a number or [low, high]."),
            "busy": Field(
                NumberRange(Number(0, 1)), "The share of each cloudlet that is taken already."
            ),
            "price": Field(NumberRange(AMOUNT), "Each link's price: a number or [low, high]."),
        },
        hints={"edges": "links", "switches": "nodes", "cloudlets": "nodes", "path": "file"},
    ),
)
FUNCTIONS = MapOf(
    Struct(
        {
            "demand": Field(AMOUNT, "The MHz that one instance takes."),
            "throughput": Field(POSITIVE, "The rate that one instance handles."),
            "program": Field(NAME, "Its program in the cloudlets' catalogue."),
            "options": Field(MapOf(Scalar(), limits.MAX_OPTIONS), "Handed to the program."),
        },
        hints={"cpu": "demand", "rate": "throughput", "command": "program"},
    ),
    limits.MAX_FUNCTIONS,
)
APPLICATION = Struct(
    {
        "name": Field(NAME, "A name of its own."),
        "destination": Field(NAME, "The node that receives the merged stream.", required=True),
        "sources": Field(
            MapOf(POSITIVE, limits.MAX_SOURCES, least=1), "Each source's rate.", required=True
        ),
        "chain": Field(
            OneOf(scalar=NAME, sequence=ListOf(NAME, limits.MAX_CHAIN)),
            "The functions that every stream passes, in order.",
        ),
        "aggregate": Field(AGGREGATE, "How the rates of merging streams combine."),
        "port": Field(Integer(1, 65535), "The sink's UDP port."),
    },
    hints={"sink": "destination", "functions": "chain", "sfc": "chain", "id": "name"},
)
PRICES = Struct(
    {
        "compute": Field(AMOUNT, "The price of one MHz."),
        "balance": Field(AMOUNT, "The weight of the load-balancing cost."),
    }
)
_PROGRAM = Struct(
    {
        "command": Field(
            OneOf(scalar=Text("a command", limits.MAX_TEXT), sequence=ListOf(_Word(), 1000, 1)),
            "The program and its arguments: a list, or one line to split as a shell would.",
            required=True,
        ),
        "directory": Field(PATH, "Where it runs, relative to this file."),
        "drops": Field(Boolean(), "It discards datagrams on purpose."),
    }
)
SCENARIO = Struct(
    {
        "version": Field(Version(VERSION, VERSION), "The version of this format."),
        "network": Field(NETWORK, "Nodes and links, a file, a TopoHub network or a generator."),
        "functions": Field(FUNCTIONS, "The kinds of VNF, by name."),
        "applications": Field(ListOf(APPLICATION, limits.MAX_APPLICATIONS), "What to provision."),
        "prices": Field(PRICES, "What computing and imbalance cost."),
        "catalogue": Field(
            MapOf(_PROGRAM, limits.MAX_FUNCTIONS), "Your own VNF programs, by name."
        ),
        "scale": Field(POSITIVE, "Packets a second for each unit of rate, in the emulation."),
        "$schema": Field(PATH, "The JSON Schema, for editors."),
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
