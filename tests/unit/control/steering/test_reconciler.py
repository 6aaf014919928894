import random

import pytest

from edgebasin.control.openflow.reconciler import Reconciler
from edgebasin.control.openflow.rules import Flow, Meter, match, output
from edgebasin.control.runtime.events import Events
from edgebasin.support.timers import Timers


class Switch:
    """Answers when told to, and refuses a flow whose meter it lacks, as a real one does."""

    def __init__(self, *rules):
        self.rules = {rule.key: rule for rule in rules}
        self.unanswered, self.changes, self.full = [], [], False

    def read_rules(self, done):
        self.unanswered.append(lambda: done(list(self.rules.values())))

    def change_rules(self, phases, done):
        def carry_out():
            refusals = {}
            for change in (change for phase in phases for change in phase):
                self.changes.append(change)
                meter = getattr(change.rule, "meter", None)
                if change.operation == "delete":
                    self.rules.pop(change.rule.key, None)
                elif self.full or (meter and ("meter", meter) not in self.rules):
                    refusals[change] = "no room"
                else:
                    self.rules[change.rule.key] = change.rule
            done(refusals)

        self.unanswered.append(carry_out)

    def answer(self):
        if self.unanswered:
            self.unanswered.pop(0)()


def flow(number, port=1, meter=None):
    return Flow(0, 1, match(in_port=number), (output(port),), meter=meter)


def connected(switch):
    reconciler = Reconciler(Events(), str, lambda dpid, rules: None, Timers())
    reconciler.connect(1, switch)
    return reconciler


def settle(reconciler, switch, now=0.0):
    for _ in range(8):
        reconciler.flush(now)
        switch.answer()


def test_what_is_right_is_kept_and_only_the_rest_is_sent():
    switch = Switch(flow(1), flow(2), flow(3))
    reconciler = connected(switch)
    reconciler.want("slice", [(1, flow(1)), (1, flow(2, port=9)), (1, flow(4))])
    settle(reconciler, switch)
    sent = {(change.operation, change.rule) for change in switch.changes}
    assert sent == {("modify", flow(2, port=9)), ("add", flow(4)), ("delete", flow(3))}
    assert switch.changes[-1].operation == "delete"


def test_later_tables_and_higher_priorities_go_in_first_and_come_out_last():
    reconciler = connected(switch := Switch())
    flows = [Flow(table, priority, ()) for table in (5, 0) for priority in (20, 1)]
    for wanted in (flows, []):
        reconciler.want("owner", [(1, each) for each in wanted])
        settle(reconciler, switch)
    assert [change.rule for change in switch.changes] == [*flows, *reversed(flows)]


def test_sent_is_not_confirmed():
    reconciler = connected(switch := Switch())
    settle(reconciler, switch)
    reconciler.want("slice", [(1, flow(1, meter=7)), (1, Meter(7, 1, 1))])
    reconciler.flush(0)
    assert not reconciler.confirmed("slice")
    switch.answer()
    assert reconciler.confirmed("slice")
    assert reconciler.refusal("slice") is None


def test_a_lost_switch_does_not_hold_up_rules_that_have_moved_away_from_it():
    reconciler = connected(switch := Switch())
    reconciler.want("detour", [(1, flow(1)), (2, flow(1))])
    settle(reconciler, switch)
    assert not reconciler.confirmed("detour")
    reconciler.want("detour", [(1, flow(1))])
    assert reconciler.confirmed("detour")


def test_a_shared_rule_stays_until_its_last_owner_lets_go():
    reconciler = connected(switch := Switch())
    for owner in "ab":
        reconciler.want(owner, [(1, flow(1))])
    for owner, left in (("a", 1), ("b", 0)):
        reconciler.want(owner, ())
        settle(reconciler, switch)
        assert len(switch.rules) == left


def test_a_refusal_is_laid_at_its_owners_door_and_tried_again():
    reconciler = connected(switch := Switch(flow(1)))
    switch.full = True
    reconciler.want("old", [(1, flow(1))])
    reconciler.want("new", [(1, flow(2))])
    settle(reconciler, switch)
    assert reconciler.refusal("old") is None
    assert reconciler.refusal("new") == "switch 1 refused table=0,priority=1,in_port=2: no room"
    switch.full = False
    settle(reconciler, switch, now=10)
    assert (reconciler.refusal("new"), len(switch.rules)) == (None, 2)


@pytest.mark.parametrize("seed", range(100))
def test_any_order_of_wishes_answers_reconnections_and_tampering_converges(seed):
    rng, wanted = random.Random(seed), {}
    reconciler = connected(switch := Switch())
    for step in range(60):
        match rng.choice(["want", "want", "flush", "answer", "answer", "reconnect", "tamper"]):
            case "want":
                owner = rng.randrange(1, 5)
                rules = [flow(owner, rng.randrange(3), owner), Meter(owner, step, 1), flow(9)]
                wanted[owner] = rng.choice([rules, []])
                reconciler.want(owner, [(1, rule) for rule in wanted[owner]])
            case "flush":
                reconciler.flush(step / 10)
            case "answer":
                switch.answer()
            case "reconnect":
                switch = Switch(*rng.choice([(), switch.rules.values()]))
                reconciler.connect(1, switch)
            case "tamper":
                stray = flow(rng.randrange(12), port=5)
                switch.rules[stray.key] = stray
    for now in (100, 200):
        settle(reconciler, switch, now)
    assert set(switch.rules.values()) == {rule for rules in wanted.values() for rule in rules}
    assert reconciler.in_step
    assert not any(map(reconciler.refusal, wanted))
