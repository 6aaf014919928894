"""Changing applications while `emulate --keep` keeps their streams going."""

import subprocess
from dataclasses import replace

import pytest

import edgebasin
from edgebasin.api.client.rest import Client, Refused
from edgebasin.scenario.writing import application_to_json
from edgebasin.support.timers import patience
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import EDGEBASIN, SCALE
from tests.scenarios import app, scenario, tcp


def test_a_change_loses_nothing_hides_nothing_and_leaves_the_others_alone(tmp_path):
    one, other = app("one", "c", {"a": 40, "b": 2}), app("other", "c", {"a": 5}, "", "avg")
    world = scenario("a-b b-c c-d", one, other, tcp("web", "d", {"a": 4}, "firewall"))
    edgebasin.save_scenario(world, path := tmp_path / "world.yaml")
    with (log := tmp_path / "output.txt").open("w") as output:
        options = ("--keep", "--duration=0.5", f"--scale={SCALE}", f"--logs={tmp_path}")
        subprocess.Popen([EDGEBASIN, "emulate", path, *options], stdout=output, stderr=output)
    wait_for(lambda: "keep flowing" in log.read_text(), log.read_text, 120)
    client = Client()

    def samples(name):
        return client.get(f"/applications/{name}/delivery")["samples"]

    def wait_for_rate(name, rate):
        since = client.get(f"/applications/{name}/delivery")["now"]

        def is_reached():
            recent = [each["delivered"] for each in samples(name) if each["time"] > since]
            return any(abs(count - rate * SCALE) <= 2 for count in recent)

        wait_for(is_reached, lambda: f"a rate of {rate}: {samples(name)}")

    def change(application):
        client.request("PUT", f"/applications/{application.name}", application_to_json(application))

    wait_for_rate("one", 42)
    began = samples("other")[-1]["time"]
    for changes in (
        {"sources": {"a": 0.4, "b": 2}},  # whose new meter would drop nearly all of the old rate
        {"sources": {"b": 30, "d": 3}},
        {"destination": "a", "aggregate": "max"},
        {"port": 4000, "chain": ("ids",)},
    ):
        change(one := replace(one, **changes))
        wait_for_rate("one", sum(one.sources.values()))
    with pytest.raises(Refused):
        change(replace(one, sources={"b": 1}, chain=("unknown",)))
    wait_for_rate("one", 33)
    change(tcp("web", "d", {"a": 8}, "firewall"))
    wait_for_rate("web", 4)

    until = samples("one")[-1]["time"]
    for name in ("one", "other", "web"):
        wait_for(
            lambda name=name: {s["lost"] for s in samples(name) if s["time"] <= until} == {0},
            lambda name=name: f"no loss: {samples(name)}",
        )
    steady = [each["sent"] for each in samples("other") if began < each["time"] <= until]
    assert abs(sum(steady) - (until - began) * 5 * SCALE) <= 0.2 * SCALE * 5 * patience()

    client.request("DELETE", "/applications/one")
    change(app("new", "c", {"d": 3}))
    wait_for_rate("new", 3)
    assert "Traceback" not in log.read_text()
