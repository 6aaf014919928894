"""Random scenarios with the parameters of Li et al., section 8.1."""

import math
import random
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from itertools import count, islice
from pathlib import Path
from typing import Any, get_args

from edgebasin.model.connectivity import components, least_distances
from edgebasin.model.problem import (
    Aggregate,
    Application,
    At,
    Function,
    Link,
    Network,
    Node,
    Prices,
    Scenario,
)
from edgebasin.networks.partial import PartialNetwork, draw
from edgebasin.parsing import limits
from edgebasin.parsing.decoding import find_path
from edgebasin.scenario import timelines
from edgebasin.scenario.loading import log_notes, warn_of_deadlines
from edgebasin.scenario.network_sources import find
from edgebasin.scenario.parameters import Parameters, check_size, read_parameters
from edgebasin.scenario.templates import draw_copies, read_templates
from edgebasin.support.errors import EdgebasinError

PAPER_CAPACITY = (30_000.0, 60_000.0)
PAPER_PRICE = (0.05, 0.4)
_CLOUD_SIZE = 1e6  # MHz, and the least of each resource
_CHAIN_ORDER = ("source", "anywhere", "destination")


def generate(network: str | Path = "random:100", *, seed: int = 0, **parameters: Any) -> Scenario:
    """Draw a random scenario, by default with the parameters of Li et al., section 8.1.

    Parameters
    ----------
    network : str or Path, default "random:100"
        A generator such as "waxman:50", a TopoHub network such as "topozoo/Abilene", or a file.
    seed : int, default 0
        The same arguments and seed always give the same scenario.
    **parameters
        The options of `edgebasin generate`, which its --help describes: applications,
        sources, rate, aggregate, chain, chains, functions, demand, throughput, degree, capacity,
        busy, price, compute, balance, delay, link_capacity, ratio, function_delay, deadline, slack,
        compute_price, memory, function_memory, gpu_nodes, gpu_functions, at_source, at_destination,
        clouds, cloud_price, cloud_delay, replies, value, value_per, arrival_rate, holding_time,
        holding_distribution, pareto_shape, load_profile, load_period, format, attributes,
        neighbours, coordinates and templates. A pair `(low, high)` is a range to draw from.
        `templates` names a scenario's file, in place of `network`: each application is then a
        copy of one of that file's, on its network and with its functions.

    Raises
    ------
    EdgebasinError
        If a parameter is unknown or out of range, or the network cannot be read.

    Examples
    --------
    >>> scenario = generate("topozoo/Abilene", applications=3, sources=(2, 4), seed=1)
    >>> surge = {100: 5, 150: 1}  # five times the rate from second 100 to second 150
    >>> timeline = generate(applications=500, arrival_rate=1, holding_time=30, load_profile=surge)
    >>> copies = generate(templates="topologies/examples/cameras.yaml", applications=5)
    """
    if not hasattr(seed, "__index__") or not 0 <= seed < 10**1000:
        raise EdgebasinError("the seed must be a whole number, from 0 to below 1e1000")
    scenario = generate_scenario(read_parameters(network, parameters), int(seed))
    log_notes(scenario.notes)
    warn_of_deadlines(scenario)
    return scenario


def generate_scenario(
    parameters: Parameters | None = None, seed: int = 0, folder: Path = Path()
) -> Scenario:
    """The scenario for these parameters and this seed, always the same one.

    Each part has a random stream of its own, so a sweep over one parameter varies that alone.
    """
    parameters = parameters or Parameters()
    if parameters.templates:
        templates = read_templates(find_path(parameters.templates, folder))
        check_size(parameters, templates)
        scenario = draw_copies(templates, parameters.applications, seed)
    else:
        check_size(parameters)
        scenario = _drawn(parameters, seed, folder)
    scenario = _with_times(scenario, parameters, seed)
    scenario = _with_values(scenario, parameters, seed)
    return _with_deadlines(scenario, parameters, seed)


def _drawn(parameters: Parameters, seed: int, folder: Path) -> Scenario:
    """Applications are placed in the network's largest component."""
    partial = find(parameters.network, folder, seed, parameters.degree, parameters.read_options)
    network = _equipped(_priced(partial, parameters, seed), parameters, seed)
    generator = random.Random(f"functions {seed}")
    functions = {
        f"f{index + 1}": Function(
            draw(generator, parameters.demand, 3), draw(generator, parameters.throughput, 3)
        )
        for index in range(parameters.functions)
    }
    for key, span in (("ratio", parameters.ratio), ("delay", parameters.function_delay)):
        generator = random.Random(f"function {key} {seed}")
        for name in functions if span else ():
            drawn: dict[str, Any] = {key: span and draw(generator, span, 3)}
            functions[name] = replace(functions[name], **drawn)
    functions = _with_needs(functions, parameters, seed)
    chains = [_chain(functions, parameters, f"{seed} {i}") for i in range(parameters.chains)]
    nodes = sorted(components(network)[0])
    applications = tuple(
        _application(f"app{index + 1}", nodes, chains, parameters, seed)
        for index in range(parameters.applications)
    )
    prices = Prices(parameters.compute, parameters.balance)
    notes = tuple(f"{parameters.network}: {note}" for note in partial.all_notes())
    network = _with_clouds(network, nodes, parameters, seed)
    return Scenario(network, functions, applications, prices, notes=notes)


def _with_times(scenario: Scenario, parameters: Parameters, seed: int) -> Scenario:
    if not parameters.arrival_rate:
        return scenario
    times = zip(scenario.applications, timelines.draw_times(parameters, seed), strict=False)
    timed = (replace(each, start=at, duration=stay) for each, (at, stay) in times)
    return replace(scenario, applications=tuple(timed))


def _with_values(scenario: Scenario, parameters: Parameters, seed: int) -> Scenario:
    def valued(application: Application) -> Application:
        if parameters.value:
            value = draw(random.Random(f"{application.name} value {seed}"), parameters.value, 3)
            application = replace(application, value=value)
        if (unit := parameters.value_per) != "application":
            application = timelines.with_value_per(unit, application, scenario.functions)
        return application

    return replace(scenario, applications=tuple(map(valued, scenario.applications)))


def _with_deadlines(scenario: Scenario, parameters: Parameters, seed: int) -> Scenario:
    if not (span := parameters.deadline or parameters.slack):
        return scenario

    @cache
    def delays_to(node: str) -> dict[str, float]:
        return least_distances(scenario.network, {node: 0.0}, lambda link, _: link.delay or 0.0)

    def timed(application: Application) -> Application:
        deadline = draw(random.Random(f"{application.name} deadline {seed}"), span, 3)
        if parameters.slack:
            delays = delays_to(application.destination)  # a template's source may be cut off
            least = max(delays.get(source, 0.0) for source in application.sources)
            least += sum(scenario.functions[name].delay for name in application.chain)
            deadline = math.ceil(1000 * deadline * least) / 1000
        return replace(application, deadline=deadline)

    return replace(scenario, applications=tuple(map(timed, scenario.applications)))


def _priced(partial: PartialNetwork, parameters: Parameters, seed: int) -> Network:
    ranges = parameters.ranges
    partial.forget(ranges)
    capacity, price = parameters.capacity or PAPER_CAPACITY, parameters.price or PAPER_PRICE
    return partial.fill(replace(ranges, capacity=capacity, price=price), seed)


def _lots(names: Iterable[str], seed: str) -> dict[str, float]:
    """Evenly spaced numbers in random order: those below a share are that share of the names."""
    order = list(names)
    random.Random(seed).shuffle(order)
    return {name: (place + 0.5) / len(order) for place, name in enumerate(order)}


def _equipped(network: Network, parameters: Parameters, seed: int) -> Network:
    if not (parameters.memory or parameters.gpu_nodes):
        return network
    lots = _lots((node.id for node in network.nodes if node.capacity), f"gpu nodes {seed}")
    generator, nodes = random.Random(f"memory {seed}"), []
    for node in network.nodes:
        memory = {"memory": draw(generator, parameters.memory, 3)} if parameters.memory else {}
        gains_gpu = lots.get(node.id, 1) < parameters.gpu_nodes and "gpu" not in node.tags
        tags = node.tags + ("gpu",) * gains_gpu
        nodes.append(replace(node, tags=tags, resources={**node.resources, **memory}))
    return Network(tuple(nodes), network.links)


def _with_needs(
    functions: dict[str, Function], parameters: Parameters, seed: int
) -> dict[str, Function]:
    gpu, place = (_lots(functions, f"function {key} {seed}") for key in ("gpu", "place"))
    generator, span = random.Random(f"function memory {seed}"), parameters.function_memory
    changed = {}
    for name, function in functions.items():
        at: At = "source" if place[name] < parameters.at_source else "anywhere"
        at = "destination" if 1 - place[name] < parameters.at_destination else at
        changed[name] = replace(
            function,
            requires=("gpu",) * (gpu[name] < parameters.gpu_functions),
            resources={"memory": draw(generator, span, 3)} if span else {},
            at=at,
        )
    return changed


def _with_clouds(network: Network, gates: list[str], parameters: Parameters, seed: int) -> Network:
    """Each cloud has every tag and ample resources, behind one link to a node among `gates`."""
    if not parameters.clouds:
        return network
    nodes, links = list(network.nodes), list(network.links)
    tags = tuple(dict.fromkeys(["gpu", *(tag for node in nodes for tag in node.tags)]))
    resources = {"memory": _CLOUD_SIZE} if parameters.function_memory else {}
    for name, amount in (each for node in nodes for each in node.resources.items()):
        resources[name] = min(
            max(resources.get(name, _CLOUD_SIZE), 1000 * amount), limits.MAX_NUMBER
        )
    names = (name for n in count(1) if (name := f"cloud{n}") not in network.by_id)
    generator, price = random.Random(f"clouds {seed}"), max(parameters.price or PAPER_PRICE)
    cloud = Node("", _CLOUD_SIZE, compute_price=parameters.cloud_price, tags=tags)
    for name in islice(names, parameters.clouds):
        nodes.append(replace(cloud, id=name, resources=dict(resources)))
        links.append(Link((generator.choice(gates), name), price, parameters.cloud_delay))
    return Network(tuple(nodes), tuple(links))


def _chain(functions: Mapping[str, Function], parameters: Parameters, seed: str) -> tuple[str, ...]:
    """Functions repeat only in a chain that is longer than there are functions.

    Those that run at the sources come first, and those that run at the destination last.
    """
    generator = random.Random(f"chain {seed}")
    order = generator.sample(list(functions), min(len(functions), limits.MAX_CHAIN))
    chain = [order[index % len(order)] for index in range(generator.randint(*parameters.chain))]
    return tuple(sorted(chain, key=lambda name: _CHAIN_ORDER.index(functions[name].at)))


def _application(
    name: str, nodes: list[str], chains: list[tuple[str, ...]], parameters: Parameters, seed: int
) -> Application:
    generator = random.Random(f"{name} {seed}")
    chain, aggregate = generator.choice(chains), generator.choice(get_args(Aggregate))
    destination = generator.choice(nodes)
    wanted = random.Random(f"{name} sources {seed}").randint(*parameters.sources)
    sources: dict[str, float] = {}
    while len(sources) < max(1, min(wanted, len(nodes) - 1)):
        node = generator.choice(nodes)
        if node not in sources and (node != destination or len(nodes) == 1):
            sources[node] = draw(generator, parameters.rate, 3)
    application = Application(name, destination, sources, chain, parameters.aggregate or aggregate)
    if parameters.replies:
        replies = draw(random.Random(f"{name} replies {seed}"), parameters.replies, 3)
        application = replace(application, aggregate="sum", transparent=True, replies=replies)
    return application
