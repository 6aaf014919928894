"""`edgebasin view` through its API. Every answer is checked against the OpenAPI document."""

import re
from dataclasses import replace

import jsonschema
import pytest

import edgebasin
from edgebasin.api.client.rest import application_path
from edgebasin.testbed.machine import wait_for
from edgebasin.viewer.routes import create_app
from edgebasin.viewer.workbench import Workbench

TOKEN = "sixteen-letters-or-more"
SCENARIO = """
scale: 3
prices: {compute: 0.3, balance: 100}
catalogue: {mine: {command: [cat], drops: true}}
functions:
  ids: {demand: 80, throughput: 30, delay: 2}
  own: {demand: 5, throughput: 9, program: mine, options: {level: 2}}
network:
  nodes: [{id: a, label: Alpha, dpid: 9}, {id: b, used: 100}, {id: c, capacity: 0}, {id: lone}]
  links:
    - {ends: [a, b], price: 0.1, bandwidth: 5, delay: 3}
    - {ends: [b, c], price: 0.1, capacity: 90, used: [1, 2]}
    - {ends: [c, b], price: 0.7}
    - {ends: [a, c], price: 0.9}
applications:
  - {name: one, destination: c, sources: {a: 4, b: 2}, chain: [ids], deadline: 50,
     start: 2, duration: 9.5, attributes: {tier: 2}}
  - {name: web, destination: a, sources: {c: 1}, protocol: tcp, port: 8000}
replay: {one: {a: values.csv, b: values.csv}}
"""
PLUGINS = """
import os, time
from edgebasin import Rejection

def refuse(scenario):
    print("not for the pipe")
    return [Rejection(each.name, "no") for each in scenario.applications]

def hang(scenario):
    open(__file__ + ".started", "w").close()
    time.sleep(1000)

def crash(scenario):
    os._exit(3)
"""


class Viewer:
    def __init__(self, workbench):
        self.workbench = workbench
        self.client = create_app(workbench).test_client()
        self.document = self.client.get("/v1/openapi.json").json

    def call(self, method, path, body=None, headers=None):
        response = self.client.open(f"/v1{path}", method=method, json=body, headers=headers)
        template = re.sub(r"^/(applications|functions)/[^/]+", r"/\1/{name}", path.split("?")[0])
        promised = self.document["paths"][f"/v1{template}"][method.lower()]["responses"]
        status = response.status_code
        answer = promised[str(status) if status < 400 or status == 412 else "default"]
        assert all(name in response.headers for name in answer["headers"])
        content = answer.get("content")
        assert response.mimetype in content if content else status == 204
        if response.is_json:
            self.check(response.json, content["application/json"]["schema"])
        return status, response.json if response.is_json else response.data

    def check(self, value, schema):
        jsonschema.validate(value, schema | {"components": self.document["components"]})

    def get(self, path):
        status, answer = self.call("GET", path)
        assert status == 200, answer
        return answer

    def settled(self):
        return wait_for(lambda: (h := self.get("/health"))["settled"] and h, "the plan", 120)

    def saved(self, folder):
        (folder / "saved.yaml").write_bytes(self.get("/scenario"))
        return edgebasin.load_scenario(folder / "saved.yaml")


@pytest.fixture
def original(tmp_path):
    (tmp_path / "town.yaml").write_text(SCENARIO)
    (tmp_path / "values.csv").write_text("1\n2\n")
    return edgebasin.load_scenario(tmp_path / "town.yaml")


@pytest.fixture
def viewer(original, tmp_path):
    (tmp_path / "own.py").write_text(PLUGINS)
    named = [f"{tmp_path}/own.py:{name}" for name in ("refuse", "crash", "hang")]
    workbench = Workbench(original, tmp_path / "town.yaml", ["consolidated", *named], seed=4)
    yield Viewer(workbench)
    workbench.close()


def test_the_saved_scenario_loses_nothing_and_gives_the_plan_that_is_shown(
    viewer, original, tmp_path
):
    assert viewer.saved(tmp_path) == original
    new = {"name": "new", "destination": "Alpha", "sources": {"b": 3}, "chain": ["nat", "own"]}
    assert viewer.call("PUT", "/functions/nat", {"demand": 7})[0] == 200
    assert viewer.call("POST", "/dry-run", {"applications": [new]})[1]["slices"]
    assert viewer.call("POST", "/applications", new)[0] == 201
    one = viewer.get("/applications/one") | {"sources": {"a": 6}}
    assert viewer.call("PUT", "/applications/one", one)[0] == 200
    assert viewer.call("PUT", "/links", {"ends": ["c", "b"], "up": False})[0] == 204
    health = viewer.settled()
    assert health["view"]["unsaved"]

    saved = viewer.saved(tmp_path)
    assert not viewer.get("/health")["view"]["unsaved"]
    assert [each.name for each in saved.applications] == ["one", "web", "new"]
    assert saved.applications[0] == replace(original.applications[0], sources={"a": 6})
    assert saved.replay == {"one": {"a": original.replay["one"]["a"]}}
    again = edgebasin.plan_to_json(saved, edgebasin.plan(saved, "consolidated", seed=4))
    assert again["cost"] == health["cost"]
    shown = [viewer.get(f"/applications/{each.name}/plan") for each in saved.applications]
    assert [each["steps"] for each in shown] == [each["steps"] for each in again["slices"]]
    shares = [each["cost"]["total"] for each in viewer.get("/applications")["applications"]]
    assert sum(shares) == pytest.approx(health["cost"]["total"])
    assert [link["up"] for link in viewer.get("/topology")["links"]] == [True, False, False, True]

    # The comments say how it was planned, and hold the links in a form that loads.
    text = (tmp_path / "saved.yaml").read_text()
    assert "--algorithm consolidated --seed 4" in text
    lines = "".join(re.findall(r"^#(    - .*\n)", text, re.M))
    (tmp_path / "saved.yaml").write_text(text.replace("  links:\n", f"  links:\n{lines}"))
    assert {*edgebasin.load_scenario(tmp_path / "saved.yaml").network.links} == {
        *original.network.links
    }
    viewer.call("PUT", "/links", {"ends": ["b", "c"], "up": True})
    assert viewer.saved(tmp_path).network == original.network


def test_what_is_read_can_be_sent_back_and_changes_nothing(viewer):
    viewer.settled()
    for path in ("/applications/one", "/applications/web", "/functions/own"):
        answer = viewer.get(path)
        body = "Function" if "functions" in path else "Application"
        viewer.check(answer, {"$ref": f"#/components/schemas/{body}"})
        assert viewer.call("PUT", path, answer)[0] == 200
    assert viewer.call("POST", "/apply", viewer.get("/applications"))[0] == 200
    assert not viewer.workbench.unsaved


def test_a_change_that_no_file_could_hold_is_refused_and_changes_nothing(viewer):
    sound, taken = {"destination": "a", "sources": {"b": 1}}, {"protocol": "tcp", "port": 8000}
    for method, path, body, status, field in (
        ("PUT", "/applications/x", sound | {"destination": "moon"}, 422, "destination"),
        ("PUT", "/applications/x", sound | {"chain": ["idz"]}, 422, "chain[0]"),
        ("PUT", "/applications/x", sound | {"sources": {"c": 2}} | taken, 409, None),
        ("PUT", "/applications/x", sound | {"state": "x", "colour": "red"}, 422, "colour"),
        ("POST", "/applications", sound | {"name": "one"}, 409, None),
        (
            "POST",
            "/apply",
            {"applications": [sound | {"name": "x"}] * 2},
            422,
            "applications[1].name",
        ),
        ("PUT", "/functions/ids", {"throughput": 1e-5}, 422, ""),
        ("DELETE", "/functions/ids", None, 409, None),
        ("GET", "/functions/idz", None, 404, None),
        ("PUT", "/links", {"ends": ["a", "lone"], "up": False}, 422, "ends"),
        ("PUT", "/links", {"ends": ["a", "moon"], "up": False}, 422, "ends"),
        ("PUT", "/links", {"ends": ["a", "b"], "up": "no"}, 422, "up"),
        ("PUT", "/algorithm", {"algorithm": "elsewhere:function"}, 422, "algorithm"),
        ("GET", "/comparison?application=x", None, 404, None),
    ):
        answered, answer = viewer.call(method, path, body)
        assert (answered, answer["error"]["field"]) == (status, field), (path, body)
    assert not viewer.workbench.unsaved
    viewer.settled()
    assert viewer.call("GET", "/picture?format=gif")[1]["error"]["field"] == "format"


def test_a_plugin_that_hangs_or_crashes_holds_nothing_up(viewer, tmp_path):
    def choose(name):
        viewer.call("PUT", "/algorithm", {"algorithm": f"{tmp_path}/own.py:{name}"})

    choose("hang")
    wait_for((tmp_path / "own.py.started").exists, "the plug-in to start")
    assert viewer.get("/applications/one")["state"] == "planning"
    assert viewer.call("GET", "/picture")[0] == 409
    choose("crash")
    assert viewer.settled()["slices"]["failed"] == 2
    assert "status 3" in viewer.get("/applications/one")["reason"]
    choose("refuse")
    assert viewer.settled()["slices"]["rejected"] == 2
    assert viewer.call("GET", "/applications/one/plan")[0] == 409


def test_any_name_has_a_path_that_no_client_takes_for_a_folder(viewer):
    for name in (".", "..", "...", "a b"):
        body = {"name": name, "destination": "a", "sources": {"b": 1}}
        location = viewer.client.post("/v1/applications", json=body).location
        assert location == f"/v1{application_path(name)}"
        assert location.rpartition("/")[2] not in (".", "..")
        assert viewer.client.get(location).json["name"] == name


def test_it_has_the_guards_of_the_controllers_api(viewer):
    cut = {"path": "/v1/links", "json": {"ends": ["a", "b"], "up": False}}
    for header in ({"Origin": "http://other.example"}, {"Host": "other.example"}):
        assert viewer.client.put(**cut, headers=header).status_code == 403
    locked = create_app(viewer.workbench, TOKEN).test_client()
    for given in ("", TOKEN, f"Basic {TOKEN}", f"Bearer {TOKEN.upper()}", "Bearer"):
        assert locked.put(**cut, headers={"Authorization": given}).status_code == 401
    assert not viewer.workbench.unsaved
    for scheme in ("Bearer", "bearer", "BEARER "):
        assert locked.put(**cut, headers={"Authorization": f"{scheme} {TOKEN}"}).status_code == 204


def test_the_document_describes_the_refusal_of_a_change_for_another_run(viewer):
    for methods in viewer.document["paths"].values():
        for method, operation in methods.items():
            asked = [each["name"] for each in operation["parameters"] if each["in"] == "header"]
            assert asked == ["Edgebasin-Run"] * (method != "get")
            assert ("412" in operation["responses"]) == (method != "get")
            assert all("Edgebasin-Run" in e["headers"] for e in operation["responses"].values())
    run = viewer.client.get("/v1/health").headers["Edgebasin-Run"]
    for named, status in (("earlier", 412), (run, 204)):
        assert not viewer.workbench.unsaved
        headers = {"Edgebasin-Run": named}
        assert viewer.call("DELETE", "/applications/one", headers=headers)[0] == status


def test_an_identity_outlasts_a_change_but_not_a_deletion(viewer):
    first = viewer.get("/applications/one")
    changed = viewer.call("PUT", "/applications/one", first | {"value": 3})[1]
    viewer.call("DELETE", "/applications/one")
    second = viewer.call("POST", "/applications", first)[1]
    assert first["identity"] == changed["identity"] != second["identity"]
    told = [e["identity"] for e in viewer.get("/events")["events"] if e["application"] == "one"]
    assert told == [first["identity"], None, second["identity"]]


def test_a_run_shows_before_its_bound_and_follows_each_edit(viewer):
    assert viewer.call("GET", "/timeline")[0] == 409
    assert viewer.call("PUT", "/policy", {"policy": "elsewhere:Class"})[0] == 422
    assert viewer.call("PUT", "/policy", {"policy": "greedy"})[0] == 204
    late = {"name": "late", "destination": "lone", "sources": {"a": 1}, "start": 5, "value": 3}
    tried = viewer.call("POST", "/trial", late)[1]
    assert (tried["plan"], tried["displaced"], viewer.workbench.unsaved) == (None, [], False)
    viewer.call("POST", "/applications", late)
    assert viewer.get("/applications/late")["reason"] == tried["reason"] != ""

    early = viewer.get("/timeline?time=5")
    assert (early["complete"], early["bound"], early["instant"]["value"]) == (False, None, 2)
    assert early["instant"]["latest"][0]["reason"] == tried["reason"]
    for time, running in ((-1, "web"), (1.9, "web"), (2, "web one"), (11.5, "web"), (99, "web")):
        now = viewer.get(f"/timeline?time={time}")["instant"]
        assert (list(now["running"]), bool(now["load"])) == (running.split(), "one" in running)
        shares = sum(each["total"] for each in now["running"].values())
        assert shares == pytest.approx(now["cost"]["total"])
    for time in ("soon", "nan", "inf"):
        assert viewer.call("GET", f"/timeline?time={time}")[0] == 422
    assert 2 <= wait_for(lambda: viewer.get("/timeline")["bound"], "the bound", 120) < 5
    for path in ("/picture?format=svg", "/picture?format=svg&application=one"):
        assert b"<svg" in viewer.get(path)
