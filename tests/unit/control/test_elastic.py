"""Slices that follow their traffic, on the simulated controller."""

import random
from dataclasses import replace

import pytest

from edgebasin.api.contract.applications import as_requested
from edgebasin.api.live import metrics, slice_views
from edgebasin.cli.status_text import describe_application, describe_applications
from edgebasin.control.steering.policing import meters
from edgebasin.model.problem import Function, Network
from edgebasin.scenario.applications import parse_application
from edgebasin.support.errors import InputError
from edgebasin.support.timers import Timers
from tests.scenarios import app, scenario
from tests.unit.control.test_timelines import Controlled
from tests.unit.simulation import STEP, Switch

HOLD_OFF = Timers().shrink_after
FUNCTIONS = {"f": Function(100, 10), "g": Function(10, 10, resources={"gpu": 1})}
ONE = replace(app("one", "c", {"a": 10}, "f"), elastic=4.0)
OTHER = app("other", "c", {"d": 20}, "f")


class Sending(Controlled):
    """Its sources' packets reach their meters: evenly, or at random if it has a `draw`."""

    def __init__(self, *arguments, **settings):
        self.rates, self.draw, self._owed = {}, None, {}
        super().__init__(*arguments, **settings)

    def send(self, **rates):
        self.rates |= rates
        return self

    def run(self, seconds=60, until=None):
        def step():
            self._send()
            return until and until()

        if until:
            return super().run(seconds, step)
        end = self.now + seconds - STEP / 2
        return super().run(seconds + 1, lambda: step() or self.now > end)

    def _send(self):
        lifecycle = self.core.manager.lifecycles.get("one")
        if not (lifecycle and (serving := lifecycle.serving)):
            return
        for node in self.rates.keys() & serving.application.sources.keys():
            owed = self._owed.get(node, 0) + self.rates[node] * serving.scale * STEP
            while owed > 0:
                owed -= self.draw.expovariate(1) if self.draw else 1
                self.switches[self.dpids[node]].offered[meters(serving)[node].id] += 1
            self._owed[node] = owed

    @property
    def detail(self):
        return slice_views.detail(self.core, "one")

    @property
    def instances(self):
        return sum(stage.instances for stage in self.slice("one").serving.stages)

    def until(self, instances, within):
        return self.run(
            within, lambda: self.instances == instances and self.slice("one").may_resize
        )

    def said(self, words):
        return [line for line in self.log if words in line]


@pytest.fixture
def sending(tmp_path):
    def make(*applications, links="a-b b-c d-b", room=None, limit=None, **settings):
        stated = scenario(links, *applications, functions=FUNCTIONS)
        nodes = (
            replace(n, capacity=(room or {"b": 1000}).get(n.id, 0), resources={"gpu": 3})
            for n in stated.network.nodes
        )
        limited = (replace(link, capacity=limit) for link in stated.network.links)
        stated = replace(stated, network=Network(tuple(nodes), tuple(limited)))
        return Sending(stated, tmp_path, **settings).settle().send(a=10).run(3)

    return make


@pytest.mark.parametrize("seed", [None, 1, 2])
def test_it_grows_at_once_and_shrinks_after_the_hold_off_without_flapping(sending, seed):
    running = sending(ONE)
    running.draw = seed and random.Random(seed)
    meter = meters(running.run(30).slice("one").serving)["a"]
    assert len(running.detail["generations"]) == 1
    assert 400 < meter.rate <= 442
    running.send(a=40).until(4, within=1.5).run(30)
    assert running.core.manager.load().load == {"b": 400}
    assert meters(running.slice("one").serving)["a"] == meter
    assert running.send(a=9).run(HOLD_OFF).instances == 4
    running.until(1, within=2).run(30)
    assert running.core.manager.load().load == {"b": 100}
    assert len(running.said("is growing")) <= 2 and len(running.said("is shrinking")) == 1
    assert running.states == {"one": "active"} and not running.said("degraded")


def test_users_see_both_rates_and_sending_the_answer_back_changes_nothing(sending):
    running = sending(ONE).send(a=40).until(4, within=2)
    detail = running.detail
    assert (detail["sources"], detail["followed"]) == ({"a": 10}, {"a": 40})
    assert [each["instances"] for each in detail["generations"]] == [{"f": 1}, {"f": 4}]
    assert "follows a rate of 40.00, of 10.00 declared" in describe_applications([detail])
    assert ["a", "10.00", "40.00"] in [
        x.split()[:3] for x in describe_application(detail).splitlines()
    ]
    sample, labels = metrics.registry(running.core).get_sample_value, {"application": "one"}
    for kind, rate in (("declared", 10), ("followed", 40)):
        assert sample(f"edgebasin_source_{kind}_rate", labels | {"source": "a"}) == rate
    (again,) = as_requested([detail], lambda: running.core.registry.requests)
    assert parse_application(again) == ONE


def test_a_slice_that_is_not_elastic_costs_no_reading(sending, monkeypatch):
    monkeypatch.delattr(Switch, "read_offered")
    running = sending(replace(ONE, elastic=1)).send(a=40).run(5)
    assert running.instances == 1 and "followed" not in running.detail


def test_its_largest_size_must_be_within_the_limits(sending):
    with pytest.raises(InputError, match="1000 processes of 'f' at 1000 times its rates"):
        sending().apply(replace(ONE, elastic=1000))


@pytest.mark.parametrize(
    ("limits", "chain"), [({"room": {"b": 500}}, "f"), ({"limit": 50}, "f"), ({}, "g")]
)
def test_without_room_it_grows_as_far_as_it_can_and_the_rest_later(sending, limits, chain):
    other = replace(OTHER, chain=(chain,), sources={"d": 20 if chain == "f" else 10})
    running = sending(replace(ONE, chain=(chain,), elastic=4 if limits else 3), other, **limits)
    neighbour, most = running.slice("other").serving, 30 if limits else 20
    running.send(a=40 if limits else 30).run(20)
    assert running.detail["followed"] == {"a": most}
    assert running.states == {"one": "degraded", "other": "active"}
    reason = f"source a sends more than {most}, and there is no room to grow"
    assert running.detail["reason"] == reason and len(running.said(reason)) == 1
    assert running.slice("other").serving is neighbour
    assert len(running.workers.jobs) < 8
    if "limit" in limits:  # nothing else would protect the link
        assert meters(running.slice("one").serving)["a"].rate <= 332
    running.core.delete("other")
    running.until(most // 10 + 1, within=2).run(1)
    assert running.states == {"one": "active"}


def test_it_is_active_again_once_the_source_fits(sending):
    running = sending(ONE, room={"b": 100}).send(a=40).run(2)
    assert running.states == {"one": "degraded"}
    assert running.send(a=10).run(HOLD_OFF + 2).states == {"one": "active"}
    assert len(running.detail["generations"]) == 1


def test_shrinking_makes_room_for_another(sending):
    running = sending(ONE, room={"b": 400}).send(a=40).until(4, within=2).apply(OTHER).run(2)
    assert running.states["other"] == "rejected"
    assert running.send(a=10).run(HOLD_OFF + 3).states == {"one": "active", "other": "active"}


@pytest.mark.parametrize("transparent", [False, True])
def test_only_a_slice_without_state_moves_in_order_to_grow(sending, transparent):
    one = replace(ONE, transparent=transparent)
    running = (
        sending(one, links="a-b b-c b-d:50", room={"b": 200, "d": 900}, algorithm="auto")
        .send(a=40)
        .run(3)
    )
    (stage,) = running.slice("one").serving.stages
    assert (stage.node, stage.instances) == (("b", 2) if transparent else ("d", 4))
    assert not running.said("lost its state")


def test_no_source_leaves_its_inline_instance(sending):
    running = sending(replace(ONE, sources={"a": 5, "d": 5}, transparent=True))

    def macs():
        stages = running.slice("one").serving.stages
        return {source: stage.mac_of(source) for stage in stages for source in stage.pins}

    before = macs()
    running.send(a=20, d=20).until(4, within=3)
    assert macs() == before
    running.send(a=5, d=5).until(1, within=2 * HOLD_OFF)
    assert macs() == before and not running.said("lost its state")


def test_tcp_that_a_queue_holds_back_gets_more_than_it_can_be_seen_to_send(sending):
    running = sending(replace(ONE, protocol="tcp", elastic=8))
    agent = running.hosts[running.dpids["b"] - 1].agent
    for _ in range(5):  # queues that come and go are no sign of that
        for queue in (10, 0):
            agent.status = {"queue": queue}
            assert running.run(0.5).instances == 1
    agent.status = {"queue": 10}
    running.until(4, within=1.5)
    agent.status = {"queue": 0}
    running.send(a=25).until(3, within=HOLD_OFF + 2)


def test_it_keeps_its_size_through_a_restart_a_repair_and_a_change(sending):
    running = sending(ONE, links="a-b b-c a-d:1 d-b:1").send(a=40).until(4, within=2).settle()
    generation = running.detail["generation"]
    assert running.restart(down=5).run(HOLD_OFF + 5).detail["generation"] == generation
    running.set_link("a", "b", up=False)
    running.run(3).apply(replace(ONE, chain=("f", "f"))).run(3)
    sizes = [each["instances"]["f"] for each in running.detail["generations"]]
    assert sizes == [4, 4, 8]
    running.apply(replace(ONE, chain=("f",) * 11)).run(1)  # which does not fit
    running.send(a=10).until(2, within=HOLD_OFF + 2).send(a=40).until(8, within=2)
    assert running.apply(replace(ONE, elastic=2)).run(2).detail["followed"] == {"a": 20}
    assert running.apply(replace(ONE, elastic=1)).run(2).instances == 1
    assert "followed" not in running.detail and running.states == {"one": "active"}


@pytest.mark.parametrize("scale", ["5", "20"])
def test_after_a_restart_at_another_scale_it_counts_packets_by_that_one(sending, scale):
    running = sending(ONE).send(a=20).run(2 * HOLD_OFF + 5).settle()
    running.settings["scale"] = scale
    running.restart().run(3 * HOLD_OFF + 5)
    assert running.slice("one").serving.scale == float(scale)
    assert 20 <= running.detail["followed"]["a"] < 25


def test_a_repair_comes_first_even_if_the_followed_rate_no_longer_fits(sending):
    running = sending(ONE, links="a-b b-c a-d:5 d-c:5", room={"b": 400, "d": 200})
    running.send(a=40).until(4, within=2).set_switch("b", on=False)
    running.until(2, within=20).run(2)
    assert "no room to grow" in running.detail["reason"]


def test_instances_that_will_not_start_leave_the_old_ones_serving(sending):
    running = sending(ONE)
    agent, old = running.hosts[running.dpids["b"] - 1].agent, running.slice("one").serving
    port = old.stages[0].port
    agent.status_of = lambda each: {"pids": [each]} if each == port else {"error": "no memory"}
    running.send(a=40).run(10)
    assert running.slice("one").serving is old and len(running.said("is growing")) < 7
    assert "it could not grow: cloudlet b cannot run f: no memory" in running.detail["reason"]
    del agent.status_of
    assert running.until(4, within=30).run(1).states == {"one": "active"}


def test_a_policy_decides_on_declared_rates_and_keeps_the_room_that_it_promises(sending):
    running = sending(ONE, room={"b": 400}, policy="greedy")
    assert running.policy.told[0].application.sources == {"a": 10}
    running.policy_delay = lambda _: 1.5
    running.apply(OTHER).send(a=40).run(5)
    assert running.states == {"one": "degraded", "other": "active"} and running.instances == 2
    running.core.delete("other")
    running.until(4, within=4).apply(replace(OTHER, name="late")).run(3)
    assert running.states == {"one": "active", "late": "rejected"}
