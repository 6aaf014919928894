import dataclasses
import inspect

import pytest
import typer.main

import edgebasin
from edgebasin.cli.main import app as commands
from edgebasin.control.settings import Settings
from edgebasin.emulation.faults import Fault, parse_fault
from edgebasin.emulation.options import Options
from edgebasin.emulation.preflight import (
    BUDGET,
    check_memory,
    choose_duration,
    choose_scale,
    work,
)
from edgebasin.model.problem import Link, Network, Node, Scenario
from edgebasin.support.errors import EdgebasinError
from tests.scenarios import FUNCTIONS, app, scenario

CAPITAL = "Washington, DC"
TOWNS = Scenario(
    Network(
        (Node(CAPITAL), Node("7", label="me@home"), Node("bare", host=False)),
        (Link((CAPITAL, "7")),),
    ),
    FUNCTIONS,
    (app("one", "7", {CAPITAL: 1}),),
)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("link-down:Washington, DC,7@2", Fault(2, "link-down", (CAPITAL, "7"))),
        ("link-up:me@home, Washington, DC@0.5s", Fault(0.5, "link-up", ("7", CAPITAL))),
        ("switch-down:bare@1", Fault(1, "switch-down", ("bare",))),
        ("vnf-kill:one,ids@1", Fault(1, "vnf-kill", ("one", "ids"))),
        ("vnf-kill@1", Fault(1, "vnf-kill")),
        ("controller-kill@3", Fault(3, "controller-kill")),
    ],
)
def test_faults_are_read(text, fault):
    assert parse_fault(text, TOWNS) == fault


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("controller-kill", "needs a time"),
        ("controller-kill@nan", "not a number of seconds"),
        ("controller-kill:7@1", "takes no target"),
        ("link-dwn:7,bare@1", "did you mean 'link-down'"),
        ("link-down:7,bare@1", "no link between '7' and 'bare'"),
        ("link-down:7@1", "two ends"),
        ("switch-down:bore@1", "did you mean 'bare'"),
        ("agent-kill:bare@1", "has no host"),
        ("vnf-kill:one,idz@1", "did you mean 'ids'"),
    ],
)
def test_a_faulty_fault_is_explained(text, words):
    with pytest.raises(EdgebasinError, match=f"--fault {text}: .*{words}"):
        parse_fault(text, TOWNS)


def test_the_scale_fits_the_machine_and_a_scale_that_does_not_is_warned_of(monkeypatch):
    monkeypatch.delenv("EDGEBASIN_PATIENCE", raising=False)
    light, heavy = (scenario("a-b", app("one", "b", {"a": rate})) for rate in (5, 5000))
    warnings = []
    assert (choose_scale(light, None, False, warnings.append), warnings) == (10, [])
    lowered = choose_scale(heavy, None, False, warnings.append)
    assert 0.9 * BUDGET < lowered * work(heavy) <= BUDGET
    assert choose_scale(heavy, 10, False, warnings.append) == 10
    assert "scale is lowered" in warnings[0]
    assert "readings may be lost" in warnings[1]


def test_a_run_lasts_until_the_slowest_source_has_sent_enough_to_judge():
    slowest_at_2 = scenario("a-b", app("one", "b", {"a": 2, "b": 9}))
    assert [choose_duration(slowest_at_2, scale) for scale in (50, 5, 0.1)] == [5, 10, 20]
    assert choose_duration(scenario("a"), 10) == 5


def test_a_scenario_whose_processes_would_not_fit_in_memory_is_refused():
    many = scenario("a-b", *(app(f"app{n}", "b", {"a": 8}, "ids slow") for n in range(1000)))
    check_memory(many, 8 * 2**30)
    with pytest.raises(EdgebasinError, match=r"3,000 processes and 5.9 GiB .* 4.0 GiB is free"):
        check_memory(many, 4 * 2**30)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("API", "0.0.0.0:80", "set EDGEBASIN_TOKEN"),
        ("API", "localhost:http", "must be PORT or HOST:PORT"),
        ("TOKEN", "short", "16 ASCII characters"),
        ("SCALE", "inf", "a number above 0"),
        ("SERVICE_ADDRESS", "10.0.0", "an IPv4 address"),
    ],
)
def test_a_faulty_setting_is_explained(name, value, words):
    with pytest.raises(EdgebasinError, match=words):
        Settings.from_environment({f"EDGEBASIN_{name}": value})


def test_python_and_the_commands_take_every_declared_option():
    declared = {each.name: each.default for each in dataclasses.fields(Options)}
    in_python = inspect.signature(edgebasin.emulate).parameters
    assert declared.keys() - in_python.keys() == {"cli", "keep"}  # which need a terminal
    assert in_python.keys() - declared.keys() == {"scenario", "progress"}
    for command in ("emulate", "demo"):
        given = typer.main.get_command(commands).commands[command].params
        assert declared.items() <= {each.name: each.default for each in given}.items()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": -1}, "must not be negative"),
        ({"size": 1473}, "1472 bytes at most"),
        ({"scale": float("nan")}, "above 0"),
        ({"server": "true"}, "needs --client"),
        ({"client": "true"}, "needs a transparent application"),
    ],
)
def test_an_option_that_makes_no_sense_is_explained(options, words):
    with pytest.raises(EdgebasinError, match=words):
        Options(**options).check(any_transparent=False)
