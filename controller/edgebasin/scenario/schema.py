"""The scenario file's own keys, around the model's, for both the loader and the JSON Schema."""

import copy
import re
from typing import Any

from edgebasin.model.problem import Program, Recording
from edgebasin.model.schema import APPLICATION, ENDS, FUNCTIONS, LINK, NODE, PRICES
from edgebasin.networks import read_options
from edgebasin.networks.read_options import RESOURCE_PREFIX, Attribute
from edgebasin.parsing import limits
from edgebasin.parsing.field_types import (
    Field,
    FieldType,
    ListOf,
    MapOf,
    OneOf,
    Reworded,
    Schema,
    Struct,
    expected,
    given,
)
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.scalar_types import (
    AMOUNT,
    NAME,
    POSITIVE,
    Boolean,
    Choice,
    Integer,
    Number,
    NumberRange,
    Scalar,
    Text,
    Version,
)
from edgebasin.parsing.values import Place, PlainScalar
from edgebasin.support.text import keyword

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


class _Codes(FieldType):
    """One number or word, or a list of them."""

    _LIST = ListOf(Scalar(), 100)

    def convert(self, value: Any, place: Place, problems: Problems) -> tuple[Any, ...]:
        if not isinstance(value, list):
            return (Scalar().convert(value, place, problems),)
        return tuple(
            each for each in self._LIST.convert(value, place, problems) if each is not None
        )

    def write(self, value: Any) -> Any:
        return list(value)

    def schema(self) -> Schema:
        return {"anyOf": [Scalar().schema(), self._LIST.schema()]}


class _Column(FieldType):
    """A column's name, or, without quotes, its number."""

    _NUMBER = Integer(1, 100_000)

    def convert(self, value: Any, place: Place, problems: Problems) -> str | int:
        is_number = isinstance(value, int | PlainScalar) and str(value).lstrip("-").isdecimal()
        return (self._NUMBER if is_number else NAME).convert(value, place, problems)

    def schema(self) -> Schema:
        return {"anyOf": [{"type": "string"}, self._NUMBER.schema()]}


class _Attribute(FieldType):
    """One of a file's attributes: `cpu`, `cpu*1000`, `delay/1000`, `none`, or a mapping."""

    _FACTOR = Number(1e-12)
    _FULL = Struct(
        {
            "name": Field(NAME, "The attribute, as the file names it.", required=True),
            "factor": Field(_FACTOR, "What to multiply it by, for its unit."),
        },
        hints={"from": "name", "attribute": "name", "scale": "factor", "unit": "factor"},
    )

    def convert(self, value: Any, place: Place, problems: Problems) -> tuple[str | None, float]:
        if isinstance(value, dict):
            fields = self._FULL.convert(value, place, problems)
            return fields.get("name"), fields.get("factor") or 1.0
        text = NAME.convert(value, place, problems)
        if scaled := re.fullmatch(r"(.+?) *([*/]) *([-+.\d][-+.,_\deE]*)", text):
            number = self._FACTOR.convert(scaled[3], place, problems)
            return scaled[1], number if scaled[2] == "*" else 1 / number
        return None if text.lower() == "none" else text, 1.0

    def schema(self) -> Schema:
        return {"anyOf": [NAME.schema(), self._FULL.schema()]}


class _Attributes(FieldType):
    """Which of a file's attributes is each of ours."""

    _RESOURCE = f"^{re.escape(RESOURCE_PREFIX)}."
    _RESOURCES = MapOf(NAME, _Attribute(), limits.MAX_RESOURCES)
    _KEYS = Struct(
        {
            target: Field(_Attribute(), f"The attribute that is each {owner} {target}.")
            for owner, targets in (
                ("node's", read_options.NODE_TARGETS),
                ("link's", read_options.LINK_TARGETS),
                ("table row's", read_options.COLUMN_TARGETS),
            )
            for target in targets
        },
        hints={"longitude": "x", "latitude": "y", "latency": "delay", "node_capacity": "capacity"}
        | {name: RESOURCE_PREFIX + name for name in ("memory", "gpu")}
        | {"resources": RESOURCE_PREFIX + "NAME"},
    )

    def convert(self, value: Any, place: Place, problems: Problems) -> tuple[Attribute, ...]:
        found = {}
        if isinstance(value, dict):
            resources = {key: value[key] for key in value if re.match(self._RESOURCE, str(key))}
            found = given(self._RESOURCES.convert(resources, place, problems))
            value = copy.copy(value)  # which keeps what the parser has noted on it
            for key in resources:
                del value[key]
        found |= given(self._KEYS.convert(value, place, problems))
        if ("x" in found) != ("y" in found):
            raise ValueError("map both x and y, or neither")
        return tuple(Attribute(target, *source) for target, source in found.items())

    def schema(self) -> Schema:
        return self._KEYS.schema() | {"patternProperties": {self._RESOURCE: _Attribute().schema()}}


READ_FIELDS = {
    "format": Field(
        Choice("format", read_options.FORMATS, {"csv": "edgelist", "sparse6": "graph6"}),
        "The file's format, where its content leaves that open.",
    ),
    "attributes": Field(_Attributes(), "Which of the file's attributes is each of ours."),
    "neighbours": Field(Integer(1, 20), "Link each site to so many of the nearest."),
    "coordinates": Field(
        Choice("unit", read_options.COORDINATES, read_options.UNIT_SPELLINGS),
        "The unit of the nodes' positions. By default degrees if all could be, else kilometres.",
    ),
}
DELAY = _Delay(AMOUNT)
PATH = Text("a file or a name", limits.MAX_TEXT)
SEED = Integer(0, 2**63 - 1)
DEGREE = Number(2, 100)
_NODES = ListOf(OneOf(scalar=NAME, mapping=NODE), limits.MAX_NODES)
_LINKS = ListOf(OneOf(sequence=ENDS, mapping=LINK), limits.MAX_LINKS)
_ADDED = Struct(
    {"nodes": Field(_NODES, "New nodes."), "links": Field(_LINKS, "New links.")},
    hints={"edges": "links"},
)

NETWORK = OneOf(
    scalar=PATH,
    mapping=Struct(
        {
            "nodes": Field(
                _NODES,
                "The nodes; beside file, topohub or generator, changes to single nodes.",
            ),
            "links": Field(
                _LINKS,
                "The links; beside file, topohub or generator, changes to single links.",
            ),
            "add": Field(_ADDED, "Nodes and links to add, such as a cloud beside a file's sites."),
            "file": Field(PATH, "A network file, relative to this one."),
            "topohub": Field(NAME, "A TopoHub network, such as topozoo/Abilene."),
            "generator": Field(NAME, "A generator and its size, such as waxman:50 or grid:4x5."),
            **READ_FIELDS,
            "degree": Field(
                DEGREE, "The mean degree, for random, waxman and transit-stub; 3.5 by default."
            ),
            "seed": Field(SEED, "Seeds the generator and the ranges; 0 by default."),
            "capacity": Field(NumberRange(AMOUNT), "Each cloudlet's MHz: a number or [low, high]."),
            "busy": Field(
                NumberRange(Number(0, 1)), "The share of each cloudlet that is taken already."
            ),
            "price": Field(NumberRange(AMOUNT), "Each link's price: a number or [low, high]."),
            "delay": Field(DELAY, "Each link's ms: a number, [low, high], or 'distance'."),
            "link_capacity": Field(
                NumberRange(AMOUNT), "Each link's capacity: a number or [low, high]."
            ),
            "compute_price": Field(
                NumberRange(AMOUNT), "Each node's price of one MHz: a number or [low, high]."
            ),
        },
        hints={"edges": "links", "switches": "nodes", "cloudlets": "nodes", "path": "file"}
        | {"map": "attributes", "mapping": "attributes", "nearest": "neighbours"}
        | {"unit": "coordinates", "units": "coordinates"},
    ),
)
_PROGRAM = Struct(
    {
        "command": Field(
            OneOf(scalar=Text("a command", limits.MAX_TEXT), sequence=ListOf(_Word(), 1000, 1)),
            "The program and its arguments: a list, or one line to split as a shell would.",
        ),
        "image": Field(
            PATH, "A container's image: a file from `docker save`, an OCI folder or a name."
        ),
        "directory": Field(
            PATH,
            "Where it runs, or where its image's path starts; by default this file's folder.",
            always_written=True,
        ),
        "drops": Field(Boolean(), "It discards datagrams on purpose.", always_written=True),
        "inline": Field(Boolean(), "It passes frames between the interfaces left and right."),
    },
    Program,
    hints=dict.fromkeys(("container", "docker"), "image") | {"entrypoint": "command"},
)
CATALOGUE = MapOf(NAME, _PROGRAM, limits.MAX_FUNCTIONS)
_RECORDING = Struct(
    {
        "file": Field(PATH, "A CSV file, relative to this one.", required=True),
        "column": Field(_Column(), "Its name in the header, or its number from 1."),
        "missing": Field(_Codes(), "What stands for no reading, such as -200 or [-999, ERR]."),
    },
    Recording,
    hints={"path": "file", "csv": "file"}
    | dict.fromkeys(("na", "na_values", "nodata", "fill_value", "missing_values"), "missing"),
)
REPLAY = MapOf(
    NAME,
    MapOf(NAME, OneOf(scalar=PATH, mapping=_RECORDING), limits.MAX_SOURCES),
    limits.MAX_APPLICATIONS,
)


class _Rates(OneOf):
    """Steps, or a file of them. The model holds either."""

    STEPS = ListOf(
        Reworded(ListOf(AMOUNT, 2, 2), "expected [SECOND, RATE], as in [[0, 4], [5, 16]]"),
        limits.MAX_READINGS,
        least=1,
    )

    def __init__(self) -> None:
        super().__init__(scalar=PATH, sequence=self.STEPS, mapping=_RECORDING)

    def convert(self, value: Any, place: Place, problems: Problems) -> Any:
        keys = value if isinstance(value, dict) else [value] * (not isinstance(value, list))
        if any(re.fullmatch(r"[\d.]+", str(key)) for key in keys):
            raise ValueError("expected steps such as [[0, 4], [5, 16]], or the name of a CSV file")
        return super().convert(value, place, problems)

    def write(self, value: Any) -> Any:
        if isinstance(value, Recording):
            return _RECORDING.write(value)
        return [list(map(AMOUNT.write, step)) for step in value]


TRAFFIC = MapOf(NAME, MapOf(NAME, _Rates(), limits.MAX_SOURCES), limits.MAX_APPLICATIONS)
SCENARIO = Struct(
    {
        "version": Field(Version(VERSION, VERSION), "The version of this format."),
        "network": Field(NETWORK, "Nodes and links, a file, a TopoHub network or a generator."),
        "functions": Field(FUNCTIONS, "The kinds of VNF, by name."),
        "applications": Field(
            OneOf(scalar=PATH, sequence=ListOf(APPLICATION, limits.MAX_APPLICATIONS)),
            "What to provision: a list, or a CSV file with a column for each key.",
        ),
        "prices": Field(PRICES, "What computing and imbalance cost."),
        "catalogue": Field(CATALOGUE, "Your own VNF programs, by name."),
        "scale": Field(POSITIVE, "Packets a second for each unit of rate, in the emulation."),
        "replay": Field(REPLAY, "What emulated sources send, by application and source."),
        "traffic": Field(
            TRAFFIC, "The rates that emulated sources really send, by application and source."
        ),
        "$schema": Field(PATH, "The JSON Schema, for editors."),
    },
    hints={"apps": "applications", "vnfs": "functions", "topology": "network"}
    | dict.fromkeys(("readings", "traces", "recordings"), "replay"),
    homes=dict.fromkeys(("nodes", "links"), "network"),
)


def json_schema() -> Schema:
    """The clean form of a scenario, for editors. The loader accepts more spellings."""
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"Edgebasin scenario, version {VERSION}",
        **SCENARIO.schema(),
    }
