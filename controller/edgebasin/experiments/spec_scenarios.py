"""The scenarios of an experiment's points, which are checked before any run."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from edgebasin.experiments.runs import digest
from edgebasin.experiments.warm_ups import Extent, drawn_extent, listed_extent
from edgebasin.model.problem import Scenario
from edgebasin.model.timelines import is_timeline
from edgebasin.model.warnings import deadline_warnings
from edgebasin.networks.generators import is_generator
from edgebasin.parsing.decoding import find_path
from edgebasin.parsing.field_types import Values
from edgebasin.parsing.problems import Problems
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.loading import load_scenario, log_notes
from edgebasin.scenario.network_sources import find, locate
from edgebasin.scenario.parameters import (
    FROM_TEMPLATES,
    PARAMETER_FIELDS,
    Parameters,
    check_size,
    ruled_out_by_templates,
)
from edgebasin.scenario.templates import read_templates
from edgebasin.scenario.timelines import TIMING_FIELDS
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import quote

log = logging.getLogger(__name__)

_DRAWING = (*PARAMETER_FIELDS, "size")
_SIZES = ("slack", "replies", "at_source", "ratio", "sources", "applications", "rate", "throughput")


class Source(NamedTuple):
    """Where the scenarios of one point come from."""

    parameters: Parameters
    digest: str = ""  # of the user's files
    file: str | None = None
    extent: Extent | None = None  # of a timeline


class Resolver:
    """Checks each point, and reads each network once, so that problems show before any run."""

    def __init__(self, folder: Path, sweep: Values, problems: Problems) -> None:
        self._folder, self._sweep, self._problems = folder, sweep, problems
        self._digests: dict[object, str] = {}
        self._files: dict[str, Source] = {}
        self._templates: dict[str, tuple[Scenario | None, str]] = {}  # each with its digest
        self._reported: set[str] = set()
        self._checked: set[object] = set()

    def resolve(self, values: Values) -> Source:
        """Where the scenarios for these values come from."""
        if "scenario" in values:
            return self._load(values)
        stated = {key: value for key, value in values.items() if key in PARAMETER_FIELDS}
        if "templates" in values:
            return self._copy(stated, values)
        name = values.get("network", "random")
        if (file := locate(name, self._folder)) is not None:
            name = str(file)
        elif "size" in values and is_generator(name) and ":" not in name:
            name = f"{name}:{values['size']}"
        parameters = Parameters(**stated | {"network": name})
        key = name, parameters.degree, parameters.read_options
        if key not in self._digests:
            self._digests[key] = self._read(parameters, values)
        extent = self._extent(parameters, values)
        if self._digests[key]:
            self._check_delays(parameters, values)
        return Source(parameters, self._digests[key], None, extent)

    def _extent(
        self, parameters: Parameters, values: Values, templates: Scenario | None = None
    ) -> Extent | None:
        try:
            check_size(parameters, templates)
            return drawn_extent(parameters) if parameters.arrival_rate else None
        except EdgebasinError as error:
            named = (key for key in ("value_per", *TIMING_FIELDS) if key in str(error))
            self.report(error, values, (*named, *_SIZES))
            return None

    def _copy(self, stated: Values, values: Values) -> Source:
        for key in ruled_out_by_templates(each for each in values if each in _DRAWING):
            self.report(EdgebasinError(f"{key} {FROM_TEMPLATES}"), values, (key,))
        file = str(find_path(values["templates"], self._folder))
        parameters = Parameters(**stated | {"templates": file})
        if file not in self._templates:
            try:
                read = read_templates(Path(file))
            except EdgebasinError as error:
                self.report(error, values, ("templates",))
                self._templates[file] = None, ""
            else:
                # Of what was read, so that a change to a file that it names counts too.
                self._templates[file] = read, digest(repr(read).encode())
                is_timed = parameters.deadline or parameters.slack
                sample = [replace(e, deadline=1.0) if is_timed else e for e in read.applications]
                log_notes([*read.notes, *deadline_warnings(read.network, sample)])
        templates, content = self._templates[file]
        return Source(parameters, content, None, self._extent(parameters, values, templates))

    def _load(self, values: Values) -> Source:
        for key in (each for each in values if each in _DRAWING):
            message = f"{key} is for generated scenarios, but 'scenario' names a file"
            if not ("templates" in values or ruled_out_by_templates(["templates", key])):
                message += "; to draw copies of its applications, name it as 'templates'"
            self.report(EdgebasinError(message), values, (key,))
        file = str(find_path(values["scenario"], self._folder))
        if file not in self._files:
            try:
                scenario = load_scenario(file)
            except EdgebasinError as error:
                self.report(error, values, ("scenario",))
                self._files[file] = Source(Parameters())
            else:
                extent = listed_extent(scenario.applications) if is_timeline(scenario) else None
                counted = Parameters(applications=len(scenario.applications))
                self._files[file] = Source(counted, digest(repr(scenario).encode()), file, extent)
        return self._files[file]

    def _check_delays(self, parameters: Parameters, values: Values) -> None:
        """That they can be had from distance if they must, and that deadlines have some."""
        is_timed = bool(parameters.deadline or parameters.slack)
        case = parameters.network, parameters.delay, is_timed
        if case in self._checked or not (is_timed or parameters.delay == "distance"):
            return
        self._checked.add(case)
        deadline = (1.0, 1.0) if is_timed else None
        reading = vars(parameters.read_options)
        sample = Parameters(
            parameters.network, delay=parameters.delay, deadline=deadline, **reading
        )
        try:
            scenario = generate_scenario(sample)
        except EdgebasinError as error:
            self.report(error, values, ("delay",))
            return
        if deadline_warnings(scenario.network, scenario.applications):
            message = "deadlines are set, but no link of %s has a delay; set the parameter 'delay'"
            log.warning(message, quote(parameters.network))

    def _read(self, parameters: Parameters, values: Values) -> str:
        name, options = parameters.network, parameters.read_options
        try:
            partial = find(name, self._folder, 0, parameters.degree, options)
            if "size" in values and not name.endswith(f":{values['size']}"):
                raise EdgebasinError(f"{quote(values['network'])} has a size of its own already")
            content = digest(repr((partial.nodes, partial.links)).encode())
            partial.forget(parameters.ranges)
            log_notes(f"{name}: {note}" for note in partial.all_notes())
            return content
        except EdgebasinError as error:
            self.report(error, values, ("network", "size", "degree"))
            return ""

    def report(self, error: EdgebasinError, values: Values, suspects: tuple[str, ...]) -> None:
        """At the first of the suspected keys that is stated, and once for the whole sweep."""
        key = next((key for key in suspects if key in values), suspects[0])
        for line in str(error).splitlines():
            if line not in self._reported:
                self._reported.add(line)
                self._problems.add(("sweep" if key in self._sweep else "parameters", key), line)
