"""The report as JSON: a `RunReport`, with an `Entry` for each application."""

from typing import TypedDict

from edgebasin.api.contract.responses import CostByPart, RunningStage, SlicePlan
from edgebasin.testbed.traffic.end_programs import Ending
from edgebasin.testbed.verdict.findings import Check, Result

VERSION = 1

# In these, "passed" names functions in the order in which they were passed.
ReadingsChain = TypedDict("ReadingsChain", {"passed": list[str], "readings": int})  # noqa: UP013
PacketsChain = TypedDict("PacketsChain", {"passed": list[str], "packets": int})  # noqa: UP013
DroppedReadings = TypedDict("DroppedReadings", {"function": str, "readings": int})  # noqa: UP013
DroppedPackets = TypedDict("DroppedPackets", {"function": str, "packets": int})  # noqa: UP013
_Ends = TypedDict("_Ends", {"from": str, "to": str})


class LinkEntry(_Ends, total=False):
    """One direction of a link, with rates in the scenario's unit.

    `measured` is checked against `expected`, with the result in `check`. That rate is above
    `planned` if streams merge on a switch without an agent, where no aggregator can run. If too few
    packets were counted, `duration_needed` has the seconds that would do. For a link that is down,
    `detoured` is the rate that took its detour.

    Only a transparent slice has the last three keys. `packets` and `reply_packets` are what the
    switches counted each way, and `due` is the minimum that the delivered packets imply.
    """

    planned: float
    expected: float
    offered: float  # only if the sources sent at other rates: `expected` for those
    measured: float
    detoured: float
    packets: int
    check: Result
    duration_needed: int | None
    reply_packets: int
    due: dict[str, int]
    replies: dict[str, float]  # their `planned` and `measured` rates, if they are planned


class AggregateEntry(TypedDict):
    """The `value` at the sink, the `true` one at the sources, and whether all are `exact`."""

    kind: str
    value: float | None
    true: float | None
    exact: bool


class ReplayEntry(TypedDict):
    """A source's recording, how many `values` it has, and how many were `sent`."""

    source: str
    file: str
    column: str | int | None
    values: int
    sent: int


class TrafficEntry(TypedDict):
    """A source's `mean` rate under `traffic`, and its steps that would have come after the run."""

    source: str
    declared: float
    mean: float
    steps_missed: int


class FollowedEntry(TypedDict):
    """From that `second` of its streams on, an elastic slice was planned for these `rates`."""

    second: float
    rates: dict[str, float]
    instances: dict[str, int]


class LoadEntry(TypedDict):
    """A stage over the whole run. `offered` is the packets that came, over those it can serve.

    Only a built-in program has the times: a packet's two services, and its mean in both queues.
    The `utilisation` of any other is the share of its processor limit that it used, if it has one.
    """

    function: str
    node: str
    instances: int
    packets: int
    offered: float
    utilisation: float | None
    dropped: int
    instance_ms: float | None
    cloudlet_ms: float | None
    mean_ms: float | None


class DirectionEntry(TypedDict):
    """A transparent slice's requests or replies, in packets."""

    sent: int
    delivered: int
    chain_violations: int
    chains: list[PacketsChain]
    dropped_by: list[DroppedPackets]


class SourceEntry(TypedDict, total=False):
    """One source of a transparent slice. It has either a `program`, or the keys after that.

    `requests` and `replies` count the packets that arrived. `program` has the `status` and `output`
    of --client.
    """

    name: str
    requests: int
    replies: int
    filtered_by: str | None
    instances: list[int]
    blocked: bool
    program: Ending | None
    sent: int
    delivered: int
    dropped: int
    answered: int
    broken: str


class TimelineEntry(TypedDict):
    """The first three are as in the scenario. `admitted` is null without a policy's answer."""

    start: float
    duration: float | None
    value: float
    admitted: bool | None
    cost: float | None
    setup_ms: float | None
    seconds_sent: float


class _EveryEntry(TypedDict):
    name: str
    ok: bool
    problems: list[str]
    checks: list[Check]
    state: str
    reason: str
    chain: list[str]
    port: int | None
    protocol: str
    transparent: bool
    unknown: list[str]
    sent: int
    delivered: int
    dropped: int
    lost: int
    duplicates: int
    chain_violations: int
    links: list[LinkEntry]
    max_gap_ms: float | None
    stages: list[RunningStage]
    plan: SlicePlan | None


class Entry(_EveryEntry, total=False):
    """One application's part of the report.

    `problems` has the failed checks in words. `sent`, `delivered`, `dropped` (on purpose), `lost`,
    `duplicates` and `late` count readings, not datagrams, and `delivered` counts each once. `late`
    is null with --client. `stages` and `plan` are as in the REST API.

    `latency_ms` is from source to sink: `mean`, `max`, and `p50`, `p95` and `p99`, which are exact
    to 0.1%. `waiting` is the part of the mean that readings spent waiting to be combined, which the
    model does not include. `planned` is the planned delay, averaged over the same readings, and
    `planned_max` that of the slowest source. It also has the `deadline`, and where capacity is
    enforced the `predicted` mean and the time that was `queued`.

    `unknown` lists the keys that were left empty because they could not be confirmed. It has
    "links" if the slice changed, or the clients' time ran out, while packets were counted. It also
    has "plan", "stages" and "state" if the slice changed after the controller last answered.

    In a transparent slice, `chain_violations` counts packets, and `answered` the readings whose
    answer came back. The `status` of its `server` is null if that ran until it was stopped.
    """

    timeline: TimelineEntry  # under a policy
    late: int | None  # with a deadline
    latency_ms: dict[str, float | None]  # with test streams
    replayed: list[ReplayEntry]
    poisson: bool
    traffic: list[TrafficEntry]
    followed: list[FollowedEntry]  # if it is elastic; its links' figures are then means over these
    loads: list[LoadEntry]  # where capacity is enforced
    unpredictable: str  # why theory then predicts no latency
    policed: int  # packets; these two only if meters or full queues dropped any
    overflowed: int
    chains: list[ReadingsChain]  # of a one-way slice
    dropped_by: list[DroppedReadings]
    anomalies: int
    aggregate: AggregateEntry
    answered: int  # of a transparent one
    requests: DirectionEntry
    replies: DirectionEntry
    sources: list[SourceEntry]
    server: Ending | None


class _EveryReport(TypedDict):
    version: int
    ok: bool
    framework: str
    algorithm: str
    scale: float
    duration: float
    switches: int
    processes: int
    instances: int
    shared_processes: int
    aggregators: int
    rules: int
    cost: CostByPart
    warnings: list[str]
    applications: list[Entry]


class RunReport(_EveryReport, total=False):
    """The whole report. Only `emulate` knows these, and the last three only under a policy.

    Under a policy, `cost` adds up all admissions. `shared_processes` counts the cloudlets whose
    built-in programs shared one process.
    """

    datapath: str
    faults: list[str]
    policy: str
    speed: float
    value: float
