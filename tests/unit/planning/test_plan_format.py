import json
import random

import pytest

from edgebasin import EdgebasinError, plan, plan_from_json, plan_to_json, validate
from tests.unit.planning.instances import awkward_scenario


def test_version_1_is_read_and_written_as_stored(gauges, stored):
    read = plan_from_json(stored)
    validate(gauges, read)
    assert read.slices[0].steps[1].functions == ("filter", "codec")
    stored["slices"][0]["delay"], stored["admission_bound"] = 0, None  # keys that came later
    assert plan_to_json(gauges, read) == stored


def test_every_plan_survives_json():
    for seed in range(30):
        scenario = awkward_scenario(seed, applications=2)
        made = plan(scenario)
        text = json.dumps(plan_to_json(scenario, made), allow_nan=False)
        assert plan_from_json(json.loads(text)) == made


def test_optional_keys_may_be_left_out_and_unknown_ones_added():
    steps = [{"id": 0.0, "node": 7, "colour": "red"}]
    cost = {"compute": 0, "transfer": 0, "balance": 0}
    read = plan_from_json({"cost": cost, "slices": [{"application": "x", "steps": steps}]})
    [step] = read.slices[0].steps
    assert (step.id, step.node, step.parent, step.functions) == (0, "7", None, ())


def change(data, path, value):
    *parents, last = path
    for key in parents:
        data = data[key]
    data[last] = value


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["version"], 2, "version: this release reads plans of version 1, not 2"),
        (["slices"], {}, "slices: expected a list, found an object"),
        (["cost", "total"], 1, "cost.total: the parts add up to 94.57864376, not 1"),
        (["cost", "compute"], 10**400, "cost.compute: expected a finite number"),
        (["rejected", 0], {}, "rejected[0].application: missing"),
        (
            ["slices", 0, "steps", 1, "id"],
            True,
            "slices[0].steps[1].id: expected a whole number, found true or false",
        ),
    ],
)
def test_a_fault_is_named_with_its_place(stored, path, value, message):
    change(stored, path, value)
    with pytest.raises(EdgebasinError) as raised:
        plan_from_json(stored)
    assert str(raised.value) == message


def paths(value, path=()):
    keys = range(len(value)) if isinstance(value, list) else value
    for key in keys if isinstance(value, list | dict) else ():
        yield (*path, key)
        yield from paths(value[key], (*path, key))


def test_a_damaged_plan_is_refused_or_still_means_the_same(gauges, stored):
    rng, refused, cost = random.Random(0), 0, plan_from_json(stored).cost
    values = [None, True, -1, 0, 1, 2.5, float("nan"), "", "mill", [], [[]], ["codec"], {}]
    for _ in range(1000):
        damaged = json.loads(json.dumps(stored))
        change(damaged, rng.choice(list(paths(damaged))), rng.choice(values))
        try:
            read = plan_from_json(damaged)
            validate(gauges, read)
        except EdgebasinError:
            refused += 1
        else:
            assert read.cost == cost
    assert refused > 500
