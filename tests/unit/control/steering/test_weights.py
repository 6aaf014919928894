"""Sensors and a sink that know nothing of Edgebasin, with planned slices' real programs between."""

import json
import random
import statistics
from dataclasses import replace

import pytest

from edgebasin.cloudlet.programs import plain
from edgebasin.cloudlet.protocol.orders import parse_order
from edgebasin.cloudlet.stages.launchers import built_in_program
from edgebasin.control.discovery.view import View
from edgebasin.control.steering.deployment import Endpoints, deploy
from edgebasin.control.steering.weights import weigh
from edgebasin.model.plans import Slice, Step
from edgebasin.model.problem import Function
from tests.scenarios import app, scenario
from tests.unit.cloudlet.test_shaping import through
from tests.unit.fabric import discovered

FUNCTIONS = {
    "tally": Function(1, 100, "counter", {"every": 1e9}),
    "sane": Function(1, 100, "filter", {"min": -1e6}),
    "half": Function(1, 100, ratio=0.5),
    "more": Function(1, 100, ratio=2, delay=3),
    "double": Function(1, 100, "own"),
}
TRUTH = {"avg": statistics.fmean, "max": max, "min": min}
SECONDS = 12


def value_of(datagram):
    """As strict as a user's program may be."""
    assert datagram.rstrip() + b"\n" == datagram
    content = json.loads(datagram)
    return content["value"] if isinstance(content, dict) else content


def random_slice(rng):
    """A random tree, on which each branch runs the chain's functions where it likes."""
    chain = rng.choices(list(FUNCTIONS), k=rng.randrange(4))
    steps, links = [], []

    def grow(parent, left, depth):
        number = len(steps)
        is_leaf = depth == 0 or (number and rng.random() < 0.2)
        below = 0 if is_leaf else left if number == 0 else rng.randint(0, left)
        is_source = is_leaf or (not below and number and rng.random() < 0.5)
        steps.append(Step(number, f"n{number}", parent, tuple(chain[below:left]), bool(is_source)))
        links.extend([f"n{number}-n{parent}"] * (parent is not None))
        for _ in range(0 if is_leaf else rng.randint(1, 3)):
            grow(number, below, depth - 1)

    grow(None, len(chain), 3)
    rates = {step.node: rng.choice([0.5, 1, 2]) for step in steps if step.source}
    application = app("one", "n0", rates, " ".join(chain), rng.choice(["avg", "avg", "max", "min"]))
    topology = discovered((made := scenario(" ".join(links), functions=FUNCTIONS)).network)
    if rng.random() < 0.3:  # the last streams meet at a sink that has no agent
        topology.lose_cloudlet(topology.home(made.network.dpids["n0"]), "")
    known = {"generation": 1, "algorithm": "", "scale": 10, "planned_cost": 0, "free_port": len}
    planned = Slice("one", tuple(steps))
    return weigh(deploy(made, application, planned, View(topology), Endpoints(), **known))


def doubled(order, datagram):
    """A user's program, with what the relay does around it."""
    datagram, weight = plain.split_weight(datagram) if order.weighs else (datagram, 1)
    return plain.weighted(b"%r\n" % (2 * value_of(datagram)), weight)


def output(deployment, step, sent):
    children = (each for each in deployment.steps if each.parent == step.id)
    streams = [sent.get(step.node, []), *(output(deployment, each, sent) for each in children)]
    stream = sorted((each for part in streams for each in part), key=lambda each: each[0])
    for place in deployment.stages_by_step[step.id]:
        order = parse_order(json.loads(json.dumps(deployment.stages[place].order("one").to_json())))
        if order.program == "own":
            stream = [(time, doubled(order, datagram)) for time, datagram in stream]
        elif callable(program := built_in_program(order)):
            stream = [(time, program(datagram)) for time, datagram in stream]
        else:
            stream = through(program, stream)
    return stream


@pytest.mark.parametrize("seed", range(60))
def test_each_reading_weighs_the_same_on_any_tree_and_through_any_chain(seed):
    rng = random.Random(seed)
    deployment = random_slice(rng)
    application, sent, values = deployment.application, {}, []
    form = rng.choice([b"%r\n", b'{"value": %r, "unit": "C"}\n'])
    keeps_pace = rng.random() < 0.5
    for source, rate in application.sources.items():
        count = round(10 * SECONDS * rate * (1 if keeps_pace else rng.uniform(0.3, 1)))
        level = rng.choice([10, 10, 50, 90])
        values += (own := [level + rng.uniform(-5, 5) for _ in range(count)])
        times = ((n + rng.random()) * SECONDS / count for n in range(count))
        sent[source] = [(time, form % value) for time, value in zip(times, own, strict=True)]
    got = [value_of(datagram) for _, datagram in output(deployment, deployment.steps[0], sent)]
    truth, factor = TRUTH[application.aggregate], 2 ** application.chain.count("double")
    # Only the last batch of a stream may be short, and a later function may repeat it.
    error = 80 * 2 ** application.chain.count("more") / len(got)
    error = error if application.aggregate == "avg" else 1e-9
    assert truth(got) / factor == pytest.approx(truth(values), abs=error)
    if keeps_pace and deployment.carried[0] == deployment.rates[0]:
        assert len(got) == pytest.approx(10 * SECONDS * deployment.rates[0], rel=0.05, abs=4)


def test_a_sum_keeps_its_orders_and_a_deadline_shortens_the_hold():
    deployment = next(
        d for seed in range(9) if len((d := random_slice(random.Random(seed))).stages) > 3
    )
    summed = replace(deployment, application=replace(deployment.application, aggregate="sum"))
    assert weigh(summed) is summed
    hurried = replace(deployment, application=replace(deployment.application, deadline=400))
    holds = [
        {s.options.get("hold") for s in weigh(d).stages} - {None} for d in (deployment, hurried)
    ]
    assert (max(holds[0]), min(holds[1])) == (1, 0.4)
