"""Deadlines and link capacity in the controller's admission, repair and restart."""

from dataclasses import replace

from tests.scenarios import app, scenario
from tests.unit.simulation import Simulation


def triangle(*applications, **direct):
    """`direct` is the limits of the cheap link a-b. The way round by c takes 10 ms."""
    plain = scenario("a-b:0.1 a-c:1 c-b:1", *applications)
    first, *others = plain.network.links
    links = (replace(first, **direct), *(replace(link, delay=5) for link in others))
    return replace(plain, network=replace(plain.network, links=links))


def hops(network, name):
    return len(network.slice(name).serving.hops)


def test_later_applications_get_only_the_capacity_that_is_left_in_their_direction(tmp_path):
    first = app("first", "b", {"a": 6}, "")
    network = Simulation(triangle(first, capacity=10), tmp_path, "auto").settle()
    late = replace(first, name="hurried", deadline=3)
    for each in (replace(first, name="second"), app("back", "a", {"b": 6}, ""), late):
        network.core.apply({}, [each])
        network.settle()
    assert [hops(network, name) for name in ("first", "second", "back")] == [1, 2, 1]
    assert network.slice("hurried").state == "rejected"
    network.core.delete("first")
    network.run(until=lambda: network.slice("hurried").state == "active")
    assert network.core.manager.load().link_load["a", "b"] == 6


def test_a_repair_keeps_the_deadline_or_says_that_it_cannot(tmp_path):
    lax, strict = (replace(app(f"within {ms}", "b", {"a": 1}, ""), deadline=ms) for ms in (12, 8))
    network = Simulation(triangle(lax, strict, delay=1), tmp_path, "auto").settle()
    network.set_link("a", "b", up=False)
    network.settle()
    assert (network.slice(lax.name).state, hops(network, lax.name)) == ("active", 2)
    assert network.slice(strict.name).state == "degraded"
    assert "at least 10 ms, and the deadline is 8" in network.slice(strict.name).reason


def test_a_restart_with_a_slower_link_moves_what_would_miss_its_deadline(tmp_path):
    one = replace(app("one", "b", {"a": 1}, ""), deadline=12)
    network = Simulation(triangle(one, delay=1), tmp_path, "auto").settle()
    network.scenario = triangle(one, delay=50)
    network.start()
    assert hops(network.settle(), "one") == 2


def test_a_deadline_on_a_network_without_delays_gets_a_warning(tmp_path):
    network = Simulation(scenario("a-b", replace(app("one", "b", {"a": 1}), deadline=5)), tmp_path)
    assert "no link has a delay" in network.core.alarms.current()[0]
