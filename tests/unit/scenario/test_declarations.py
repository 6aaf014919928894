"""A key is declared once; reading, writing, the schema and the checks in code follow."""

import random
from dataclasses import dataclass, field, replace

import jsonschema
import pytest

from edgebasin.api.contract import bodies, openapi
from edgebasin.model import schema
from edgebasin.model.problem import Application, Link, Network, Node, Scenario
from edgebasin.model.scenario_validation import check_scenario
from edgebasin.parsing.field_types import Field, ListOf, MapOf, Struct
from edgebasin.parsing.json_types import JsonList, JsonObject, JsonValue
from edgebasin.parsing.scalar_types import NAME, POSITIVE, Boolean, Integer, Number
from edgebasin.scenario import writing
from edgebasin.support.errors import InputError


@dataclass(frozen=True)
class Queue:
    size: int


@dataclass(frozen=True)
class RichLink(Link):
    loss: float = 0.0
    wireless: bool = False
    queues: tuple = ()
    shares: dict = field(default_factory=dict)
    jitter: float | None = None


QUEUE = Struct({"size": Field(Integer(1, 9), required=True)}, Queue)
RICH_LINK = Struct(
    {
        **schema.LINK.fields,
        "loss": Field(Number(0, 1)),
        "wireless": Field(Boolean()),
        "queues": Field(ListOf(QUEUE, 4)),
        "shares": Field(MapOf(NAME, POSITIVE, 4)),
        "jitter": Field(Number(-1, 1)),
    },
    RichLink,
)
PLAIN = RichLink(("a", "b"))
NODES = (Node("a"), Node("b"))


def test_new_keys_are_read_written_and_described(monkeypatch):
    data = {"ends": ["a", "b"], "price": 1, "loss": 0.5, "queues": [{"size": 2}], "jitter": 0}
    link = RICH_LINK.parse(data)
    assert link == RichLink(("a", "b"), 1, loss=0.5, queues=(Queue(2),), jitter=0)
    monkeypatch.setattr(writing, "LINK", RICH_LINK)
    written = writing.network_to_json(Network(NODES, (link, PLAIN)))
    assert written["links"] == [data, {"ends": ["a", "b"], "price": 0.2}]
    validator = jsonschema.Draft202012Validator(RICH_LINK.schema())
    assert validator.is_valid(data)
    assert not validator.is_valid(data | {"loss": 2})
    with pytest.raises(InputError, match="loss: must be at most 1, not 2"):
        RICH_LINK.parse(data | {"loss": 2})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"loss": 2}, "its loss must be a number from 0 to 1, not 2"),
        ({"loss": None}, "its loss must be a number from 0 to 1, not None"),
        ({"wireless": "no"}, "its wireless must be True or False, not 'no'"),
        ({"queues": 3}, "its queues must be a sequence, not 3"),
        (
            {"queues": (Queue(0),)},
            "its queues[0]['size'] must be a whole number from 1 to 9, not 0",
        ),
        ({"shares": []}, "its shares must be a mapping, not []"),
        ({"shares": {"x": 0}}, "its shares['x'] must be a number above 0, up to 1e+30, not 0"),
    ],
)
def test_new_keys_are_checked_in_code(monkeypatch, change, message):
    monkeypatch.setattr(schema, "LINK", RICH_LINK)
    check_scenario(Scenario(Network(NODES, (PLAIN,))))
    with pytest.raises(InputError) as caught:
        check_scenario(Scenario(Network(NODES, (PLAIN, replace(PLAIN, **change)))))
    assert str(caught.value) == f"link 'a'-'b': {message}"


def test_the_bulk_check_agrees_with_checking_each():
    rng, seen = random.Random(0), set()
    values = [0, 0.5, 1, 1, -1, 2, None, "1", float("nan"), float("inf"), 10**400]
    for _ in range(1000):
        key = rng.choice(["price", "loss", "jitter", "wireless"])
        links = [replace(PLAIN, **{key: rng.choice(values)}) for _ in range(3)]
        sound = not any(list(RICH_LINK.violations(link)) for link in links)
        assert RICH_LINK.accepts_all(links) == sound, links
        seen.add(sound)
    assert seen == {True, False}


def test_an_attribute_without_a_declaration_is_refused():
    with pytest.raises(TypeError, match=r"RichLink and its Struct differ in .*'loss'"):
        Struct(schema.LINK.fields, RichLink)


def test_a_batch_is_read_as_the_openapi_document_describes_it():
    entry = {"name": "x", "destination": "a", "sources": {"b": 1}}
    assert bodies.batch({"applications": [entry]}) == ({}, [Application("x", "a", {"b": 1})])
    described = openapi.document([])["components"]["schemas"]["Batch"]
    assert described["additionalProperties"] is False
    reference = described["properties"]["applications"]["items"]
    assert reference == {"$ref": "#/components/schemas/Application"}
    with pytest.raises(InputError) as caught:
        bodies.batch({"function": {}, "applications": [entry | {"name": None}]})
    assert str(caught.value).splitlines() == [
        "function: unknown key 'function'; did you mean 'functions'?",
        "applications[0].name: is missing",
    ]


def test_strict_json_types_describe_what_they_read():
    declared = JsonObject({"ids": Field(JsonList(JsonValue(int)), required=True)})
    validator = jsonschema.Draft202012Validator(declared.schema())
    assert validator.is_valid({"ids": [1], "other": 0})
    assert declared.parse({"ids": [1], "other": 0}) == {"ids": (1,)}
    assert not validator.is_valid({"ids": ["1"]})
    with pytest.raises(InputError, match=r"ids\[0\]: expected a whole number, found text"):
        declared.parse({"ids": ["1"]})
