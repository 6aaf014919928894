"""A user's own experiment, as a file describes it."""

import itertools
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from edgebasin.experiments import warm_ups
from edgebasin.experiments.panels import FIGURE, PANELS, TITLES, FigureOptions
from edgebasin.experiments.runner import Trial
from edgebasin.experiments.runs import ALGORITHMS, BOUND, Run
from edgebasin.experiments.spec_algorithms import (
    ALGORITHM,
    POLICY,
    SweptAlgorithm,
    find_algorithms,
    local_name,
    usual_spelling,
    with_names_for_functions,
)
from edgebasin.experiments.spec_scenarios import Resolver, Source
from edgebasin.online.policies import HINDSIGHT
from edgebasin.parsing.decoding import read_text, refusal
from edgebasin.parsing.documents import parse_document
from edgebasin.parsing.field_types import Field, ListOf, OneOf, Struct, Values, given
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.python_values import as_document
from edgebasin.parsing.scalar_types import AMOUNT, NAME, Boolean, Integer, Number, Scalar, Version
from edgebasin.scenario import schema
from edgebasin.scenario.loading import log_notes
from edgebasin.scenario.parameters import PARAMETER_FIELDS
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import unknown

MAX_RUNS = 1_000_000
_MOST_VALUES = 1000  # in one list of the sweep

_PARAMETERS = PARAMETER_FIELDS | {
    "size": Field(NAME, "The size for a generator that states none."),
    "scenario": Field(schema.PATH, "A scenario's file, in place of generated scenarios."),
    "warm_up": Field(AMOUNT, "The first seconds of a timeline, which are not measured."),
}
_SECONDS = Number(0.001, 1e6)
_PLUGIN_KEY = re.compile(rf"(?:{re.escape(ALGORITHM)}|{re.escape(POLICY)})[^\W\d]\w*")
_NO_TIMELINE = "needs a timeline: set arrival_rate and holding_time, or name a 'scenario' with one"
_USUAL_POLICIES = ("greedy", "priced")


def _format(data: object) -> Struct:
    """The file's keys, with whichever parameters of plug-ins it names."""
    sections = (
        [each for each in data.values() if isinstance(each, dict)] if isinstance(data, dict) else []
    )
    named = (key for section in sections for key in section if _PLUGIN_KEY.fullmatch(key))
    parameters = _PARAMETERS | dict.fromkeys(named, Field(Scalar()))
    lists = {
        name: Field(ListOf(key.type, _MOST_VALUES, 1), key.description)
        for name, key in parameters.items()
        if name != "attributes"
    }
    return Struct(
        {
            "version": Field(Version(1, 1), "The version of this format."),
            "parameters": Field(Struct(parameters), "What every run has in common."),
            "sweep": Field(
                Struct(lists, hints={"nodes": "size", "sizes": "size"}),
                "The values to try, in every combination.",
            ),
            "seeds": Field(
                OneOf(scalar=Integer(1, 100_000), sequence=ListOf(schema.SEED, 100_000, 1)),
                "How many seeds, from 0 up, or a list of them.",
            ),
            "algorithms": Field(ListOf(schema.PATH, 100, 1), "Built-in names and plug-ins."),
            "policies": Field(ListOf(schema.PATH, 100, 1), "Online policies, for timelines."),
            "bound": Field(Boolean(), "Whether to prove each timeline's bound on value."),
            "reference": Field(schema.PATH, "The algorithm that the others are set against."),
            "figure": Field(FIGURE, "The figures' size, panels and labels."),
            "time_limit": Field(_SECONDS, "Seconds, handed to each algorithm."),
            "timeout": Field(_SECONDS, "Seconds after which a run is ended and has failed."),
        },
        hints={"policy": "policies"},
        homes=dict.fromkeys(_PARAMETERS, "parameters")
        | dict.fromkeys(FIGURE.fields, "figure")
        | {"networks": "sweep", "sizes": "sweep"},
    )


@dataclass(frozen=True)
class Spec:
    """A checked experiment file, expanded into a trial for each point, seed and algorithm."""

    name: str
    text: str
    swept: tuple[str, ...]
    seeds: tuple[int, ...]
    algorithms: tuple[str, ...]  # and policies
    trials: tuple[Trial, ...]  # with one of BOUND for each point and seed, if bounds are wanted
    reference: str
    figure: FigureOptions
    warnings: tuple[str, ...] = ()


class _Point(NamedTuple):
    """One combination of the swept values."""

    labels: Values
    values: Values  # the fixed ones too
    source: Source
    warm_up: float | None = None  # None: not a timeline


def load_spec(
    source: Path | Mapping[str, Any], reference: str | Callable[..., object] | None = None
) -> Spec:
    """Read and check an experiment, down to its networks and plug-ins, before anything runs."""
    if isinstance(source, Path):
        text = read_text(source)
        if (data := parse_document(text, source)) is None:
            raise refusal(source, "is empty")
        if _is_scenario(data):
            advice = f"name it in an experiment, as `parameters: {{scenario: {source.name}}}`"
            raise refusal(source, f"is a scenario, not an experiment: {advice}")
        name, problems, folder = source.stem, Problems(source, text), source.absolute().parent
    else:
        data = as_document(with_names_for_functions(source))
        text = json.dumps(data, default=repr)
        name, problems, folder = "sweep", Problems(), Path.cwd()
    fields = given(_format(data).read(data, (), problems))
    fixed, sweep = given(fields.get("parameters")), given(fields.get("sweep"))
    resolver, has_file = Resolver(folder, sweep, problems), "scenario" in fixed | sweep
    seeds = fields.get("seeds", 1 if has_file else 10)
    seeds = range(seeds) if isinstance(seeds, int) else seeds
    listed = (key for key in ("algorithms", "policies") if key in fields)
    lists: Values = {key: list(map(usual_spelling, fields[key])) for key in listed}
    _check_lists(fixed, sweep, {"seeds": seeds, **lists}, problems)
    count = math.prod(map(len, sweep.values())) * len(seeds)
    if (count := count * (sum(map(len, lists.values())) or len(ALGORITHMS))) > MAX_RUNS:
        problems.add(("sweep",), f"makes {count:,} runs, more than the limit of {MAX_RUNS:,}")
        problems.raise_any()
    points = [
        _Point(_labels(point), fixed | point, resolver.resolve(fixed | point))
        for point in _points(sweep)
    ]
    if not lists:
        is_played = has_file and any(point.source.extent for point in points)
        lists = {"policies": _USUAL_POLICIES} if is_played else {"algorithms": ALGORITHMS}
    handed = {
        key: (section, key)
        for section, keys in (("parameters", fixed), ("sweep", sweep))
        for key in filter(_PLUGIN_KEY.fullmatch, keys)
    }
    algorithms = find_algorithms(lists, handed, folder, problems)
    problems.raise_any()
    # A spec that names no policy keeps the results that it had before there were any.
    has_policies, names = "policies" in lists, [each.name for each in algorithms]
    points = [_with_warm_up(point, has_policies, resolver) for point in points]
    for key in ("policies", "bound"):
        if fields.get(key) and not all(point.source.extent for point in points):
            problems.add((key,), _NO_TIMELINE)
    figure = FIGURE.build(fields.get("figure"))
    _check_labels(figure, names, sweep, problems)
    usual = next((each for each in ("auto", "greedy") if each in names), names[0])
    if (chosen := usual_spelling(fields.get("reference", usual))) not in names:
        problems.add(("reference",), unknown("algorithm", chosen, names))
    problems.raise_any()
    if reference and (chosen := usual_spelling(local_name(reference))) not in names:
        raise EdgebasinError(unknown("reference", chosen, names))
    limits = fields.get("time_limit"), fields.get("timeout")
    trials = tuple(
        trial
        for seed, point in itertools.product(seeds, points)
        for trial in _trials(point, seed, algorithms, limits, fields.get("bound", has_policies))
    )
    timed = [
        (point.source.extent, point.warm_up or 0.0, point.values.get("warm_up"))
        for point in points
        if point.source.extent
    ]
    log_notes(notes := tuple(warm_ups.warnings(timed)))
    return Spec(name, text, tuple(sweep), tuple(seeds), tuple(names), trials, chosen, figure, notes)


def _is_scenario(data: object) -> bool:
    """An experiment's `applications` are counted, and a scenario's are listed or in a table."""
    if not isinstance(data, dict) or data.keys() & {"parameters", "sweep"}:
        return False
    return "network" in data and isinstance(data.get("applications"), list | str)


def _with_warm_up(point: _Point, is_automatic: bool, resolver: Resolver) -> _Point:
    try:
        if extent := point.source.extent:
            return point._replace(warm_up=extent.warm_up(point.values.get("warm_up"), is_automatic))
        if "warm_up" in point.values:
            raise EdgebasinError(_NO_TIMELINE)
    except EdgebasinError as error:
        resolver.report(error, point.values, ("warm_up",))
    return point


def _trials(
    point: _Point,
    seed: int,
    algorithms: list[SweptAlgorithm],
    limits: tuple[float | None, float | None],
    has_bound: bool,
) -> Iterator[Trial]:
    parameters, files, file, extent = point.source
    bound = Run(parameters, seed, BOUND, point.warm_up, inputs=files, file=file)
    bound = replace(bound, seed=0) if file else bound  # a file's timeline is the same for each seed
    for each in algorithms:
        target = each.target(point.values, extent is not None)
        run = Run(parameters, seed, target, point.warm_up, *limits, files + each.code, file)
        yield Trial(point.labels | {"algorithm": each.name}, run)
        if target == HINDSIGHT and not run.timeout:
            bound = run  # which proves it on the way
    if has_bound:
        yield Trial(point.labels | {"algorithm": BOUND}, bound)


def _check_labels(
    figure: FigureOptions, algorithms: list[str], sweep: Values, problems: Problems
) -> None:
    values = (str(_label(key, value)) for key, each in sweep.items() for value in each)
    known = dict.fromkeys([*algorithms, *sweep, *values, *PANELS, *TITLES, "bound", "time"])
    for name in (each for each in figure.labels if each not in known):
        problems.add(("figure", "labels", name), unknown("name", name, known))


def _check_lists(fixed: Values, sweep: Values, others: Values, problems: Problems) -> None:
    lists = {("sweep", key): values for key, values in sweep.items()}
    for place, values in [*lists.items(), *(((key,), values) for key, values in others.items())]:
        stated = [value for value in values if value is not None]
        if len(set(stated)) < len(stated):
            problems.add(place, "lists a value twice")
    for name in sorted(
        set(others.get("algorithms", ())) & set(others.get("policies", ())) - {None}
    ):
        problems.add(("policies",), f"{name!r} is under algorithms too; keep one")
    for key in sorted(fixed.keys() & sweep.keys()):
        problems.add(("sweep", key), "is under parameters too; keep one")


def _points(sweep: Values) -> Iterator[Values]:
    for values in itertools.product(*sweep.values()):
        if None not in values:
            yield dict(zip(sweep, values, strict=True))


def _labels(point: Values) -> Values:
    return {key: _label(key, value) for key, value in point.items()}


def _label(key: str, value: Any) -> object:
    if key == "load_profile":
        return ",".join("{:g}:{:g}".format(*step) for step in value)
    if _PLUGIN_KEY.fullmatch(key):
        return str(value).lower() if isinstance(value, bool) else value
    if isinstance(value, tuple):
        return _label(key, value[0]) if value[0] == value[1] else "{:g}-{:g}".format(*value)
    whole = (
        value.is_integer() if isinstance(value, float) else re.fullmatch(r"\d{1,18}", str(value))
    )
    return int(value) if whole else value
