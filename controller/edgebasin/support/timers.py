"""The intervals and time-outs of the controller, its agents and their clients, in seconds.

The controller and an agent each make one `Timers`, and hand it to their parts. Tests make their
own, such as `Timers(install=5)`. tests/unit/support/test_timers.py checks their orderings.
"""

import contextlib
import os
from dataclasses import dataclass, fields, replace
from typing import Annotated

from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import quote

# Patience lengthens every time-out, and the intervals of routine work that would swamp a machine.
Stretched = Annotated[float, "by patience"]
# It leaves alone what only trades latency: nothing is given up when one of these runs out.
Fixed = float

# These are counted in rounds, and so stretch with them.
MISSES = 4  # after which a link, a switch, an agent or a host's address is lost
SUSPICIOUS_MISSES = MISSES // 2  # the fault may be a missing rule, and there is time to restore it
GENERAL_MISSES = 10 * MISSES  # for an agent, when most of them have fallen silent together
CONGESTED_ROUNDS = 150  # for which other traffic on a link makes up for its probes
CONTEST_ROUNDS = 3  # for a host to answer for an address
REFUTED_ROUNDS = 10  # for which a claim that the holder has answered starts no new contest
DRAIN_ROUNDS = 2  # besides a cycle of reports, for agents to tell of an old slice's queues

CRASHES = 3  # of one instance, after which it "keeps crashing"


@dataclass(frozen=True)
class Timers:
    """The defaults are for a patience of 1."""

    # Discovery
    round: Stretched = 0.4  # at the least; each has a probe on every link, and every agent's report
    longest_round: Stretched = 10 * round  # in a small network, however few switches answer
    lateness_memory: Stretched = 20.0  # for which late answers lengthen the rounds
    reconnect_grace: Stretched = 12.0  # Open vSwitch retries a lost controller within 8 s
    hold_off: Fixed = 0.1  # after a cut, new rules would hold up the switches' own failover
    between_hold_offs: Fixed = 1.0  # so that a flapping link cannot stop the controller

    # The search for hosts that have not spoken
    address_search: Fixed = 1.0  # between questions for named addresses
    first_sweep: Stretched = 1.0  # on a new port, a link or an agent usually shows itself by then
    between_sweeps: Fixed = 0.5  # of different ports, since each is hundreds of questions
    sweep_again: Fixed = 5.0  # on the same port, doubling each time
    longest_sweep_again: Fixed = 60.0

    # Planning. At its limit the planner returns the best plan so far.
    hold_down: Stretched = 0.6  # without a discovery, before a first plan
    longest_hold_down: Stretched = 10.0  # on a network that never stops changing
    improve_after: Stretched = 1.5  # without a discovery, before running slices are planned again
    repair_planning: Fixed = 0.5  # streams are broken meanwhile; a better plan follows
    planning: Fixed = 20.0
    # Past those limits, after which the worker is killed. A repair then goes to another planner.
    repair_grace: Stretched = 1.5
    planning_grace: Stretched = 10.0
    first_plan: Stretched = 0.5  # more for each application, if the algorithm is built in
    distrust: Fixed = 30.0  # after a time-out, for which repairs do without the plug-in
    long_job: Stretched = 0.5  # after which a few requests overtake it, and a spare worker starts
    long_batch: Stretched = 10.0  # after which any number do
    worker_loading: float = 600.0  # it may have to compile; `Child.call` stretches this

    # A slice's life
    slow_install: Stretched = 15.0  # after which it no longer holds up the rest of its batch
    install: Stretched = 120.0  # for switches and agents to confirm it, or it is rolled back
    first_replan: Fixed = 0.02  # after a plan that came too late, doubling each time
    first_retry: Fixed = 0.5  # after a failure, doubling each time
    longest_retry: Fixed = 30.0
    drain: Stretched = 1.0  # for what is on the links; aggregators add the time that they may hold
    longest_drain: Stretched = 60.0  # even if a queue never empties

    # Whether traffic gets through
    watch: Stretched = 1.5  # at the least, between two readings of a slice's counters
    close_watch: Stretched = 1 / 400  # between two switches, for slices that may be in trouble
    routine_watch: Stretched = 1 / 25  # the same for all the others
    counters_lag: Stretched = 0.6  # Open vSwitch brings its counters up to date twice a second
    hang: Stretched = 2.9  # for a packet to come out of a function, besides its planned delay
    longest_hang: Stretched = 60.0  # between restarts of a function that keeps hanging
    trial: Stretched = 2.9  # of a user's programs working, before a change counts as done
    proving: Stretched = 60.0  # of the same, before the earlier version is forgotten

    # Elastic slices
    follow: Stretched = 0.08  # at the least, between two readings of their sources' meters
    follow_per_switch: Stretched = 1 / 200  # so that the cost does not grow with their number
    follow_per_source: Stretched = 1 / 2000
    standing_queue: Stretched = 0.7  # for two reports, after which a queue is holding TCP back
    shrink_after: Fixed = 10.0  # of a lower rate; doubling if the slice soon has to grow again
    longest_shrink_after: Fixed = 160.0

    # Routine work
    audit_per_rule: Stretched = 1 / 400  # the pace of reading switches' rules again, in turn
    audit_cycle: Stretched = 2.0  # at the least, between two such readings of one switch
    port_poll: Stretched = 1 / 25  # between two switches, so the cost does not grow with them
    unwatched_port_poll: Stretched = 1 / 4
    watched_for: Fixed = 120.0  # after somebody has asked for a port's rate; scrapers set this
    port_cycle: Stretched = 2.0  # at the least, between two polls of one switch
    port_window: Stretched = 20.0  # over which a port's rate may be a mean
    counters_answer: Stretched = 2.0  # for a switch's counts of a slice
    alarm_lifetime: Stretched = 15.0  # after its last sign, which may come only once a cycle
    between_saves: Fixed = 0.25  # of the network alone; a slice is saved at once
    save_retry: Fixed = 10.0  # each failure is logged

    # Agents
    first_report: Fixed = 0.5  # between reports, until the controller gives its own interval
    prompted_report: Fixed = 0.02  # between reports, however often it is prompted
    agent_silence: Stretched = 3.0  # without a first answer, after which its log says so
    first_restart: Fixed = 0.05  # of an instance that has crashed, doubling each time
    longest_restart: Fixed = 30.0
    steady: Stretched = 2.0  # of running, after which a crash counts as a new matter
    stall: Stretched = 2.0  # for which datagrams wait unread, before the controller is told
    idle_start: Stretched = 0.5  # after which an inline program that only sleeps counts as up
    longest_start: Stretched = 5.0  # after which any program does, though it awaits no input
    logs_kept: Fixed = 3600.0  # after a stage's end
    instance_stop: Stretched = 1.0  # between SIGTERM and SIGKILL

    # Clients
    loop_answer: Stretched = 900.0  # for the API to hear from the loop, which may await a worker
    client_answer: Stretched = 120.0  # for a command to hear from the API
    apply: Stretched = 60.0  # for what it has sent to be planned and installed, as its --help says
    attach_standstill: Stretched = 2 * agent_silence  # with no host joining; its log then says why
    attach_per_host: Stretched = 0.1  # on top of that, since their agents all start at once
    agent_stop: Stretched = 5.0  # for an agent to stop its instances and undo its settings

    def stretched(self, factor: float) -> "Timers":
        """For a machine that is that many times slower."""
        names = (field.name for field in fields(self) if field.type == Stretched)
        return replace(self, **{name: getattr(self, name) * factor for name in names})

    @staticmethod
    def from_environment() -> "Timers":
        """Stretched by EDGEBASIN_PATIENCE. Raises EdgebasinError if that cannot be used."""
        return Timers().stretched(patience())


def patience() -> float:
    """By how much a slow machine, such as a VM without acceleration, stretches every time-out."""
    text = os.environ.get("EDGEBASIN_PATIENCE") or "1"
    with contextlib.suppress(ValueError):
        if 1 <= float(text) <= 1000:
            return float(text)
    raise EdgebasinError(f"EDGEBASIN_PATIENCE must be a number from 1 to 1000, not {quote(text)}")


def backoff(first: float, longest: float, earlier: int) -> float:
    """The wait before another attempt, which each `earlier` one has doubled."""
    return min(first * 2.0 ** min(earlier, 64), longest)
