"""Commands that read networks and write scenarios."""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from os.path import realpath
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edgebasin.support.errors import EdgebasinError, InputError

if TYPE_CHECKING:
    from edgebasin.model.problem import Network
    from edgebasin.networks.partial import PartialNetwork

commands = typer.Typer()

_NETWORK = "A file, a TopoHub network (topozoo/Abilene) or a generator (waxman:50)."


def _span(about: str, default: str) -> Any:
    return typer.Option(help=about, metavar="N|LOW-HIGH", show_default=default)


def _value(about: str, default: str, metavar: str = "N") -> Any:
    return typer.Option(help=about, metavar=metavar, show_default=default)


def _share(of: str) -> Any:
    return _value(f"The share of the {of}, from 0 to 1.", "0", "SHARE")


Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same result.")]
Degree = Annotated[str | None, _value("The mean degree of a random network.", "3.5")]
Busy = Annotated[str | None, _span("The fraction of each cloudlet that is already in use.", "0")]
Delay = Annotated[
    str | None, _span("Each link's delay in ms, or 'distance' to compute it.", "none")
]
LinkCapacity = Annotated[str | None, _span("The maximum rate in each direction of a link.", "none")]
Format = Annotated[
    str | None, _value("The file's format, such as edgelist or adjlist.", "by content", "NAME")
]
Attributes = Annotated[
    list[str] | None,
    typer.Option(
        "--attribute",
        metavar="OURS=THEIRS",
        help="Map an attribute of the file to one of Edgebasin's, such as delay=LinkDelay,"
        " link_capacity=bw/1000 or 'capacity=cpu*2400'. May be repeated.",
    ),
]
Neighbours = Annotated[
    str | None, _value("Link each site in a table of coordinates to its N nearest.", "none")
]
Coordinates = Annotated[
    str | None,
    _value("The unit of the file's positions: degrees, metres or kilometres.", "by size", "UNIT"),
]


@commands.command()
def network(
    name: Annotated[str | None, typer.Argument(help=_NETWORK, metavar="FILE_OR_NAME")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print it as a scenario's network object.")
    ] = False,
    listing: Annotated[
        bool, typer.Option("--list", help="List the generators and TopoHub's networks.")
    ] = False,
    seed: Seed = 0,
    degree: Degree = None,
    capacity: Annotated[str | None, _span("Each cloudlet's MHz.", "45000")] = None,
    busy: Busy = None,
    price: Annotated[str | None, _span("Each link's price.", "0.2")] = None,
    delay: Delay = None,
    link_capacity: LinkCapacity = None,
    format: Format = None,
    attributes: Attributes = None,
    neighbours: Neighbours = None,
    coordinates: Coordinates = None,
) -> None:
    """Read or generate a network, and say what was ignored, merged or assumed."""
    arguments = dict(locals())

    from edgebasin.networks import generators, topohub
    from edgebasin.scenario.loading import log_notes
    from edgebasin.scenario.network_sources import find
    from edgebasin.scenario.parameters import read_parameters
    from edgebasin.scenario.writing import json_text, network_to_json

    if listing:
        known = [*map(":".join, generators.DEFAULT_SIZES.items()), *topohub.names()]
        print("\n".join(key for key in known if (name or "").lower() in key.lower()))
        return
    if name is None:
        raise EdgebasinError("name a file, a TopoHub network or a generator; --list shows them")
    with _problems_as_options():
        asked = read_parameters(name, _parameters(arguments))
    partial = find(name, Path(), seed, asked.degree, asked.read_options)
    partial.forget(asked.ranges)
    filled = partial.fill(asked.ranges, seed)
    if as_json:
        log_notes(f"{name}: {note}" for note in partial.all_notes())
    print(json_text(network_to_json(filled)) if as_json else _summary(name, partial, filled))


@commands.command()
def generate(
    network: Annotated[str, typer.Argument(help=_NETWORK, metavar="FILE_OR_NAME")] = "random:100",
    seed: Seed = 0,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write to this .yaml or .json file."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Write JSON, not YAML.")] = False,
    templates: Annotated[
        str | None,
        _value(
            "Instead of a network: a scenario to keep, with each application a random copy of one"
            " of its own. Options can then set their number, times, values and deadlines.",
            "none",
            "FILE",
        ),
    ] = None,
    applications: Annotated[str | None, _value("How many applications.", "1")] = None,
    sources: Annotated[str | None, _span("Sources of each application.", "4-8")] = None,
    rate: Annotated[str | None, _span("Each source's rate.", "2-10")] = None,
    aggregate: Annotated[str | None, _value("sum, avg, max or min.", "any", "NAME")] = None,
    chain: Annotated[str | None, _span("Each chain's length.", "3-7")] = None,
    chains: Annotated[str | None, _value("How many different chains.", "20")] = None,
    functions: Annotated[str | None, _value("How many kinds of VNF.", "10")] = None,
    demand: Annotated[str | None, _span("The MHz that an instance takes.", "20-100")] = None,
    throughput: Annotated[str | None, _span("The rate that an instance handles.", "30-80")] = None,
    degree: Degree = None,
    capacity: Annotated[str | None, _span("Each cloudlet's MHz.", "30000-60000")] = None,
    busy: Busy = None,
    price: Annotated[str | None, _span("Each link's price.", "0.05-0.4")] = None,
    compute: Annotated[str | None, _value("The price of one MHz.", "0.1")] = None,
    balance: Annotated[str | None, _value("The weight of the load-balancing cost.", "2000")] = None,
    delay: Delay = None,
    link_capacity: LinkCapacity = None,
    ratio: Annotated[str | None, _span("Each function's output rate / input rate.", "1")] = None,
    function_delay: Annotated[str | None, _span("Each function's ms.", "0")] = None,
    deadline: Annotated[str | None, _span("Each application's deadline in ms.", "none")] = None,
    slack: Annotated[
        str | None,
        _span(
            "Instead of --deadline: each deadline, as a multiple of the lowest delay that the "
            "application could have with unlimited capacity, if any node could run its functions.",
            "none",
        ),
    ] = None,
    compute_price: Annotated[str | None, _span("Each node's own price of one MHz.", "none")] = None,
    memory: Annotated[str | None, _span("The memory that each node has.", "none")] = None,
    function_memory: Annotated[str | None, _span("The memory that an instance takes.", "0")] = None,
    gpu_nodes: Annotated[str | None, _share("nodes that have the tag gpu")] = None,
    gpu_functions: Annotated[str | None, _share("functions that require the tag gpu")] = None,
    at_source: Annotated[str | None, _share("functions that run at the sources")] = None,
    at_destination: Annotated[str | None, _share("functions that run at the destination")] = None,
    clouds: Annotated[
        str | None,
        _value(
            "How many clouds to add. Each has a million MHz, every tag and ample resources, and "
            "one link to a random node, at the highest link price. It is no source or destination.",
            "0",
        ),
    ] = None,
    cloud_price: Annotated[str | None, _value("The price of one MHz in a cloud.", "0.01")] = None,
    cloud_delay: Annotated[str | None, _value("The ms of a cloud's link.", "20")] = None,
    replies: Annotated[
        str | None, _span("Each application's replies / its rate. It becomes transparent.", "none")
    ] = None,
    value: Annotated[str | None, _span("What admitting each application earns.", "1")] = None,
    value_per: Annotated[
        str | None,
        _value(
            "Multiply each value by the application's rate (of all its sources), mhz (of its chain,"
            " for one merged stream), second (its duration), rate-second or mhz-second.",
            "application",
            "UNIT",
        ),
    ] = None,
    arrival_rate: Annotated[
        str | None, _value("Draw a timeline, with N random (Poisson) arrivals a second.", "none")
    ] = None,
    holding_time: Annotated[
        str | None, _value("The seconds that an application stays, on average.", "none")
    ] = None,
    holding_distribution: Annotated[
        str | None, _value("exponential, fixed, or pareto for a heavy tail.", "exponential", "NAME")
    ] = None,
    pareto_shape: Annotated[
        str | None, _value("Above 1. The lower it is, the heavier the tail.", "1.5")
    ] = None,
    load_profile: Annotated[
        str | None,
        _value(
            "From each second on, a multiple of the arrival rate: 100:5,150:1 is a surge of 50 s.",
            "none",
            "SECOND:MULTIPLE,...",
        ),
    ] = None,
    load_period: Annotated[
        str | None, _value("Repeat the profile every N seconds, as for a daily cycle.", "none")
    ] = None,
    format: Format = None,
    attributes: Attributes = None,
    neighbours: Neighbours = None,
    coordinates: Coordinates = None,
) -> None:
    """Write a random scenario, by default with the parameters of Li et al."""
    arguments = dict(locals())

    from edgebasin.parsing.decoding import find_path
    from edgebasin.scenario import generating
    from edgebasin.scenario.saving import save_scenario, scenario_text

    with _problems_as_options():
        scenario = generating.generate(network, seed=seed, **_parameters(arguments))
    if output is None:
        sys.stdout.write(scenario_text(scenario, "json" if as_json else "yaml"))
    elif realpath(output) == realpath(network):
        raise EdgebasinError(f"{output} is the network's own file; choose another output")
    elif templates and realpath(output) == realpath(find_path(templates, Path())):
        raise EdgebasinError(f"{output} is the templates' own file; choose another output")
    else:
        save_scenario(scenario, output, "json" if as_json else None)


@commands.command()
def schema() -> None:
    """Print the scenario format's JSON Schema, for editors."""
    import json

    from edgebasin.scenario.schema import json_schema

    print(json.dumps(json_schema(), indent=2))


def _parameters(arguments: dict[str, Any]) -> dict[str, Any]:
    """The parameters among a command's arguments, as Python or an experiment's file gives them."""
    from edgebasin.scenario.parameters import PARAMETER_FIELDS

    values: dict[str, Any] = {}
    for key in (key for key in PARAMETER_FIELDS if key != "network"):
        text = arguments.get(key)
        if isinstance(text, list):
            pairs = [(ours, theirs) for ours, _, theirs in (each.partition("=") for each in text)]
            if not all(theirs for _, theirs in pairs):
                raise EdgebasinError("--attribute: expected OURS=THEIRS, such as capacity=cpu")
            values[key] = dict(pairs)
            if twice := [ours for ours, count in Counter(a for a, _ in pairs).items() if count > 1]:
                raise EdgebasinError(f"--attribute.{twice[0]}: is given twice")
        elif text is not None:
            ends = re.split(r"(?<=\d)\s*(?:-|\.\.|:)\s*", text)
            is_range = len(ends) == 2 and key not in ("load_profile", "templates")
            values[key] = ends if is_range else text
    return values


@contextmanager
def _problems_as_options() -> Iterator[None]:
    """Call a parameter by its option. An error with an origin is about a file."""

    def option(field: str) -> str:
        key, *inside = re.split(r"(?=[.\[])", field, maxsplit=1)
        return "".join(["--", key.replace("_", "-").replace("attributes", "attribute"), *inside])

    try:
        yield
    except InputError as error:
        if error.origin:
            raise
        problems = (each._replace(field=option(each.field)) for each in error.problems)
        raise InputError(problems) from None


def _summary(name: str, partial: "PartialNetwork", network: "Network") -> str:
    from edgebasin.model.connectivity import components
    from edgebasin.support.messages import counted, listing

    def spread(values: list[float]) -> str:
        low, high = min(values), max(values)
        return f"{low:g}" if low == high else f"{low:g} to {high:g}"

    nodes, links, parts = network.nodes, network.links, components(network)
    placed = sum(node.position is not None for node in nodes)
    sizes = f" (the largest has {counted(len(parts[0]), 'node')})" if len(parts) > 1 else ""
    rows = {
        "nodes": f"{len(nodes)}, {placed} with coordinates",
        "links": f"{len(links)}, mean degree {2 * len(links) / len(nodes):.1f}",
        "components": f"{len(parts)}{sizes}",
        "capacity": f"{spread([node.capacity for node in nodes])} MHz",
        "price": spread([link.price for link in links]) if links else "none",
        "names": listing((node.id for node in nodes), "and", most=20),
    }
    if delays := [link.delay for link in links if link.delay is not None]:
        rows["delay"] = f"{spread(delays)} ms, on {counted(len(delays), 'link')}"
    if widths := [link.capacity for link in links if link.capacity is not None]:
        rows["link limit"] = f"a rate of {spread(widths)}, on {counted(len(widths), 'link')}"
    if prices := [node.compute_price for node in nodes if node.compute_price is not None]:
        rows["MHz price"] = f"{spread(prices)}, on {counted(len(prices), 'node')}"
    for row in ("tags", "resources"):
        if found := Counter(name for node in nodes for name in dict.fromkeys(getattr(node, row))):
            rows[row] = listing((f"{each} on {n}" for each, n in found.items()), "and", most=20)
    lines = [f"{name}: {partial.origin}", *(f"  {key:<11} {text}" for key, text in rows.items())]
    notes = partial.all_notes() or ["nothing was ignored, merged or dropped"]
    return "\n".join([*lines, *(f"  {'note':<11} {note}" for note in notes)])
