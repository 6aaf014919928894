"""Applications that arrive and leave, on real switches."""

import json
import time
import urllib.request
from dataclasses import replace
from textwrap import dedent

import pytest

from edgebasin import emulate, simulate
from edgebasin.emulation.network.lab import Lab
from edgebasin.model.problem import Function
from edgebasin.scenario.writing import scenario_to_json
from edgebasin.support.timers import patience
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import (
    SCALE,
    assert_lossless,
    by_name,
    edgebasin,
    generations_in_switches,
    results,
    udp,
    vnf_pids,
    wait_for_slice,
    wait_until_settled,
)
from tests.scenarios import app, scenario, tcp, tree

BIG = {"big": Function(30_000, 100)}  # of which a cloudlet has room for one
POLICY = """
    import os

    class OneEach:
        '''No customer may have two slices at once.'''

        def __init__(self, log):
            self.customers, self.log = set(), open(log, "a", buffering=1)

        def arrive(self, arrival):
            application = arrival.application
            print(application.name, arrival.time, application.duration, arrival.free, file=self.log)
            if application.name == "fatal":
                os._exit(3)
            customer = application.attributes.get("customer", application.name)
            if customer not in self.customers and (offer := arrival.cheapest()):
                self.customers.add(customer)
                return offer

        def depart(self, application, time):
            print(application.name, "leaves", time, file=self.log)
            self.customers.remove(application.attributes.get("customer", application.name))
"""


def policy(folder, log):
    (folder / "mine.py").write_text(dedent(POLICY))
    return f'{folder / "mine.py"}:OneEach,log="{folder / log}"'


def at(start, duration, application, customer=None, value=1):
    attributes = {"customer": customer} if customer else {}
    times = {"start": float(start), "duration": duration and float(duration)}
    return replace(application, **times, attributes=attributes, value=value)


def test_the_wire_admits_exactly_what_the_simulator_does(tmp_path):
    timeline = scenario(
        "a-b b-c a-d:0.5 d-c:0.5",
        at(50, 50, tcp("takes its room", "c", {"a": 8}, "big"), "x", value=7),
        at(50, 50, app("loses the tie", "c", {"a": 5}, "big")),
        at(0, 50, app("first", "c", {"a": 4, "d": 6}, "big", "avg", port=5000), "x", value=3),
        at(5, 20, app("same customer", "c", {"a": 5}, "firewall"), "x"),
        at(10, 80, app("second", "c", {"b": 5}, "big ids", port=5000)),
        at(20, 10, app("no room", "c", {"a": 5}, "big")),
        at(30, 0.5, app("blink", "c", {"a": 5}, "ids")),
        at(40, None, app("stays", "a", {"c": 5}, "firewall")),
        cloudlets="b d",
        functions=BIG,
    )
    expected = simulate(timeline, policy(tmp_path, "simulated"), bound=False)
    report = emulate(
        timeline,
        policy=policy(tmp_path, "emulated"),
        speed=10 / patience(),
        logs=tmp_path,
        capture=tmp_path,
    )
    assert report.ok, str(report)
    assert (tmp_path / "emulated").read_text() == (tmp_path / "simulated").read_text()
    entries, trees = by_name(report), {s.application: tree(s.steps) for s in expected.slices}
    rejected = {each.application: each.reason for each in expected.rejected}
    assert list(rejected) == ["same customer", "no room", "loses the tie"]
    assert {n: e["reason"] for n, e in entries.items() if e["state"] == "rejected"} == rejected
    assert report["value"] == 13 and report["cost"]["total"] == pytest.approx(expected.cost.total)
    assert results(entries["blink"]) == {"slice": "not measurable"}
    for name in trees.keys() - {"blink"}:
        entry = entries[name]
        assert_lossless(entry)
        assert results(entry)["slice"] == results(entry)["evidence"] == "passed"
        assert tree(entry["plan"]["steps"]) == trees[name]
        assert entry["state"] == ("active" if name == "stays" else "ended")
        assert entry["timeline"]["setup_ms"] > 0
    assert (tmp_path / "takes_its_room.sink.pcap").stat().st_size > 1000
    rows = {row["application"]: row for row in report.rows()}
    assert {name for name, row in rows.items() if row["admitted"]} == trees.keys()
    assert "admitted 5 of 8, and earned 13 of the 16" in str(report)
    assert all(f"\n{name} " in str(report) for name in entries)


def test_a_timeline_under_load_follows_its_traffic_reuses_a_port_and_survives_a_cut():
    timeline = scenario(
        "a-b b-c a-d:0.5 d-b:0.5",
        at(0, 30, replace(app("grows", "c", {"a": 6}, "slow", port=5000), elastic=4.0)),
        at(30, 50, app("successor", "c", {"a": 5}, "slow", port=5000)),
        at(5, 75, app("cut", "c", {"a": 5}, "slow")),
        cloudlets="b",
        functions={"slow": Function(100, 10)},
        traffic={"grows": {"a": ((10, 24),)}},
    )
    options = {"enforce_capacity": True, "poisson": True, "scale": 5 / patience()}
    report = emulate(timeline, "auto", speed=5 / patience(), faults=["link-down:a,b@55"], **options)
    assert report.ok, str(report)
    grows, successor, cut = report["applications"]
    assert_lossless(grows)
    assert results(grows)["rates"] == "passed", str(report)
    first, *later = grows["followed"]
    assert (first["instances"], later[-1]["instances"]) == ({"slow": 1}, {"slow": 3})
    assert 2 * patience() < later[-1]["second"] and grows["traffic"][0]["steps_missed"] == 0
    assert "3 instances of slow" in str(report)
    assert successor["port"] == 5000 and successor["delivered"] > 0
    assert cut["poisson"] and cut["latency_ms"]["p50"] > 10
    assert "d" in {step["node"] for step in cut["plan"]["steps"]} and cut["chain_violations"] == 0
    assert results(cut)["delivery"] == "passed" and cut["lost"] < cut["sent"] / 4


def test_a_timeline_gets_the_default_policy_and_fails_if_a_slice_does(tmp_path):
    timeline = scenario(
        "a-b b-c",
        at(0, 5, app("broken", "c", {"a": 5}, "crash")),
        at(0, 60, app("cut short", "c", {"a": 5}, "ids")),
        at(0, 60, app("swallowed", "c", {"a": 5}, "swallow")),
        at(50, 1, app("too late", "c", {"a": 5})),
        functions={name: Function(10, 100, name) for name in ("crash", "swallow")},
    )
    catalogue = {"crash": {"command": ["false"]}, "swallow": {"command": ["dd", "of=/dev/null"]}}
    content = scenario_to_json(timeline) | {"catalogue": catalogue}
    (path := tmp_path / "timeline.json").write_text(json.dumps(content))
    done = edgebasin("emulate", path, "--json", "--duration=5", f"--speed={1 / patience()}")
    report = json.loads(done.stdout)
    entries = by_name(report)
    assert (done.returncode, report["policy"], report["value"]) == (1, "priced", 3)
    assert "crash" in entries["broken"]["problems"][0]
    assert_lossless(entries["cut short"])
    assert results(entries["swallowed"])["delivery"] == "failed"
    assert results(entries["too late"]) == {"slice": "not measurable"}
    assert entries["too late"]["timeline"]["admitted"] is None


def test_a_slice_ends_while_the_controller_is_down_and_what_is_over_stays_so(tmp_path):
    timeline = scenario(
        "a-b b-c",
        at(0, 3600, app("one", "c", {"a": 5}, "big", port=5000)),
        at(0, None, app("no room", "c", {"a": 5}, "big")),
        at(0, None, app("fatal", "c", {"a": 5})),
        at(0, None, app("after", "c", {"b": 5}, "")),
        at(7200, 1, app("later", "c", {"a": 5})),
        cloudlets="b",
        functions=BIG,
    )
    (path := tmp_path / "timeline.json").write_text(json.dumps(scenario_to_json(timeline)))
    lab = Lab(timeline, SCALE)
    lab.environment["EDGEBASIN_POLICY"] = policy(tmp_path, "log")
    lab.start()
    applied = edgebasin("apply", path)
    assert applied.returncode == 1 and "ended with status 3" in applied.stdout, applied.stdout
    assert "ends in 3," in applied.stdout and "it starts in 7," in applied.stdout
    with urllib.request.urlopen(f"{lab.client.url}/metrics") as answer:
        metrics = answer.read().decode()
    for line in ('arrivals_total{answer="rejected"} 1', "value_total 2", '"scheduled"} 1'):
        assert line in metrics
    detail = wait_for_slice(lab, "one")
    with udp(lab, "c", 5000) as sink, udp(lab, "a") as source:
        source.sendto(b"21.5", (detail["send_to"]["a"], 5000))
        data, (sender, _) = sink.recvfrom(100)
        assert (data, sender) == (b"21.5", lab.health()["service_address"])  # through the slice

    # The duration is cut only now, so that a slow machine cannot miss the slice.
    duration = time.time() - detail["schedule"]["arrival"] + 2 * patience()
    timeline = replace(timeline, applications=(at(0, duration, timeline.applications[0]),))
    again = scenario_to_json(timeline)["applications"]
    (changed,) = lab.client.request("POST", "/apply", {"applications": again})["applications"]
    lab.stop_controller()
    wait_for(lambda: time.time() > changed["schedule"]["departure"], "its time to run out")
    assert vnf_pids(lab) and detail["generation"] in generations_in_switches(lab)
    lab.start_controller()
    wait_until_settled(lab)
    wait_for(lambda: not vnf_pids(lab), "its VNF to end")
    assert generations_in_switches(lab) == {wait_for_slice(lab, "after")["generation"]}
    again.append(scenario_to_json(lab.scenario)["applications"][1])
    lab.client.request("POST", "/apply", {"applications": again})
    wait_until_settled(lab)
    listed = lab.client.get("/applications")["applications"]
    states = ["ended", "rejected", "failed", "active", "scheduled"]
    assert [each["state"] for each in listed] == states
    assert "one has ended" in edgebasin("status", "one").stdout
