"""Whatever an earlier release offered or stored still works. tests/release has the recordings."""

import json
import sqlite3
from contextlib import closing
from dataclasses import dataclass, replace

import pytest

import edgebasin
from edgebasin import gym
from edgebasin.control.slices.registry import Registry
from edgebasin.control.slices.seeding import fingerprint, new_entries
from edgebasin.control.slices.store import Store
from edgebasin.control.steering.slice_rules import SliceCompiler
from edgebasin.planning.paper import baselines
from tests.release import surface
from tests.unit.fabric import SERVICE

releases = pytest.mark.parametrize("release", surface.RELEASES, ids=lambda folder: folder.name)
with_timelines = pytest.mark.parametrize(
    "release",
    [each for each in surface.RELEASES if each.name not in ("0.1.0", "0.2.0")],
    ids=lambda folder: folder.name,
)
PLANS = sorted(surface.HERE.glob("*/*.plan.json"))


def recorded(release, name):
    return json.loads((release / name).read_text("utf-8"))


def restored(release, name, folder):
    with closing(sqlite3.connect(folder / "controller.db")) as database:
        database.executescript((release / name).read_text("utf-8"))
    return closing(Store(folder / "controller.db"))


def test_there_is_a_recording():
    assert surface.RELEASES
    assert PLANS


@releases
def test_python_names_keep_their_parameters_in_order_and_new_ones_are_optional(release):
    now = surface.python_names()
    for name, then in recorded(release, "python.json").items():
        by_place, by_name = (
            [[p for p in each["parameters"] if p[1] == kind] for each in (then, now[name])]
            for kind in ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")
        )
        assert by_place[1][: len(by_place[0])] == by_place[0], name
        assert all(parameter in by_name[1] for parameter in by_name[0]), name
        added = [each for each in now[name]["parameters"] if each not in then["parameters"]]
        assert all(default is not None for _, _, default in added), name
        for part in ("attributes", "bases"):
            assert set(then[part]) <= set(now[name][part]), name


@releases
def test_commands_keep_their_arguments_and_options(release):
    now = surface.commands()
    for name, then in recorded(release, "commands.json").items():
        arguments, count = now[name]["arguments"], len(then["arguments"])
        assert len(arguments) >= count, name
        assert arguments.count("required") <= then["arguments"].count("required"), name
        assert set(then["options"]) <= set(now[name]["options"]), name
        assert set(now[name]["required options"]) <= set(then["required options"]), name


@releases
def test_commands_keep_their_json_keys(release):
    now = surface.offline_json(release / "plant.auto.plan.json")
    for command, paths in recorded(release, "offline.json").items():
        assert not set(paths) - set(now[command]), command


@pytest.mark.parametrize("path", PLANS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_plan_is_still_valid_and_planning_again_is_no_worse(path, monkeypatch):
    if path.parent.name == "0.1.0":  # it drew consolidated's random source by its place in the file
        monkeypatch.setattr(baselines, "_lots", lambda application: list(application.sources))
    name, algorithm, *_ = path.name.split(".")
    scenario = edgebasin.load_scenario(surface.SCENARIOS.get(name, path.with_name(f"{name}.yaml")))
    stored = edgebasin.plan_from_json(json.loads(path.read_text()))
    edgebasin.validate(scenario, stored)
    again = edgebasin.plan(scenario, algorithm)
    if algorithm == "auto":
        assert (-len(again.slices), again.cost.total) <= (
            -len(stored.slices),
            stored.cost.total * (1 + 1e-9),
        )
    else:  # these are fixed by the paper
        assert (again.slices, again.cost.total) == (stored.slices, pytest.approx(stored.cost.total))


@releases
def test_a_stored_database_opens_whole(release, tmp_path):
    plant = edgebasin.load_scenario(surface.PLANT)
    with restored(release, "serving.sql", tmp_path) as store:
        stored = store.stored
    assert plant.functions.items() <= stored.functions.items()
    assert [each for each, _ in stored.applications][:4] == list(plant.applications)
    assert [port for _, port in stored.applications] == [10000, 5683, 10001, 10002, 10003]
    serving = {each.name: each for each, is_serving in stored.deployments if is_serving}
    assert serving.keys() == {"cameras", "São's heat", "retired", "preview"}
    heat = serving["São's heat"]
    assert [stage.function for stage in heat.stages] == ["avg", "warm", "firewall"]
    assert len(list(SliceCompiler(heat, SERVICE).body())) == len(heat.hops) + len(heat.stages)
    network = stored.notes.topology
    assert (len(network.switches), len(network.hops), len(network.stations)) == (5, 12, 4)


@releases
def test_what_was_deleted_or_changed_through_the_api_stays_so(release, tmp_path):
    plant = edgebasin.load_scenario(surface.PLANT)
    with restored(release, "edited.sql", tmp_path) as store:
        registry, stored = Registry(store), store.stored.notes.seeded
    assert list(registry.requests) == ["cameras", "São's heat", "too big"]
    assert registry.functions["firewall"].demand == 75
    assert new_entries(plant, stored, registry.functions) == ({}, [], stored)
    # A change to the file is a new request.
    again = replace(plant.applications[2], sources={"hall": 3.0})
    changed = replace(plant, applications=(again,))
    assert new_entries(changed, stored, registry.functions).applications == [again]


@with_timelines
def test_a_stored_timeline_opens_whole(release, tmp_path):
    region = edgebasin.load_scenario(surface.REGION)
    with restored(release, "timeline.sql", tmp_path) as store:
        stored = store.stored
    assert region.functions.items() <= stored.functions.items()
    bookings = sorted(stored.bookings, key=lambda booking: booking.number)
    assert tuple(booking.application for booking in bookings) == region.applications
    assert [booking.status for booking in bookings] == ["arrived", "arrived", "scheduled"]
    assert {each.name for each, is_serving in stored.deployments if is_serving} == {
        "crossing",
        "web",
    }
    assert stored.clock


@with_timelines
def test_a_trained_agent_still_gets_the_observation_that_it_learned_from(release):
    assert list(gym.FEATURES) == recorded(release, "features.json")


def test_a_new_field_changes_a_fingerprint_only_where_it_is_used():
    @dataclass(frozen=True)
    class Application(edgebasin.Application):
        colour: str | None = None

    arguments = ("one", "b", {"a": 1.0})
    released = fingerprint("one", edgebasin.Application(*arguments))
    assert fingerprint("one", Application(*arguments)) == released
    assert fingerprint("one", Application(*arguments, colour="red")) != released


def test_a_stored_report_can_still_be_shown():
    report = edgebasin.Report(recorded(surface.HERE / "0.2.0", "mixed.report.json"))
    assert "blocked   pier, by firewall" in str(report)
    assert "! the slice is rejected" in str(report)
    assert repr(report).startswith("<Report: NOT OK: ")
    assert [row["application"] for row in report.rows()] == ["web", "heat", "too big"]
    assert "too big" in report._repr_html_()
