"""The controller as a whole, at the edges that a real network reaches too rarely to test."""

import subprocess
import sys

import pytest

from edgebasin.control.slices import rollout
from edgebasin.control.slices.store import StoreError
from edgebasin.control.steering.pipeline import GENERATIONS, Cookie
from edgebasin.model.problem import Function
from edgebasin.support.errors import InputError
from edgebasin.support.timers import Timers
from tests.scenarios import app, scenario
from tests.unit.simulation import Simulation

TRIANGLE = "a-b:0.1 b-c:1 c-a:1"


def generations(simulation):
    rules = (rule for switch in simulation.switches.values() for rule in switch.rules.values())
    return {Cookie.unpack(getattr(rule, "cookie", 0)).generation for rule in rules} - {0}


def test_a_cut_is_repaired_in_a_hurry_and_the_slice_moves_back_afterwards(tmp_path):
    network = Simulation(scenario(TRIANGLE, app("one", "b", {"a": 5})), tmp_path).settle()
    slice = network.slice("one")
    assert (slice.state, len(slice.serving.hops)) == ("active", 1)
    network.set_link("a", "b", up=False)
    network.settle()
    assert (slice.state, len(slice.serving.hops)) == ("active", 2)
    assert [job.urgent for job in network.workers.jobs if not job.improve] == [False, True]
    network.set_link("a", "b", up=True)
    network.run(until=lambda: len(slice.serving.hops) == 1).settle()
    assert generations(network) == {slice.serving.generation}


def test_the_controller_says_when_a_slice_may_yet_move_to_a_cheaper_plan(tmp_path):
    network = Simulation(scenario(TRIANGLE, app("one", "b", {"a": 5})), tmp_path).settle()
    manager, slice = network.core.manager, network.slice("one")
    network.set_link("a", "b", up=False)
    network.settle().run(until=lambda: not manager.optimising)
    network.set_link("a", "b", up=True)
    network.run(until=lambda: manager.optimising)
    assert len(slice.serving.hops) == 2
    network.run(until=lambda: network.core.settled and not manager.optimising)
    assert len(slice.serving.hops) == 1


def test_after_a_cut_the_switches_are_left_alone_while_they_fail_over(tmp_path):
    network = Simulation(scenario(TRIANGLE, app("one", "b", {"a": 5})), tmp_path).settle()

    def rules():
        return [dict(switch.rules) for switch in network.switches.values()]

    before = rules()
    network.set_link("a", "b", up=False)
    network.run(Timers.hold_off / 2)
    assert rules() == before
    network.run(Timers.hold_off)
    assert rules() != before


def test_a_flapping_link_does_not_keep_the_controller_from_other_work(tmp_path):
    network = Simulation(scenario(TRIANGLE), tmp_path).settle()
    network.core.apply({}, [app("one", "c", {"a": 5})])
    for _ in range(240):  # past the longest wait for a network to stop changing
        network.set_link("a", "b", up=True)
        while network.pending:
            network.pending.popleft()()
        network.set_link("a", "b", up=False)
        network.run(Timers.hold_off / 2)
    assert network.slice("one").serving


def test_slices_run_on_while_the_database_cannot_be_written_and_it_catches_up(tmp_path):
    network = Simulation(scenario(TRIANGLE, app("one", "b", {"a": 5})), tmp_path).settle()
    network.store._database.execute("PRAGMA query_only = ON")
    for request in (
        lambda: network.core.apply({}, [app("two", "b", {"a": 5})]),
        lambda: network.core.delete("one"),
    ):
        with pytest.raises(StoreError, match="cannot write to the database"):
            request()
    assert list(network.core.manager.lifecycles) == list(network.core.registry.requests) == ["one"]

    network.set_link("a", "b", up=False)
    network.run(25)
    repaired = network.slice("one").serving
    assert (network.slice("one").state, len(repaired.hops)) == ("active", 2)
    assert sum("cannot write to the database" in line for line in network.log) == 3  # every 10 s

    network.store._database.execute("PRAGMA query_only = OFF")
    network.run(11).start()
    assert network.store.stored.deployments == [(repaired, True)]


def test_a_cloudlet_out_of_stage_ports_fails_one_slice_until_some_are_free(tmp_path, monkeypatch):
    monkeypatch.setattr(rollout, "STAGE_PORTS", range(61_000, 61_008))
    first, second, third = (app(name, "b", {"a": 5}) for name in ("first", "second", "third"))
    network = Simulation(scenario("a-b", first, second, cloudlets="b"), tmp_path).settle()
    network.core.apply({}, [third])
    network.run(until=lambda: network.slice("third").state == "failed")
    assert network.slice("third").reason == "cloudlet b has reached its limit of 4 stages"
    assert [network.slice(name).state for name in ("first", "second")] == ["active", "active"]
    network.core.delete("first")
    network.run(until=lambda: network.slice("third").state == "active").settle()
    stages = [
        stage for each in network.core.manager.lifecycles.values() for stage in each.serving.stages
    ]
    assert sorted(network.hosts[1].agent.orders.by_port) == sorted(s.port for s in stages)
    assert len(stages) == 4


def test_generations_wrap_round_past_zero_and_past_those_in_use(tmp_path):
    network = Simulation(scenario("a-b", app("old", "b", {"a": 5})), tmp_path).settle()
    network.core.rollout.generation = GENERATIONS - 2
    network.core.apply({}, [app(name, "b", {"a": 5}) for name in ("last", "wrapped")])
    network.settle()
    expected = {"old": 1, "last": GENERATIONS - 1, "wrapped": 2}
    assert {name: network.slice(name).serving.generation for name in expected} == expected
    network.start()
    network.settle().core.apply({}, [app("next", "b", {"a": 5})])
    assert generations(network.settle()) == {*expected.values(), 3}


def test_a_refused_entry_rule_is_rolled_back_and_tried_until_the_switch_takes_it(tmp_path):
    network = Simulation(scenario("a-b", app("one", "b", {"a": 5})), tmp_path).settle()
    old, slice = network.slice("one").serving, network.slice("one")
    network.switches[2].refuses = lambda rule: (
        "udp_dst=10000" in str(rule) and "in_port" in str(rule)
    )
    network.core.apply({}, [app("one", "b", {"a": 5, "b": 5})])
    network.run(until=lambda: slice.state == "failed")
    assert (slice.serving, "switch b refused" in slice.reason) == (old, True)
    network.switches[2].refuses = lambda rule: False
    network.run(until=lambda: slice.state == "active").settle()
    assert generations(network) == {slice.serving.generation} != {old.generation}


def test_a_restart_adopts_the_slices_without_planning(tmp_path):
    network = Simulation(scenario(TRIANGLE, app("one", "b", {"a": 5})), tmp_path).settle()
    before = network.slice("one").serving
    network.start()
    assert network.slice("one").state == "installing"
    network.settle()
    assert (network.slice("one").state, network.slice("one").serving) == ("active", before)
    assert not network.workers.jobs


@pytest.mark.parametrize("patience", [1, 3])
def test_patience_stretches_the_wait_for_a_slice_to_be_confirmed(tmp_path, monkeypatch, patience):
    monkeypatch.setenv("EDGEBASIN_PATIENCE", str(patience))
    one = scenario("a-b", app("one", "b", {"a": 1}))
    network = Simulation(one, tmp_path, timers=Timers.from_environment())
    for host in network.hosts:
        host.agent.status = {"starting": True}
    network.run(until=lambda: network.slice("one").state == "installing")
    assert network.run(120 * patience - 1).slice("one").state == "installing"
    assert network.run(2).slice("one").reason.endswith("did not confirm it in time")


def test_a_backlog_holds_up_a_drain_only_while_its_agent_reports(tmp_path):
    network = Simulation(scenario("a-b", app("one", "b", {"a": 1})), tmp_path).settle()
    for host in network.hosts:
        host.agent.status = {"backlog": True}
    network.core.delete("one")
    assert len(network.run(10).core.rollout.draining) == 1
    for host in network.hosts:
        host.agent = None
    network.run(5, until=lambda: not network.core.rollout.draining)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ratio": 1e6}, "ratio: is more than the limit"),
        ({"program": "aggregate"}, "program: this name is reserved"),
        ({"options": {"text": "x" * 200_000}}, "options: take 200,012 bytes"),
        ({"program": "filter", "options": {"nonsense": 1}}, "options: .*nonsense"),
    ],
)
def test_a_function_that_no_cloudlet_could_run_is_refused(tmp_path, changes, words):
    core = Simulation(scenario("a-b"), tmp_path).core
    with pytest.raises(InputError, match=words):
        core.apply({"odd": Function(demand=1, throughput=1, **changes)}, [])
    assert "odd" not in core.registry.functions


def test_the_controller_leaves_numba_to_its_workers():
    program = "import sys, edgebasin.startup; assert not {'numba', 'numpy'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", program], check=True)
