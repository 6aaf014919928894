"""Makes what the switches hold equal what is wanted.

First installation, repair, a switch that reconnects, a rule that somebody deleted and a restart of
the controller are all the same case here: read the switch, send the difference, await a barrier.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

from edgebasin.control.openflow.rules import Flow, Key, Placed, Rule
from edgebasin.control.runtime.events import Events
from edgebasin.support.messages import counted
from edgebasin.support.timers import Timers

AUDIT_OVERHEAD = 40  # what one reading costs besides its rules, in rules
_AUDITED_AT_FULL_PACE = 50  # switches; with more, probes and reports need the time
_LLDP = ("eth_type", 0x88CC)


class Change(NamedTuple):
    """One modification of a switch. A flow that is modified keeps its cookie and its counts."""

    operation: Literal["add", "modify", "delete"]
    rule: Rule


def _precedence(change: Change) -> tuple[int, int]:
    assert isinstance(change.rule, Flow)
    return change.rule.table, change.rule.priority


class RuleHolder(Protocol):
    """What the reconciler needs of a switch's connection."""

    def read_rules(self, done: Callable[[list[Rule]], None]) -> None:
        """`done` gets every flow, group and meter of the switch."""

    def change_rules(
        self, phases: Sequence[Sequence[Change]], done: Callable[[dict[Change, str]], None]
    ) -> None:
        """Send the phases, with a barrier after each. `done` gets the refusals and their causes."""


@dataclass
class _Ledger:
    """One switch."""

    claims: dict[Key, dict[Hashable, Rule]] = field(default_factory=dict)  # by owner
    unsure: set[Key] = field(default_factory=set)
    wanted_version: int = 0
    confirmed_version: int = -1
    connection: RuleHolder | None = None
    held: dict[Key, Rule] = field(default_factory=dict)
    refused: dict[Key, str] = field(default_factory=dict)
    must_read: bool = True
    first_reading: bool = True
    busy: bool = False
    read_at: float = 0.0

    def wanted(self, key: Key) -> Rule | None:
        claims = self.claims.get(key)
        return claims[next(reversed(claims))] if claims else None


class Reconciler:
    """Keeps each owner's wanted rules, and what each switch is known to hold."""

    def __init__(
        self,
        events: Events,
        name: Callable[[int], str],
        on_tampering: Callable[[int, list[Rule]], None],
        timers: Timers,
    ) -> None:
        """`on_tampering` gets a switch, and the rules that somebody else changed there."""
        self._on_tampering = on_tampering
        self._timers = timers
        self._events = events
        self._name = name
        self._ledgers: defaultdict[int, _Ledger] = defaultdict(_Ledger)
        self._owned: dict[Hashable, dict[tuple[int, Key], Rule]] = {}
        self._needed: dict[Hashable, dict[int, int]] = {}  # the versions that include its rules
        self._pending: set[int] = set()
        self._next_audit = 0.0
        self._newly_ready: list[int] = []
        self.refusals_version = 0  # goes up whenever a refusal comes or goes

    def want(self, owner: Hashable, rules: Iterable[Placed]) -> None:
        """Replace all that `owner` wants. Several owners may want the same rule."""
        new = {(dpid, rule.key): rule for dpid, rule in rules}
        old = self._owned.pop(owner, {})
        needed = self._needed.pop(owner, {})
        for place in old.keys() | new.keys():
            if old.get(place) == new.get(place):
                continue
            dpid, key = place
            ledger = self._ledgers[dpid]
            claims = ledger.claims.setdefault(key, {})
            claims.pop(owner, None)
            if place in new:
                claims[owner] = new[place]
            elif not claims:
                del ledger.claims[key]
            ledger.unsure.add(key)
            ledger.refused.pop(key, None)
            ledger.wanted_version += 1
            needed[dpid] = ledger.wanted_version
            self._pending.add(dpid)
        if new:
            self._owned[owner] = new
            # Not the switches that it has left: one of those may be lost, and never answer.
            self._needed[owner] = {dpid: needed[dpid] for dpid, _ in new}

    def confirmed(self, owner: Hashable) -> bool:
        """Whether barriers have come back for all that `owner` wants. See also `refusal`."""
        needed = self._needed.get(owner, {}).items()
        return all(self._ledgers[dpid].confirmed_version >= version for dpid, version in needed)

    def mark(self, dpids: Iterable[int]) -> Callable[[], bool]:
        """A test of whether these switches, if connected, have caught up with the present."""
        versions = [(self._ledgers[dpid], self._ledgers[dpid].wanted_version) for dpid in dpids]
        return lambda: all(
            ledger.confirmed_version >= version or not ledger.connection
            for ledger, version in versions
        )

    def refusal(self, owner: Hashable) -> str | None:
        """Why a switch has refused one of the owner's rules, if any has."""
        for dpid in self._needed.get(owner, ()):
            ledger = self._ledgers[dpid]
            for key, why in ledger.refused.items():
                if owner in ledger.claims.get(key, ()):
                    return f"switch {self._name(dpid)} refused {ledger.wanted(key)}: {why}"
        return None

    def rule_count(self, owner: Hashable) -> int:
        """How many rules the owner wants."""
        return len(self._owned.get(owner, ()))

    @property
    def total_rules(self) -> int:
        """How many distinct rules are wanted, on all switches."""
        return sum(len(ledger.claims) for ledger in self._ledgers.values())

    @property
    def in_step(self) -> bool:
        """Whether every connected switch has confirmed all that is wanted of it."""
        return all(
            ledger.confirmed_version == ledger.wanted_version
            for ledger in self._ledgers.values()
            if ledger.connection
        )

    def connect(self, dpid: int, connection: RuleHolder | None) -> None:
        """A new connection to the switch, or None for its end."""
        ledger = self._ledgers[dpid]
        ledger.connection, ledger.busy = connection, False
        ledger.must_read = ledger.first_reading = True
        ledger.confirmed_version = -1
        self._pending.add(dpid)

    def take_newly_ready(self) -> list[int]:
        """The switches that have confirmed their rules for the first time since they connected."""
        ready, self._newly_ready = self._newly_ready, []
        return [dpid for dpid in ready if self._ledgers[dpid].connection]

    def on_flow_removed(self, dpid: int, key: Key) -> None:
        """A switch has said that a flow is gone. Look again if we did not remove it."""
        ledger = self._ledgers[dpid]
        if key in ledger.claims and key in ledger.held:
            self.read_again(dpid)  # its group or meter may have gone with it

    def read_again(self, dpid: int) -> None:
        """Compare the switch with what is wanted at the next `flush`."""
        self._ledgers[dpid].must_read = True
        self._pending.add(dpid)

    def flush(self, now: float) -> None:
        """Send the differences to the switches that are not still busy with earlier ones."""
        if now >= self._next_audit:
            self._audit(now)
        pending, self._pending = self._pending, set()
        for dpid in pending:
            ledger = self._ledgers[dpid]
            if not ledger.connection or ledger.busy:
                continue
            if ledger.must_read:
                ledger.read_at = now
                self._read(dpid, ledger, ledger.connection)
            else:
                self._send(dpid, ledger, ledger.connection)

    def _audit(self, now: float) -> None:
        """A switch says nothing when a rule is added or altered behind our back, so look."""
        connected = [
            (each.read_at, dpid) for dpid, each in self._ledgers.items() if each.connection
        ]
        self._next_audit = now + 0.1
        if connected and now - min(connected)[0] >= self._timers.audit_cycle:
            dpid = min(connected)[1]
            self.read_again(dpid)
            size = AUDIT_OVERHEAD + len(self._ledgers[dpid].held)
            slower = max(1, len(connected) / _AUDITED_AT_FULL_PACE)
            self._next_audit = now + slower * size * self._timers.audit_per_rule

    def _read(self, dpid: int, ledger: _Ledger, connection: RuleHolder) -> None:
        def done(rules: list[Rule]) -> None:
            if ledger.connection is not connection:
                return
            # Ryu's own topology application, if it runs too, may keep its rule.
            found = {r.key: r for r in rules if not (isinstance(r, Flow) and _LLDP in r.match)}
            before = {} if ledger.first_reading else ledger.held
            differing = {k for k in found.keys() | before.keys() if found.get(k) != before.get(k)}
            if ledger.first_reading and found:
                kept = sum(ledger.wanted(key) == rule for key, rule in found.items())
                self._events.info(
                    f"switch {self._name(dpid)} holds {counted(len(found), 'rule')}; keeping {kept}"
                )
            elif differing:
                self._on_tampering(dpid, [found.get(key) or before[key] for key in differing])
            unsure = {
                k for k in found.keys() | ledger.claims.keys() if found.get(k) != ledger.wanted(k)
            }
            ledger.wanted_version += bool(unsure)
            ledger.held, ledger.unsure = found, unsure
            ledger.busy = ledger.first_reading = False
            self._send(dpid, ledger, connection)

        ledger.busy, ledger.must_read = True, False
        connection.read_rules(done)

    def _send(self, dpid: int, ledger: _Ledger, connection: RuleHolder) -> None:
        # Flows need their meters and groups to exist, first and last.
        supports, flows, old_flows, old_supports = phases = tuple(list[Change]() for _ in range(4))
        for key in ledger.unsure:
            wanted, held = ledger.wanted(key), ledger.held.get(key)
            if wanted and wanted != held:
                is_same = held and getattr(held, "cookie", 0) == getattr(wanted, "cookie", 0)
                change = Change("modify" if is_same else "add", wanted)
                (flows if isinstance(wanted, Flow) else supports).append(change)
            elif held and not wanted:
                (old_flows if isinstance(held, Flow) else old_supports).append(
                    Change("delete", held)
                )
                del ledger.held[key]
        # A packet must never reach a table, or fall past a priority, that is not ready for it.
        flows.sort(key=_precedence, reverse=True)
        old_flows.sort(key=_precedence)
        ledger.unsure = set()
        version = ledger.wanted_version

        def done(refusals: dict[Change, str]) -> None:
            if ledger.connection is not connection:
                return
            refused_before = dict(ledger.refused)
            for change in (*supports, *flows):
                if change not in refusals:
                    ledger.held[change.rule.key] = change.rule
                    ledger.refused.pop(change.rule.key, None)
            for change, why in refusals.items():
                self._note_refusal(dpid, ledger, change, why)
            if ledger.refused != refused_before:
                self.refusals_version += 1
            if ledger.confirmed_version < 0:
                self._newly_ready.append(dpid)
            ledger.confirmed_version, ledger.busy = version, False
            if ledger.must_read or ledger.wanted_version != version:
                self._pending.add(dpid)

        ledger.busy = True
        if any(phases):
            connection.change_rules([phase for phase in phases if phase], done)
        else:
            done({})

    def _note_refusal(self, dpid: int, ledger: _Ledger, change: Change, why: str) -> None:
        key = change.rule.key
        if ledger.refused.get(key) != why:  # each audit tries again; say it once
            self._events.error(
                f"switch {self._name(dpid)} refused to {change.operation} {change.rule}: {why}"
            )
        if change.operation == "delete":
            ledger.held[key] = change.rule
        elif ledger.wanted(key) == change.rule:
            ledger.refused[key] = why
