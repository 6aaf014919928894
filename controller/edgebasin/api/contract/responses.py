"""The API's answers. The OpenAPI document is made from these."""

from typing import Any, Literal

from typing_extensions import NotRequired, TypedDict

from edgebasin.control.discovery.order_book import ServiceCounts, StageLimits
from edgebasin.control.slices.drops import Cause
from edgebasin.control.slices.transitions import State


class CostByPart(TypedDict):
    """The model's three costs, and their sum."""

    compute: float
    transfer: float
    balance: float
    total: float


class Schedule(TypedDict):
    """`arrival` and `departure` are in seconds since 1970, or null while they are not known.

    `admitted` is a policy's answer, and `cost` what the slice that it chose added then. `setup` is
    the seconds from the arrival until the slice was active. One that is `over` does not come back.
    """

    arrival: float | None
    departure: float | None
    admitted: bool | None
    cost: CostByPart | None
    setup: float | None
    over: bool


class RequestedApplication(TypedDict):
    """An answer also has any later key of `schema.APPLICATION`, without being listed here."""

    name: str
    destination: str
    sources: dict[str, float]
    chain: list[str]
    aggregate: str
    port: int | None
    deadline: float | None
    protocol: str
    transparent: bool
    replies: float
    value: float
    start: float
    duration: float | None
    elastic: float
    identity: NotRequired[str]
    schedule: NotRequired[Schedule]
    followed: NotRequired[dict[str, float]]


class DroppedPackets(TypedDict):
    """What one place has dropped since the controller started. It is `recent` while that goes on.

    A "meter" limits the source or sink `node`, and `at` is "requests" or "replies". A full "queue"
    is in front of the function `at` on the cloudlet `node`, and "function" is inside an inline one.
    A "link" goes from `node` to `at`.
    """

    cause: Cause
    node: str
    at: str
    packets: int
    recent: bool
    message: str


class ApplicationSummary(RequestedApplication):
    """An application as it was requested, and the state of its slice.

    `nodes` gives the node in plans of each source, and of the destination, that has been found.
    `delay` is the planned milliseconds of its slowest source, which `deadline` limits.
    Only `edgebasin view` has the state "planned". Applications there are given no `port`, and one
    that is over has lost its own. One has a `schedule` if it has a time, or a policy decides on it.

    `version` goes up with each change of the application or of a function in its chain. While
    `serving_version` is lower, the change has not taken effect, and `reason` says why.

    `sources` always has the declared rates. An `elastic` slice is planned for those in `followed`.

    It keeps its `identity` through changes, and a controller's restarts. Once it is deleted or
    over, a new application of its name has another.
    """

    state: State | Literal["planned"]
    reason: str
    generation: int | None
    cost: CostByPart | None
    nodes: dict[str, str]
    delay: float | None
    version: int
    serving_version: int | None
    drops: list[DroppedPackets]


class PlannedStep(TypedDict):
    """A step of the plan, with its output rate and each function's instance count."""

    id: int
    node: str
    parent: int | None
    functions: list[str]
    source: bool
    rate: float
    instances: list[int]


class SlicePlan(TypedDict):
    """`cost` and `lower_bound` are for the network as it was loaded when the plan was made.

    `delays` are the milliseconds from each source to the destination.
    """

    application: str
    algorithm: str
    cost: float
    lower_bound: float | None
    gap: float | None
    steps: list[PlannedStep]
    delays: dict[str, float]


class PlanFileSlice(TypedDict):
    """`lower_bound` is for the application alone, and `delay` the ms of its slowest source."""

    application: str
    lower_bound: float | None
    delay: float
    steps: list[PlannedStep]


class PlanFileRejection(TypedDict):
    """An application that was not admitted."""

    application: str
    reason: str


class PlanFile(TypedDict):
    """What `edgebasin plan --json` prints. `gap` is null without a positive `lower_bound`."""

    version: int
    algorithm: str
    cost: CostByPart
    lower_bound: float | None
    gap: float | None
    admission_bound: int | None
    slices: list[PlanFileSlice]
    rejected: list[PlanFileRejection]


class RunningStage(TypedDict):
    """The processes of one function or aggregator.

    In a transparent slice, `pins` gives each source's instance, counted from 0.
    `dropped` counts the packets for which it had no room. Where capacity is `enforced`,
    `utilisation` is the share of the last two seconds in which its instances were busy. A built-in
    program then has a `queue` of packets that wait for them.
    """

    step: int
    node: str
    kind: Literal["function", "aggregator"]
    function: str
    program: str
    instances: int
    port: int
    pids: list[int]
    shared: bool
    handled: list[int] | None
    restarts: int
    last_crash: str
    limits: NotRequired[StageLimits]
    log: str
    pins: dict[str, int]
    dropped: int
    enforced: bool
    utilisation: float | None
    queue: int | None
    service: ServiceCounts | None


class FunctionLoad(TypedDict):
    """One function of a chain, over all its stages. `utilisation` is that of the busiest."""

    function: str
    instances: int
    queue: int | None
    utilisation: float | None


class LoadSample(TypedDict):
    """It holds from `time` until the next sample."""

    time: float
    functions: list[FunctionLoad]


class Load(TypedDict):
    """Oldest first. Times are in seconds since 1970."""

    now: float
    samples: list[LoadSample]


_Crossing = TypedDict("_Crossing", {"step": int, "from": str, "to": str})  # "from" is a keyword


class SliceLink(_Crossing):
    """`expected` is above `planned` only after a merge on a switch with no agent."""

    planned: float
    expected: float


class PastLink(SliceLink):
    """With the `sources` whose streams cross it. They are `combined` behind an aggregator."""

    sources: list[str]
    combined: bool


class Generation(TypedDict):
    """One size of an elastic slice. It took over at `time`, in seconds since 1970."""

    generation: int
    time: float
    followed: dict[str, float]
    instances: dict[str, int]
    links: list[PastLink]


class EarlierVersion(TypedDict):
    """The application and the functions of its chain, as they were requested then."""

    application: RequestedApplication
    functions: dict[str, dict[str, Any]]


class ApplicationDetail(ApplicationSummary):
    """`send_to` gives each served source the address of its datagrams; `port` is their port.

    `warnings` name the instances that get more than their function's throughput.
    If an `earlier` version serves, then these and the plan, links and stages are its own.
    An elastic slice has its latest `generations`, oldest first.
    """

    send_to: dict[str, str]
    plan: SlicePlan | None
    links: list[SliceLink]
    stages: list[RunningStage]
    rules: int
    warnings: list[str]
    earlier: EarlierVersion | None
    generations: list[Generation]


class ApplicationList(TypedDict):
    """Applications in the order in which they were created or requested."""

    applications: list[ApplicationSummary]


class FunctionEntry(TypedDict):
    """A function, written as in a scenario. Keys that have their default are left out."""

    demand: float
    throughput: float
    program: NotRequired[str]
    options: NotRequired[dict[str, Any]]
    ratio: NotRequired[float]
    delay: NotRequired[float]
    translates: NotRequired[bool]


class FunctionList(TypedDict):
    """Functions by name, each written as in a scenario."""

    functions: dict[str, dict[str, Any]]


class ProgramList(TypedDict):
    """The programs that are built in, or in a cloudlet's or the scenario's catalogue."""

    programs: list[str]


class Count(TypedDict):
    """`measured` is in the scenario's unit, since an earlier request of the last 20 seconds."""

    packets: int | None
    planned: float
    measured: float | None


class SourceCount(Count):
    """What a source has sent into the slice."""

    node: str


class StageCount(Count):
    """What has come back from a function or an aggregator."""

    step: int
    node: str
    function: str


class LinkCount(_Crossing, Count):
    """What has crossed a link."""


class DirectionCounters(TypedDict):
    """The counts of one direction. Replies are not planned, so their `planned` is 0."""

    sources: list[SourceCount]
    links: list[LinkCount]
    stages: list[StageCount]


class SliceCounters(DirectionCounters):
    """A slice's packet counts, as the switches hold them. A transparent one has `replies` too."""

    generation: int | None
    replies: DirectionCounters | None


class DeliverySample(TypedDict):
    """The readings that were sent in the second which begins at `time`, and their latency in ms.

    `lost` is null while they may still arrive, and where it cannot be known.
    """

    time: int
    sent: int
    delivered: int
    lost: int | None
    latency: float | None
    latency_max: float | None


class Throttles(TypedDict):
    """The emulated sources send at their rates times both of these.

    `load` is below 1 if the emulation cannot carry more, and `replies` if the answers of a test
    connection would exceed the application's `replies`.
    """

    load: float
    replies: float


class ThrottleList(TypedDict):
    """By the application's name."""

    throttles: dict[str, Throttles]


class Delivery(TypedDict):
    """Oldest first. Times are in seconds since 1970; a second with nothing sent has no sample.

    If the chain `drops` readings on purpose, their loss is not known.
    """

    now: float
    drops: bool
    throttles: Throttles
    samples: list[DeliverySample]


class TraceHop(TypedDict):
    """One rule on a stream's way. After a merge its counts include the other streams."""

    node: str
    dpid: int
    what: str
    rule: str
    packets: int | None
    moving: bool
    pids: list[int]
    handled: list[int] | None


class TracedWay(TypedDict):
    """`stops_at` is the place in `hops` of the first rule whose count stands still.

    For an idle source of a transparent slice, it is the first that has counted nothing.
    `drops` has the places on this way that have dropped packets.
    """

    hops: list[TraceHop]
    drops: list[DroppedPackets]
    stops_at: int | None
    verdict: str


class Trace(TracedWay):
    """The way from a source to the sink, and in a transparent slice that of its `replies`."""

    application: str
    source: str
    replies: TracedWay | None


class CloudletOffer(TypedDict):
    """What a cloudlet has besides MHz. `resource_load` is what slices take of its `resources`."""

    compute_price: float | None
    tags: list[str]
    resources: dict[str, float]
    resource_load: dict[str, float]


class _CloudletLoad(CloudletOffer):
    cloudlet: Literal["up", "lost", "none"]
    capacity: float
    used: float
    load: float


class TopologyNode(_CloudletLoad):
    """A switch. `load` is the MHz that slices take, and `used` what others take."""

    id: str
    label: str | None
    dpid: int
    connected: bool
    address: str | None
    position: tuple[float, float] | None


class LinkFigures(TypedDict):
    """What the planner takes a link to cost and to allow."""

    price: float
    delay: float | None
    capacity: float | None


class TopologyLink(LinkFigures):
    """The rates are from each end to the other. Measured ones count packets of every kind.

    `capacity` holds for each direction, and `used` is what the scenario says that others send.
    """

    ends: tuple[str, str]
    ports: tuple[int, int]
    up: bool
    used: tuple[float, float]
    planned: tuple[float, float]
    measured: tuple[float | None, float | None]


class TopologyHost(_CloudletLoad):
    """One address of a host. `node` is its switch, and `id` the node that it is in plans.

    The two are the same for the host that the switch's name stands for, unless `attach` named it.
    `names` is all that an application may call it. A host that is a node of its own has a `link`.
    """

    node: str
    port: int
    address: str
    mac: str
    id: str
    names: list[str]
    up: bool
    checksums_filled: bool | None
    link: LinkFigures | None


class TopologyAnswer(TypedDict):
    """`version` changes with the nodes, links and hosts, but not with loads and rates."""

    version: int
    nodes: list[TopologyNode]
    links: list[TopologyLink]
    hosts: list[TopologyHost]


class FigureOutcome(TypedDict):
    """What became of one entry. With a `problem`, its `keys` apply only once that has gone."""

    kind: Literal["node", "link"]
    name: str
    keys: list[str]
    problem: str


class FigureOutcomes(TypedDict):
    """One entry for each node and link of the request, and the packet size now in force."""

    entries: list[FigureOutcome]
    packet_size: int | None


class Layout(TypedDict):
    """Stated positions are kept, and the other nodes placed by their links. y points up.

    A few far-off nodes are put just outside the rest, in their true direction.
    """

    points: dict[str, tuple[float, float]]


class EventEntry(TypedDict):
    """One line of the log. `time` is in seconds since 1970.

    `identity` is that of the `application` at that time, and null if it had been deleted.
    """

    id: int
    time: float
    level: str
    message: str
    application: str | None
    identity: str | None


class EventList(TypedDict):
    """Events, oldest first."""

    events: list[EventEntry]


class Viewing(TypedDict):
    """What `edgebasin view` has open. The bound and the gap are those of the whole plan.

    `unsaved` means that the scenario has changed since it was loaded or last downloaded.
    There are `policies` only for a timeline. While one of them plays it, the health names it.
    """

    file: str
    algorithms: list[str]
    policies: list[str]
    unsaved: bool
    lower_bound: float | None
    gap: float | None


class Health(TypedDict):
    """`status` is "degraded" while there are `problems`, and the HTTP status 200 either way.

    `settled` means that nothing is being planned, installed or drained.

    `optimising` means that the controller has yet to see whether a change of the network has made
    cheaper plans possible.

    `warnings` are what the user should put right. `state` is the controller's state folder.
    `cloudlets` counts the agents that report, with or without capacity. `mode` says what is behind
    the API, and so which routes it has.
    """

    status: Literal["ok", "degraded"]
    problems: list[str]
    version: str
    framework: str
    algorithm: str
    policy: NotRequired[str]
    scale: float
    uptime: float
    settled: bool
    optimising: bool
    switches: int
    links: int
    cloudlets: int
    slices: dict[str, int]
    rules: int
    cost: CostByPart
    warnings: list[str]
    service_address: str
    state: str
    mode: Literal["controller", "emulation", "view"]
    view: Viewing | None


class ComparedResult(TypedDict):
    """One algorithm's result: for one application with its `plan`, or for all with their loads.

    One application's `cost` is that of its tree with the network to itself.
    `load` is the MHz on each node. `rates` are for each link of the topology, from each end.
    `ratio` sets the cost against the best plan's, and `gap` against the best bound of any plan.
    Both are null where those admit other applications.
    """

    algorithm: str
    state: Literal["planning", "planned", "rejected", "failed"]
    reason: str
    seconds: float | None
    admitted: int | None
    cost: CostByPart | None
    gap: float | None
    ratio: float | None
    plan: SlicePlan | None
    load: dict[str, float]
    resource_load: dict[str, dict[str, float]]
    rates: list[tuple[float, float]]


class Comparison(TypedDict):
    """Ask again while any result's state is "planning"."""

    results: list[ComparedResult]


class ErrorProblem(TypedDict):
    """One thing that is wrong with a request, and where."""

    field: str
    message: str


class ErrorDetail(TypedDict):
    """`field` is that of the first problem."""

    status: int
    message: str
    field: str | None
    problems: list[ErrorProblem]


class ErrorAnswer(TypedDict):
    """The body of every answer with an error status."""

    error: ErrorDetail
