"""The state machine alone: events and a clock in, commands out."""

import random
from dataclasses import replace

import pytest

from edgebasin.control.discovery.view import View
from edgebasin.control.slices import transitions as t
from edgebasin.control.slices.lifecycle import Lifecycle
from edgebasin.control.slices.transitions import Phase
from edgebasin.control.slices.versions import History, Version
from edgebasin.support.timers import Timers
from tests.scenarios import app, scenario
from tests.unit.fabric import deployments, discovered

APP = app("one", "b", {"a": 5})
_SCENARIO = scenario("a-b", APP)
(OLD,) = deployments(_SCENARIO, View(discovered(_SCENARIO.network)), "consolidated")
NEW = replace(OLD, generation=2)
FIRST, SECOND = (Version(number, APP, 10_000, OLD.functions) for number in (1, 2))
HEALTHY = t.Checked((t.Fit(FIRST, APP),), epoch=0)
BROKEN = replace(HEALTHY, intact=False)


def fresh():
    return Lifecycle(FIRST, History(), Timers())


def drive(slice, *events, now=0.0):
    """The commands, without the log."""
    commands = [command for event in events for command in slice.handle(event, now)]
    return [command for command in commands if not isinstance(command, t.Log | t.Remember)]


def planning():
    drive(slice := fresh(), HEALTHY, t.PlanningStarted())
    return slice


def serving():
    drive(slice := planning(), t.Planned(OLD), t.Confirmed(), t.Confirmed(), HEALTHY)
    return slice


def test_a_first_slice_is_installed_before_any_stream_enters_it():
    slice = planning()
    assert (drive(slice, t.Planned(OLD)), slice.state) == ([t.Install(OLD)], "installing")
    assert drive(slice, t.Tick(0), HEALTHY) == []
    assert drive(slice, t.Confirmed()) == [t.SwitchOver(OLD)]
    assert (drive(slice, t.Confirmed()), slice.state) == ([], "installing")
    (line,) = slice.handle(HEALTHY, 0)
    assert line.message.startswith("slice one is active on port 10000: 1 link, 2 processes")
    assert (slice.handle(HEALTHY, 1), slice.is_settled) == ([], True)


def test_a_repair_makes_before_it_breaks_and_is_timed_from_the_first_sign():
    drive(slice := serving(), BROKEN, now=10)
    drive(slice, BROKEN, t.PlanningStarted(), now=11)
    commands = drive(slice, t.Planned(NEW), t.Confirmed(), t.Confirmed(), HEALTHY, now=12)
    assert commands == [t.Install(NEW), t.SwitchOver(NEW), t.Drain(OLD), t.CountRepair(2)]


def test_a_refused_switch_over_goes_back_to_the_old_deployment():
    drive(slice := serving(), t.Planned(NEW), t.Confirmed())
    assert drive(slice, t.Failed("full", 0)) == [t.SwitchOver(OLD), t.Drain(NEW)]
    drive(slice, BROKEN)
    assert (slice.serving, slice.state, slice.reason) == (OLD, "failed", "full")


def test_failures_back_off_up_to_a_limit_whatever_else_changes():
    slice, now, waits = planning(), 0.0, []
    for _ in range(9):
        drive(slice, t.Failed("no", 0), HEALTHY, now=now)
        began = now
        while slice.phase is Phase.BACKING_OFF:
            drive(slice, t.Tick(0), now=(now := now + 0.5))
        waits.append(now - began)
        drive(slice, HEALTHY, t.PlanningStarted(), now=now)
        assert (slice.phase, slice.state) == (Phase.PLANNING, "failed")
    assert waits == [0.5, 1, 2, 4, 8, 16, *[Timers.longest_retry] * 3]
    drive(slice, t.Failed("no", 0), replace(HEALTHY, epoch=1), now=now)
    assert slice.phase is Phase.BACKING_OFF


def test_a_change_of_the_network_shortens_a_broken_slices_wait_but_it_still_grows():
    slice, now, waits = serving(), 0.0, []
    drive(slice, BROKEN)
    for epoch in range(5):
        changed, began = replace(BROKEN, epoch=epoch + 1), now
        drive(slice, t.PlanningStarted(), t.Failed("no", epoch), changed, now=now)
        while slice.phase is not Phase.QUEUED:
            drive(slice, changed, now=(now := now + 1 / 16))
        waits.append(now - began)
    assert waits == [1 / 16, 1 / 8, 1 / 4, 1 / 2, 1]


def test_plans_that_are_always_outdated_come_ever_more_slowly_and_end_in_a_failure():
    slice, now, plans = fresh(), 0.0, 0
    while (now := now + 0.01) < 60:
        drive(slice, t.Tick(0), HEALTHY, now=now)
        plans += slice.phase is Phase.QUEUED
        drive(slice, t.PlanningStarted(), t.PlanOutdated("it is cursed", 0), HEALTHY, now=now)
    assert (slice.state, slice.reason) == ("failed", "no plan could be used: it is cursed")
    assert 8 < plans < 14


def test_an_installation_that_is_never_confirmed_is_rolled_back():
    drive(slice := planning(), t.Planned(OLD), now=5)
    assert drive(slice, t.Tick(0), now=5 + Timers.install) == []
    assert drive(slice, t.Tick(0), now=6 + Timers.install) == [t.Remove(OLD)]
    drive(slice, HEALTHY, now=6 + Timers.install)
    assert "did not confirm it in time" in slice.reason


def test_a_rejection_stands_until_the_epoch_changes_and_an_outdated_one_is_never_shown():
    drive(slice := planning(), t.Rejected("too big", 0), HEALTHY, t.Tick(0), HEALTHY, now=1e9)
    assert (slice.phase, slice.state, slice.reason) == (Phase.REJECTED, "rejected", "too big")
    drive(slice := planning(), t.Rejected("too big", 0), replace(HEALTHY, epoch=1))
    assert (slice.phase, slice.state) == (Phase.QUEUED, "planning")


def test_a_change_that_does_not_fit_leaves_the_old_plan_serving():
    outdated = replace(HEALTHY, fits=(t.Fit(SECOND, APP, current=False), t.Fit(FIRST, APP)))
    change = t.Requested(SECOND, (slice := serving()).history.after_change(FIRST))
    drive(slice, change, outdated, t.PlanningStarted())
    assert drive(slice, t.Rejected("too big", 0), outdated) == []
    assert (slice.serving, slice.state) == (OLD, "degraded")
    assert slice.reason == "version 1 serves, since version 2 does not fit: too big"


def test_a_missing_node_blocks_a_new_slice_but_a_serving_one_carries_on_without_it():
    fit = t.Fit(FIRST, APP, "source a has not been discovered", frozenset("a"))
    partial = t.Checked((fit,), 0)
    drive(new := fresh(), partial)
    drive(old := serving(), partial)
    assert (new.phase, new.state) == (Phase.BLOCKED, "waiting")
    assert (old.phase, old.state, old.reason) == (Phase.SERVING, "degraded", fit.shortfall)


def test_a_restored_deployment_is_active_only_once_it_is_confirmed():
    slice = fresh()
    assert drive(slice, t.Restored(OLD), HEALTHY) == [t.Install(OLD), t.SwitchOver(OLD)]
    assert slice.state == "installing"
    drive(slice, t.Confirmed(), HEALTHY)
    assert slice.state == "active"


@pytest.mark.parametrize("seed", range(50))
def test_no_order_of_events_leaks_a_deployment_or_removes_one_in_use(seed):
    rng, slice = random.Random(seed), fresh()
    installed, entered, current, phases = set(), set(), None, set()
    for step in range(400):
        flags = {name: rng.random() < 0.7 for name in ("incoming_suits", "intact")}
        flags["conduct"] = t.Conduct((), rng.choice(["", "", "bad"]), *rng.choices([0, 1], k=2))
        fits = tuple(
            t.Fit(each, APP if rng.random() < 0.9 else None, current=rng.random() < 0.6)
            for each in slice.versions
        )
        history = slice.history.after_change(slice.requested)
        events = [
            *[t.Checked(fits, rng.randrange(2), **flags)] * 3,
            *[t.Confirmed(), t.PlanningStarted(), t.Planned(replace(OLD, generation=step))] * 3,
            *(each("no", 0) for each in (t.Failed, t.Rejected, t.PlanOutdated)),
            *(t.Tick(0), t.Crashed("oops", 0))[: 1 + (step % 4 == 0)],
            t.Requested(replace(FIRST, number=history.requested), history),
        ]
        for command in slice.handle(t.Deleted() if step == 399 else rng.choice(events), step * 9):
            generation = getattr(getattr(command, "deployment", None), "generation", None)
            match command:
                case t.Install():
                    installed.add(generation)
                case t.SwitchOver():
                    assert generation in {None, *installed}
                    entered.add(current := generation)
                case t.Drain() | t.Remove():
                    assert generation != current
                    assert (generation in entered) == isinstance(command, t.Drain)
                    installed.remove(generation)
        held = (slice.serving, slice.incoming, slice.outgoing)
        assert installed == {each.generation for each in held if each}
        assert bool(slice.incoming) == (slice.phase is Phase.INSTALLING)
        assert len(slice.versions) <= 3
        phases.add(slice.phase)
    assert (installed, current) == (set(), None)
    assert Phase.SWITCHING in phases
