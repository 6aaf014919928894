"""What the controller does differently for cloudlets that enforce their capacity."""

from dataclasses import replace

import pytest

from edgebasin.api.live.slice_views import detail
from edgebasin.control.steering.policing import allowed_rates
from edgebasin.model.problem import Function, Network
from tests.scenarios import app, scenario
from tests.unit.simulation import Simulation

FUNCTIONS = {"half": Function(10, 40, ratio=0.5), "tight": Function(10, 8)}
ONE = app("one", "c", {"a": 4, "b": 6}, "half tight")
SERVICE = {"instance_ms": 100, "cloudlet_ms": 0, "served": 0, "total_ms": 0, "dropped": 0}


def enforcing(folder, application=ONE, link_capacity=None):
    world = scenario("a-m b-m m-c", application, cloudlets="m", functions=FUNCTIONS)
    links = tuple(replace(link, capacity=link_capacity) for link in world.network.links)
    simulation = Simulation(replace(world, network=Network(world.network.nodes, links)), folder)
    for host in simulation.hosts:
        host.agent.description["enforces"] = True
    return simulation.settle()


def test_meters_leave_the_limit_to_the_queues_for_as_long_as_capacity_is_enforced(tmp_path):
    simulation = enforcing(tmp_path)
    # Together they may send 16, which `half` makes into the 8 of `tight`.
    assert allowed_rates(simulation.slice("one").serving) == {"a": 10, "b": 12}
    simulation.start()
    assert allowed_rates(simulation.settle().slice("one").serving) == {"a": 10, "b": 12}
    for host in simulation.hosts:
        del host.agent.description["enforces"]
    assert allowed_rates(simulation.run(1).settle().slice("one").serving) == ONE.sources


@pytest.mark.parametrize(
    "changes",
    [
        {"link_capacity": 100},
        {"application": replace(ONE, aggregate="max")},
        {"application": replace(ONE, chain=())},
    ],
)
def test_meters_stay_as_they_are_where_no_queue_would_take_their_place(tmp_path, changes):
    assert allowed_rates(enforcing(tmp_path, **changes).slice("one").serving) == ONE.sources


def test_a_slice_that_is_replaced_stays_until_its_queues_are_empty(tmp_path):
    simulation = enforcing(tmp_path)
    for host in simulation.hosts:
        host.agent.status = {"queue": 29, "utilisation": 1, "service": SERVICE}  # 3 s each
    old = simulation.run(3).slice("one").serving
    simulation.core.apply({}, [replace(ONE, sources={"a": 4, "b": 30})])
    simulation.run(until=lambda: simulation.core.rollout.draining).run(6.5)
    assert old.generation in simulation.core.rollout.installed
    simulation.settle()
    history = [loads for _, loads in simulation.core.watch.loads["one"].samples]
    assert [each[1][1:] for each in history] == [(1, None, None), (1, 29, 1), (3, 29, 1)]


@pytest.mark.parametrize("is_added_anew", [False, True])
def test_what_a_replaced_slices_queue_drops_at_the_last_is_counted(tmp_path, is_added_anew):
    simulation = enforcing(tmp_path)
    core, port = simulation.core, simulation.slice("one").serving.stages[1].port
    core.apply({}, [replace(ONE, sources={"a": 4, "b": 30})])
    simulation.run(until=lambda: core.rollout.draining)
    for host in simulation.hosts:
        host.agent.status_of = lambda each: {
            "pids": [each],
            "service": SERVICE | {"dropped": 38 * (each == port)},
        }
    if is_added_anew:
        simulation.run(0.5)
        core.delete("one")
        core.apply({}, [ONE])
    simulation.settle()
    drops = {site: drop.packets for site, drop in core.watch.drops["one"]}
    assert drops == ({} if is_added_anew else {("queue", "m", "tight"): 38})


@pytest.mark.parametrize("elastic", [1.0, 4.0])
@pytest.mark.parametrize(
    ("program", "enforces", "is_shared"),
    [("placeholder", True, True), ("placeholder", False, False), ("mine", True, False)],
)
def test_a_large_source_overloads_its_instance_unless_the_instances_share_a_queue(
    tmp_path, program, enforces, is_shared, elastic
):
    large = replace(app("one", "c", {"a": 20}, "f", port=1883), protocol="tcp", elastic=elastic)
    world = scenario("a-m m-c", large, cloudlets="m", functions={"f": Function(10, 8, program)})
    simulation = Simulation(world, tmp_path)
    for host in simulation.hosts:
        host.agent.description |= {"enforces": enforces, "inline_programs": [program]}
    assert simulation.settle().slice("one").state == "active"
    logged = [line for line in simulation.log if "cannot be shared" in str(line)]
    assert len(logged) == len(detail(simulation.core, "one")["warnings"]) == (not is_shared)
