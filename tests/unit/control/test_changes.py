"""A change either works or leaves things as they were, and nobody pays for another's trouble."""

from dataclasses import replace

import pytest

from edgebasin.control.slices import health
from edgebasin.control.steering.policing import meters
from edgebasin.model.problem import Function
from edgebasin.support.errors import Conflict, InputError
from tests.scenarios import app, scenario
from tests.unit.control import troubled as t
from tests.unit.control.troubled import Troubled, function

ONE = app("one", "c", {"a": 5}, "f")


@pytest.fixture
def network(tmp_path):
    functions = {"f": function(t.WORKS), "plain": Function(10, 1000)}
    line = scenario("a-b b-d d-c a-d:1", ONE, cloudlets="b d", functions=functions)
    made = Troubled(line, tmp_path)
    return made.run(until=lambda: made.delivered["one"])


def change(network, program, demand=10):
    network.core.apply({"f": function(program, demand)}, [])
    return network.run(until=lambda: network.slice("one").state not in ("planning", "installing"))


def delivers(network, name="one"):
    before = network.delivered[name], network.lost[name]
    network.run(1)
    return network.delivered[name] > before[0] and network.lost[name] == before[1]


def told(network, name="one"):
    return f"{network.slice(name).state}: {network.slice(name).reason}"


def program(network):
    return network.slice("one").serving.stages[0].program


@pytest.mark.parametrize(
    ("new", "demand", "words"),
    [
        (t.CRASHES, 10, "failed: version 1 serves, since version 2 failed: f on b keeps crashing"),
        ("unheard of", 10, "degraded: version 1 serves, since version 2 does not fit: no cloudlet"),
        (t.WORKS, 1e9, "degraded: version 1 serves, since version 2 does not fit: not enough"),
    ],
)
def test_a_change_that_cannot_work_loses_nothing_and_the_old_version_is_repaired(
    network, new, demand, words
):
    assert told(change(network, new, demand)).startswith(words)
    assert network.run(40).lost["one"] == 0
    network.start()
    network.run(25).host("b").agent = None
    network.run(4)
    assert (network.slice("one").serving.stages[0].node, program(network)) == ("d", t.WORKS)
    assert delivers(network)
    assert told(network).startswith(words.replace("on b", "on")[:45])
    generation = network.slice("one").serving.generation
    assert told(change(network, t.WORKS)) == "active: "
    assert network.slice("one").serving.generation == generation  # undoing it moves nothing


def test_a_slow_program_takes_over_only_once_it_is_up(network):
    assert (told(change(network, t.SLOW)), program(network)) == ("active: ", t.SLOW)
    assert network.lost["one"] == 0


@pytest.mark.parametrize("new", [t.CHOKES, t.HANGS, t.SWALLOWS])
def test_a_version_that_fails_after_it_took_over_is_withdrawn_until_it_is_asked_for_again(
    network, new
):
    began = network.now
    assert told(change(network, new)).startswith("failed: version 1 serves, since version 2 failed")
    assert (network.now - began < 10, program(network), delivers(network)) == (True, t.WORKS, True)
    lost = network.lost["one"]
    network.start()
    assert network.run(70).lost["one"] == lost
    assert change(network, new).lost["one"] > lost


def test_the_way_back_is_kept_until_packets_have_shown_the_new_version_to_work(network):
    network.quiet.add("one")
    assert told(change(network, t.CHOKES).run(100)) == "active: "
    network.quiet.clear()
    assert program(network.run(2)) == t.WORKS
    assert change(network, t.SLOW).slice("one").history.earlier
    assert not network.run(61).slice("one").history.earlier


def test_a_misspelt_source_does_not_replace_a_working_one(network):
    network.core.apply({}, [replace(ONE, sources={"aa": 5, "b": 1})])
    assert "version 2 has to wait: source aa has not been discovered" in told(network.run(5))
    assert delivers(network)


def test_a_change_that_is_being_installed_keeps_the_room_that_it_may_need_again(network):
    network.host("d").agent = None
    change(network.run(until=lambda: "d" not in network.core.view.cloudlets), t.WORKS, 30_000)
    network.core.apply({"f": function(t.SLOW), "big": Function(30_000, 1000)}, [])
    network.run(1).core.apply({}, [app("two", "c", {"a": 1}, "big")])
    assert network.run(1).slice("two").state == "rejected"
    network.run(10, until=lambda: network.slice("two").state == "active")


def test_an_old_port_stays_guarded_and_taken_while_its_version_serves(network):
    network.core.apply({"f": function(t.CRASHES)}, [replace(ONE, port=5000)])
    rules = " ".join(map(str, network.run(3).switches[network.dpids["c"]].rules.values()))
    assert all(f"metadata=1,udp_dst={port}" in rules for port in (5000, 10_000))
    with pytest.raises(Conflict, match="port 10000 belongs to application 'one'"):
        network.core.apply({}, [app("two", "c", {"a": 1}, "", port=10_000)])
    change(network, t.WORKS).core.apply({}, [app("two", "c", {"a": 1}, "", port=10_000)])


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        (
            {"f": Function(1, 0.001)},
            "functions.f: .* 'one', which then needs 5000 processes of 'f'",
        ),
        ({"plain": Function(1, 9, ratio=900)}, "functions.plain: .* needs 900 processes of 'slow'"),
    ],
)
def test_a_function_cannot_take_an_existing_application_past_a_limit(network, changed, words):
    network.core.apply({}, [app("two", "c", {"a": 4}, "plain slow")])
    with pytest.raises(InputError, match=words):
        network.core.apply(changed, [])


@pytest.mark.parametrize("name", ["one", "next"])
def test_a_port_is_reused_only_when_nothing_of_its_last_owner_can_arrive(network, name):
    network.core.delete("one")
    network.core.apply(
        {}, [app("any", "c", {"d": 1}, ""), app(name, "c", {"b": 1}, "", port=10_000)]
    )
    assert network.slice("any").port == 10_001

    def never_both():
        assert not (network.core.rollout.draining and network.slice(name).serving)

    network.run(until=lambda: network.slice(name).state == "active", each_step=never_both)


def test_a_port_that_is_still_draining_is_not_handed_out(network):
    network.core.delete("one")
    network.core.apply({}, [app("next", "c", {"d": 1}, "")])
    assert network.slice("next").port == 10_001


def test_a_plug_in_that_hangs_holds_up_no_other_request_and_is_given_up(network):
    network.core.apply({}, [app(name, "c", {"a": 1}, "") for name in (t.CURSED, "same batch")])
    network.run(1).core.apply({}, [app("later", "c", {"a": 1}, "")])
    network.run(1, until=lambda: network.slice("later").state == "active")
    network.run(32, until=lambda: network.slice("same batch").state == "active")
    network.run(32, until=lambda: network.slice(t.CURSED).state == "failed")
    assert "gave no answer within 30 s" in network.slice(t.CURSED).reason
    assert any(line.startswith(f"gave up planning {t.CURSED}: ") for line in network.log)
    network.run(2).core.delete(t.CURSED)
    assert not network.run(1).workers.running


def test_a_repair_falls_back_to_a_built_in_planner(network):
    network.hangs_on = lambda job: job.algorithm == network.algorithm
    network.set_link("a", "b", up=False)
    network.run(3, until=lambda: network.slice("one").serving.algorithm == "auto")
    assert any(line.endswith("The repair falls back to auto") for line in network.log)


def test_an_exception_fails_one_slice_ever_more_rarely_and_the_rest_is_reconciled(
    network, monkeypatch
):
    check, raised = health.check, []

    def faulty(lifecycle, *arguments, **options):
        if lifecycle.name == "one":
            raised.append(network.now)
            raise KeyError("oops")
        return check(lifecycle, *arguments, **options)

    network.may_crash = True
    with monkeypatch.context() as patch:
        patch.setattr(health, "check", faulty)
        network.core.apply({}, [app("two", "c", {"a": 1}, "")])
        network.set_link("a", "d", up=False)
        assert told(network.run(40)) == "failed: internal error: KeyError('oops')"
        assert (delivers(network), delivers(network, "two"), len(raised) < 10) == (True,) * 3
        assert network.core.mishaps.current() == ["internal error: KeyError('oops') (slice one)"]
    assert told(network.run(31)) == "active: "


def test_an_exception_in_one_part_of_a_turn_leaves_the_others_to_work(network, monkeypatch):
    network.may_crash = True
    monkeypatch.setattr(network.core.counters, "tick", lambda now: 1 / 0)
    network.core.apply({}, [app("two", "c", {"a": 1}, "")])
    assert delivers(network.run(1), "two")


@pytest.mark.parametrize("name", [t.WORKS, t.SIEVE, "placeholder"])
def test_a_function_that_stops_reading_is_restarted_and_the_slice_says_so_meanwhile(network, name):
    change(network, name).run(2).process("one").is_frozen = True
    network.run(9, until=lambda: network.slice("one").state == "degraded")
    reasons = {network.slice("one").reason}
    network.run(
        4,
        until=lambda: network.slice("one").state == "active",
        each_step=lambda: reasons.add(network.slice("one").reason),
    )
    assert reasons - {""} == {"f on b has stopped reading its packets"}
    assert (network.process("one").restarts, program(network)) == (1, name)


def test_one_that_never_returns_anything_is_restarted_ever_more_slowly(network):
    network.core.apply({"g": function(t.SWALLOWS)}, [app("two", "c", {"a": 1}, "g")])
    assert told(network.run(9), "two").startswith("degraded: g on d takes packets and returns none")
    states = set()
    network.run(200, each_step=lambda: states.add(network.slice("two").state))
    assert (states, 4 < network.process("two").restarts < 10) == ({"degraded"}, True)
    network.quiet.add("two")
    network.run(75, until=lambda: network.slice("two").state == "active")


def test_neither_an_idle_source_nor_a_function_that_may_drop_is_a_fault(network):
    network.core.apply({"g": function(t.SIEVE)}, [app("two", "c", {"a": 1}, "g")])
    network.quiet.add("one")
    network.run(30)
    assert [told(network, name) for name in ("one", "two")] == ["active: "] * 2
    assert network.process("one").restarts == network.process("two").restarts == 0


def test_drops_are_counted_by_place_and_cause_through_a_repair(network):
    def drops():
        return {site: drop.packets for site, drop in network.core.watch.drops["one"]}

    meter = meters(network.slice("one").serving)["a"]
    network.switches[network.dpids["a"]].policed[meter.id] = 70
    network.process("one").dropped = 9
    network.lossy.add(("d", "c"))
    network.run(1).lossy.clear()
    network.run(5).quiet.add("one")  # the count is exact once the stream pauses
    expected = {("meter", "a", "requests"): 70, ("queue", "b", "f"): 9, ("link", "d", "c"): 4}
    assert (network.run(8), drops())[1] == expected
    network.quiet.clear()
    assert any("source a sends faster" in each for each in network.core.alarms.current())
    network.set_link("a", "b", up=False)
    assert (network.run(8), drops())[1] == expected


def test_a_link_that_passes_probes_but_none_of_a_slices_packets_degrades_it(network):
    network.lossy.add(("d", "c"))
    assert "degraded: none of its packets cross the link d -> c" in told(network.run(9))
    network.lossy.clear()
    assert told(network.run(3)) == "active: "
