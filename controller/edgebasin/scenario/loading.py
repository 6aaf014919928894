"""Loading a scenario file."""

import logging
import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from os.path import isfile, realpath
from pathlib import Path
from typing import Any, TypeVar

from edgebasin.model.ports import Ports
from edgebasin.model.problem import (
    Application,
    Function,
    Network,
    Program,
    Protocol,
    RateSteps,
    Recording,
    Scenario,
)
from edgebasin.model.schema import FUNCTIONS, PRICES
from edgebasin.model.warnings import deadline_warnings
from edgebasin.networks.partial import PartialNetwork
from edgebasin.parsing.decoding import find_path, read_text, refusal
from edgebasin.parsing.documents import parse_document
from edgebasin.parsing.field_types import Values, given
from edgebasin.parsing.names import Names
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.python_values import as_document
from edgebasin.parsing.values import Place
from edgebasin.scenario import schema
from edgebasin.scenario.applications import (
    build_application,
    check_instances,
    resolve_names,
)
from edgebasin.scenario.network_section import Fetch, build_network
from edgebasin.scenario.rate_steps import out_of_order
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import quote

log = logging.getLogger(__name__)

_Entry = TypeVar("_Entry")


def load_scenario(path: str | Path | Mapping[str, Any], open_network: bool = False) -> Scenario:
    """Read a scenario from a YAML or JSON file, or from a dict, and check all of it.

    The file may be in UTF-8, UTF-16, UTF-32 or a code page. Its network is listed in place, or
    comes from another file, TopoHub or a generator. Its applications are listed in place, or in a
    CSV file. Whatever is drawn at random follows the file's seed, so a file always gives the same
    scenario. docs/scenarios.md describes the keys and the limits.

    Parameters
    ----------
    path : str, Path or dict
        The file; paths inside it are relative to its folder. Or a dict with a file's keys, whose
        paths are relative to the working directory. It may hold tuples, NumPy's numbers, and
        objects such as an `Application`.
    open_network : bool
        If true, applications may name nodes that the file does not list, as they may for a
        controller that discovers the network itself.

    Returns
    -------
    Scenario
        With every default filled in, and every node named by its id rather than its label. Its
        `notes` say what was ignored, merged or assumed in a network file; each is also logged as
        a warning.

    Raises
    ------
    EdgebasinError
        If the file cannot be read or is not a valid scenario. The message has one line for each
        problem, up to 100, with the file, the line and the key.

    Examples
    --------
    >>> scenario = load_scenario("topologies/examples/cameras.yaml")
    >>> result = plan(scenario)
    >>> meters = {"destination": "Denver", "sources": {"Seattle": 4, "Houston": 6}}
    >>> scenario = load_scenario({"network": "topozoo/Abilene", "applications": [meters]})
    """
    if isinstance(path, str | PathLike):
        scenario = read_scenario_file(path, open_network)
    elif isinstance(path, Mapping):
        scenario = scenario_from_json(as_document(path), open_network=open_network)
    else:
        raise EdgebasinError(f"expected a file's name or a dict, found {type(path).__name__}")
    log_notes(scenario.notes)
    return scenario


def read_scenario_file(path: str | Path, open_network: bool = False) -> Scenario:
    """As `load_scenario`, but it leaves the notes to the caller."""
    text = read_text(path)
    data = parse_document(text, path)
    if data is None:
        raise refusal(path, "is empty")
    if not isinstance(data, dict):
        raise refusal(path, "is not a scenario: expected the keys network, functions, applications")
    if data.keys() & {"parameters", "sweep"} and "network" not in data:
        raise refusal(path, "is an experiment, not a scenario: run it with `edgebasin experiment`")
    return _build(data, Path(path).parent, Problems(path, text), open_network)


def log_notes(notes: Iterable[str]) -> None:
    """Show a reader's notes: on standard error in a command, and in the controller's log."""
    for note in notes:
        log.warning("%s", note)


def warn_of_deadlines(scenario: Scenario) -> None:
    """Say so if the deadlines have no link delays to act on."""
    log_notes(deadline_warnings(scenario.network, scenario.applications))


def scenario_from_json(
    data: object, folder: str | Path = ".", open_network: bool = False
) -> Scenario:
    """As `load_scenario`, for decoded JSON: the inverse of `scenario_to_json`.

    Paths in it are relative to `folder`.
    """
    return _build(data, Path(folder), Problems(), open_network)


def _build(data: object, folder: Path, problems: Problems, open_network: bool) -> Scenario:
    fields = schema.SCENARIO.read(data, (), problems) or {}
    notes: list[str] = []
    if (section := fields.get("network", {})) is None:
        network, nodes = Network(), Names("node", (), open_ended=True)
    else:
        # Without a network, a problem so far is most likely its misspelt key.
        lenient = open_network or (not section and len(problems) > 0)
        network, nodes, notes = build_network(section, _fetcher(folder), problems, lenient)
    functions = FUNCTIONS.build(fields.get("functions") or {})
    kinds = Names("function", functions, open_ended=not functions and len(problems) > 0)
    if isinstance(listed := fields.get("applications") or [], str):
        from edgebasin.scenario.request_table import RequestTable

        if not isfile(file := find_path(listed, folder)):  # noqa: PTH113 - this never raises
            message = f"expected a list or a CSV file, but there is no file {quote(listed)}"
            problems.add(("applications",), message)
        problems.raise_any()  # or a wrong node or function would be reported for every row
        table = RequestTable(file)
        entries = table.entries(functions)
        applications = _applications(entries, nodes, kinds, functions, table, table.row_name)
        table.raise_any()
        notes += table.notes
    else:
        applications = _applications(listed, nodes, kinds, functions, problems)
    catalogue = _catalogue(fields.get("catalogue") or {}, folder, problems)
    named = (fields, applications, nodes, problems)
    replay = _by_source("replay", *named, lambda entry, _: _recording(entry, folder))
    traffic: dict[str, dict[str, RateSteps | Recording]] = _by_source(
        "traffic", *named, lambda entry, place: _rates(entry, place, folder, problems)
    )
    problems.raise_any()
    return Scenario(
        network=network,
        functions=functions,
        applications=tuple(build_application(app, app["name"]) for app in applications),
        prices=PRICES.build(fields.get("prices")),
        catalogue=catalogue,
        scale=fields.get("scale"),
        replay=replay,
        traffic=traffic,
        notes=tuple(notes),
    )


def _fetcher(folder: Path) -> Fetch:
    def fetch(*named: Any) -> PartialNetwork:
        # Imported here, since a scenario that lists its own nodes needs no reader.
        from edgebasin.scenario import network_sources

        return network_sources.fetch(folder, *named)

    return fetch


def _applications(
    entries: list[Values | None],
    nodes: Names,
    kinds: Names,
    functions: Mapping[str, Function],
    problems: Problems,
    called: Callable[[int], str] = "applications[{}]".format,
) -> list[Values]:
    applications = []
    first: dict[str, int] = {}
    ports = Ports()
    for index, entry in enumerate(entries):
        if entry is None:
            continue
        place = ("applications", index)
        fields = resolve_names({"name": f"app{index + 1}"} | entry, nodes, kinds, place, problems)
        check_instances(fields, functions, place, problems)
        if (name := fields["name"]) and (other := first.setdefault(name, index)) != index:
            problems.add((*place, "name"), f"{called(other)} has the name {quote(name)} already")
        if fields.get("port") and fields["destination"]:
            name = name if first.get(name) == index else called(index)
            protocol: Protocol = fields.get("protocol") or "udp"
            ends = Application(name, fields["destination"], fields["sources"], protocol=protocol)
            ends = replace(ends, start=fields.get("start") or 0.0, duration=fields.get("duration"))
            if refusal := ports.take(ends, fields["port"]):
                problems.add((*place, "port"), refusal)
        applications.append(fields)
    return applications


def _by_source(
    key: str,
    fields: Values,
    applications: list[Values],
    nodes: Names,
    problems: Problems,
    build: Callable[[Any, Place], _Entry | None],
) -> dict[str, dict[str, _Entry]]:
    """The key's entries, by application and source."""
    sources = {each["name"]: each["sources"] for each in applications if each["name"]}
    known = Names("application", sources)
    found: dict[str, dict[str, _Entry]] = {}
    for written, entries in (fields.get(key) or {}).items():
        if (name := known.resolve(written, (key, written), problems)) is None:
            continue
        for source, entry in given(entries).items():
            node = nodes.resolve(source, place := (key, written, source), problems)
            if node is not None and node not in sources[name]:
                problems.add(place, f"{quote(name)} has no source {quote(node)}")
            elif node in found.get(name, {}):
                problems.add(place, "is given twice")
            elif node is not None and (built := build(entry, place)):
                found.setdefault(name, {})[node] = built
    return found


def _recording(entry: Any, folder: Path) -> Recording | None:
    """The file is opened only by whatever sends the readings."""
    fields = given(entry if isinstance(entry, dict) else {"file": entry})
    if "file" not in fields:
        return None
    path = find_path(fields["file"], folder).absolute()
    if ".." in path.parts:  # so that a saved scenario reads back as it was
        path = Path(realpath(path.parent), path.name)
    return Recording(str(path), fields.get("column"), fields.get("missing", ()))


def _rates(
    entry: Any, place: Place, folder: Path, problems: Problems
) -> RateSteps | Recording | None:
    if not isinstance(entry, list):
        return _recording(entry, folder)
    if any(step is None or None in step for step in entry):
        return None
    steps = tuple((second, rate) for second, rate in entry)
    for index, problem in out_of_order(steps):
        problems.add((*place, index), problem)
    return steps


def _catalogue(
    entries: Mapping[str, Values | None], folder: Path, problems: Problems
) -> dict[str, Program]:
    catalogue = {}
    for name, entry in entries.items():
        fields = given(entry)
        command = fields.get("command", ())
        if entry is not None and not entry.keys() & {"command", "image"}:
            problems.add(("catalogue", name, "command"), "is missing, and so is an image")
        try:
            words = shlex.split(command) if isinstance(command, str) else command
        except ValueError as error:
            problems.add(("catalogue", name, "command"), f"cannot be split into words: {error}")
            continue
        directory = (folder / fields.get("directory", ".")).resolve()
        catalogue[name] = Program(**fields | {"command": tuple(words), "directory": str(directory)})
    return catalogue
