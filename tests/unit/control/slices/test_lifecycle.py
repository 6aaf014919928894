"""The state machine alone: events and a clock in, commands out."""

import random
from dataclasses import replace

import pytest

from edgebasin.control.discovery.view import View
from edgebasin.control.slices import transitions as t
from edgebasin.control.slices.lifecycle import Lifecycle
from edgebasin.control.slices.transitions import Phase
from edgebasin.support.timers import Timers
from tests.scenarios import app, scenario
from tests.unit.fabric import deployments, discovered

APP = app("one", "b", {"a": 5})
_SCENARIO = scenario("a-b", APP)
(OLD,) = deployments(_SCENARIO, View(discovered(_SCENARIO.network)), "consolidated")
NEW = replace(OLD, generation=2)
HEALTHY, BROKEN = t.Checked(APP, epoch=0), t.Checked(APP, epoch=0, intact=False)


def drive(slice, *events, now=0.0):
    """The commands, without the log."""
    commands = [command for event in events for command in slice.handle(event, now)]
    return [command for command in commands if not isinstance(command, t.Log)]


def planning():
    drive(slice := Lifecycle(APP, 10_000, Timers()), HEALTHY, t.PlanningStarted())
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
    assert (slice.serving, slice.state, slice.reason) == (OLD, "failed", "full")


def test_failures_back_off_up_to_a_limit_and_any_change_cuts_the_wait_short():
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
    assert slice.phase is Phase.QUEUED


def test_an_installation_that_is_never_confirmed_is_rolled_back():
    drive(slice := planning(), t.Planned(OLD), now=5)
    assert drive(slice, t.Tick(0), now=5 + Timers.install) == []
    assert drive(slice, t.Tick(0), now=6 + Timers.install) == [t.Remove(OLD)]
    assert "did not confirm it in time" in slice.reason


def test_a_rejection_stands_until_the_epoch_changes_and_an_outdated_one_is_never_shown():
    drive(slice := planning(), t.Rejected("too big", 0), HEALTHY, t.Tick(0), HEALTHY, now=1e9)
    assert (slice.phase, slice.state, slice.reason) == (Phase.REJECTED, "rejected", "too big")
    drive(slice := planning(), t.Rejected("too big", 0), replace(HEALTHY, epoch=1))
    assert (slice.phase, slice.state) == (Phase.QUEUED, "planning")


def test_a_change_that_does_not_fit_leaves_the_old_plan_serving():
    outdated = replace(HEALTHY, current=False)
    drive(slice := serving(), t.Requested(APP, 10_000), outdated, t.PlanningStarted())
    assert drive(slice, t.Rejected("too big", 0), outdated) == []
    assert (slice.serving, slice.state) == (OLD, "degraded")


def test_a_missing_node_blocks_a_new_slice_but_a_serving_one_carries_on_without_it():
    partial = t.Checked(APP, 0, "source x has not been discovered", undiscovered=True)
    drive(new := Lifecycle(APP, 10_000, Timers()), partial)
    drive(old := serving(), partial)
    assert (new.phase, new.state) == (Phase.BLOCKED, "waiting")
    assert (old.phase, old.state, old.reason) == (Phase.SERVING, "degraded", partial.shortfall)


def test_a_restored_deployment_is_active_only_once_it_is_confirmed():
    slice = Lifecycle(APP, 10_000, Timers())
    assert drive(slice, t.Restored(OLD), HEALTHY) == [t.Install(OLD), t.SwitchOver(OLD)]
    assert slice.state == "installing"
    drive(slice, t.Confirmed(), HEALTHY)
    assert slice.state == "active"


@pytest.mark.parametrize("seed", range(50))
def test_no_order_of_events_leaks_a_deployment_or_removes_one_in_use(seed):
    rng, slice = random.Random(seed), Lifecycle(APP, 10_000, Timers())
    installed, entered, current, phases = set(), set(), None, set()
    for step in range(400):
        flags = {name: rng.random() < 0.7 for name in ("incoming_suits", "current", "intact")}
        events = [
            *[t.Checked(APP if rng.random() < 0.9 else None, rng.randrange(2), **flags)] * 3,
            *[t.Confirmed(), t.PlanningStarted(), t.Planned(replace(OLD, generation=step))] * 2,
            *(t.Failed("no", 0), t.Rejected("no", 0), t.PlanOutdated(), t.Tick(0)),
            t.Requested(APP, 10_000),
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
        phases.add(slice.phase)
    assert (installed, current) == (set(), None)
    assert Phase.SWITCHING in phases
