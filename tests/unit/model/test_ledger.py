"""The ledger of load, against sums that are made afresh."""

import math
import random
from types import SimpleNamespace

import pytest

from edgebasin.model.ledger import Ledger
from edgebasin.model.problem import Link, Network, Node

NETWORK = Network(
    (Node("a", 100.0, 0.1), Node("b", 1e6), Node("c", 0.3, 0.1)),
    (Link(("a", "b"), capacity=50.0, used=(0.7, 0.0)), Link(("b", "c"))),
)


def taking(load=(), link_load=()):
    return SimpleNamespace(load=dict(load), link_load=dict(link_load), resources={})


def summed(parts):
    keys = {key for part in parts for key in part}
    return {key: math.fsum(part.get(key, 0.0) for part in parts) for key in keys}


@pytest.mark.parametrize("seed", range(5))
def test_arrivals_and_departures_leave_no_rounding_behind(seed):
    rng, ledger, running = random.Random(seed), Ledger(), []

    def amounts(keys):
        return {key: 10 ** rng.uniform(-9, 9) for key in rng.sample(list(keys), 2)}

    for _ in range(300):
        if rng.random() < len(running) / 20:
            ledger = ledger.minus(running.pop(rng.randrange(len(running))))
        else:
            running.append(taking(amounts(NETWORK.by_id), amounts(NETWORK.directions)))
            ledger = ledger.plus(running[-1])
        assert dict(ledger.load) == summed([each.load for each in running])
        assert dict(ledger.link_load) == summed([each.link_load for each in running])
        assert all(node.used <= node.capacity for node in ledger.on(NETWORK).nodes)
    assert ledger == Ledger().plus(*running)
    assert ledger.minus(*running) == Ledger()
    assert ledger.minus(*running).on(NETWORK) == NETWORK


def test_a_change_leaves_the_ledger_that_it_was_made_from_as_it_was():
    first = taking({"a": 1.0}, {("a", "b"): 2.0})
    ledger = Ledger().plus(first, None)
    assert ledger.plus(first).load["a"] == 2
    assert ledger.minus(first).load["a"] == 0
    assert (ledger.load, ledger.link_load) == (first.load, first.link_load)


def test_there_is_room_up_to_what_others_and_the_ledger_have_left():
    ledger = Ledger().plus(taking({"a": 60.0, "gone": 5.0}, {("a", "b"): 40.0}))
    assert ledger.on(NETWORK).by_id["a"].used == 60.1
    assert [link.used for link in ledger.on(NETWORK).links] == [(40.7, 0.0), None]
    assert ledger.has_room(taking({"a": 39.9}, {("a", "b"): 9.3, ("b", "a"): 50.0}), NETWORK)
    assert not ledger.has_room(taking({"a": 40.0}), NETWORK)
    assert not ledger.has_room(taking(link_load={("a", "b"): 9.4}), NETWORK)
