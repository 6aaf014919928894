"""The scenario file's own keys, around the model's, for both the loader and the JSON Schema."""

from typing import Any

from edgebasin.model.problem import Program
from edgebasin.model.schema import APPLICATION, ENDS, FUNCTIONS, LINK, NODE, PRICES
from edgebasin.parsing import limits
from edgebasin.parsing.field_types import (
    Field,
    FieldType,
    ListOf,
    MapOf,
    OneOf,
    Schema,
    Struct,
    expected,
)
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.scalar_types import (
    AMOUNT,
    NAME,
    POSITIVE,
    Boolean,
    Integer,
    Number,
    NumberRange,
    Scalar,
    Text,
    Version,
)
from edgebasin.parsing.text import keyword
from edgebasin.parsing.values import Place

VERSION = 1


class _Word(FieldType):
    """One word of a command, exactly as written."""

    def convert(self, value: Any, place: Place, problems: Problems) -> str:
        return str(
            Scalar().convert(str(value) if isinstance(value, str) else value, place, problems)
        )

    def schema(self) -> Schema:
        return Scalar().schema()


class _Delay(NumberRange):
    """Milliseconds, or the word `distance`."""

    def convert(self, value: Any, place: Place, problems: Problems) -> Any:
        if isinstance(value, str) and value.strip().isalpha():
            if keyword(value) != "distance":
                raise expected("a number, a range or 'distance'", value)
            return "distance"
        return super().convert(value, place, problems)

    def schema(self) -> Schema:
        return {"anyOf": [*super().schema()["anyOf"], {"const": "distance"}]}


DELAY = _Delay(AMOUNT)
PATH = Text("a file or a name", limits.MAX_TEXT)
SEED = Integer(0, 2**63 - 1)
DEGREE = Number(2, 100)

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
            "delay": Field(DELAY, "Each link's ms: a number, [low, high], or 'distance'."),
            "link_capacity": Field(
                NumberRange(AMOUNT), "Each link's capacity: a number or [low, high]."
            ),
        },
        hints={"edges": "links", "switches": "nodes", "cloudlets": "nodes", "path": "file"},
    ),
)
_PROGRAM = Struct(
    {
        "command": Field(
            OneOf(scalar=Text("a command", limits.MAX_TEXT), sequence=ListOf(_Word(), 1000, 1)),
            "The program and its arguments: a list, or one line to split as a shell would.",
            required=True,
        ),
        "directory": Field(PATH, "Where it runs, relative to this file.", always_written=True),
        "drops": Field(Boolean(), "It discards datagrams on purpose.", always_written=True),
        "inline": Field(Boolean(), "It passes frames between the interfaces left and right."),
    },
    Program,
)
CATALOGUE = MapOf(NAME, _PROGRAM, limits.MAX_FUNCTIONS)
SCENARIO = Struct(
    {
        "version": Field(Version(VERSION, VERSION), "The version of this format."),
        "network": Field(NETWORK, "Nodes and links, a file, a TopoHub network or a generator."),
        "functions": Field(FUNCTIONS, "The kinds of VNF, by name."),
        "applications": Field(ListOf(APPLICATION, limits.MAX_APPLICATIONS), "What to provision."),
        "prices": Field(PRICES, "What computing and imbalance cost."),
        "catalogue": Field(CATALOGUE, "Your own VNF programs, by name."),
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
