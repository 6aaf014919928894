"""The REST API and its command-line client, against a real controller and real switches."""

import http.client
import json
import os
import signal
from urllib.parse import quote

import jsonschema
from prometheus_client.parser import text_string_to_metric_families

from edgebasin.api.server.wsgi import MAX_BODY
from edgebasin.control.slices.registry import MAX_APPLICATIONS, MAX_SOURCES
from edgebasin.emulation.network.lab import Lab
from edgebasin.testbed import ovs
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import (
    SCALE,
    edgebasin,
    fault,
    links_of,
    running,
    start_streams,
    switch_contents,
    wait_for_flow,
    wait_for_slice,
    wait_until_settled,
)
from tests.scenarios import app, scenario

CAMERAS = {"name": "cameras", "destination": "c", "sources": {"a": 4, "b": 6}, "chain": ["ids"]}
TOKEN = "sixteen-letters-or-more"


def call(method, path, body=None, **headers):
    """The status and the answer, which must be what the OpenAPI document promises."""
    status, answer = plain_call(method, path, body, **headers)
    if status < 400 or "Host" not in headers:
        check_against_document(method, path, status, answer)
    return status, answer


def plain_call(method, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", 8080, timeout=120)
    data = body if body is None or isinstance(body, bytes) else json.dumps(body)
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    connection.request(method, path, data, {"Content-Type": "application/json"} | named)
    response = connection.getresponse()
    text = response.read().decode()
    is_json = response.getheader("Content-Type") == "application/json"
    return response.status, json.loads(text) if is_json else text


def check_against_document(method, path, status, answer):
    document = plain_call("GET", "/v1/openapi.json", Authorization=f"Bearer {TOKEN}")[1]
    parts = path.partition("?")[0].split("/")
    template = "/".join([*parts[:3], "{name}", *parts[4:]] if len(parts) > 3 else parts)
    responses = document["paths"][template][method.lower()]["responses"]
    promised = responses[str(status) if status < 400 else "default"]
    if status == 204:
        assert "content" not in promised
    else:
        schema = promised["content"]["application/json"]["schema"]
        jsonschema.validate(answer, schema | {"components": document["components"]})


def refusal(*request, **headers):
    status, answer = call(*request, **headers)
    assert answer["error"]["status"] == status
    return status, answer["error"]["field"]


def test_an_application_is_previewed_created_read_changed_and_deleted():
    lab = running(scenario("a-b b-c"))
    wait_until_settled(lab)
    empty = switch_contents(lab)
    status, preview = call("POST", "/v1/dry-run", {"applications": [CAMERAS]})
    assert (status, call("GET", "/v1/applications")[1]) == (200, {"applications": []})
    assert switch_contents(lab) == empty

    assert call("POST", "/v1/applications", CAMERAS)[0] == 201
    first = wait_for_slice(lab, "cameras")
    assert call("GET", "/v1/applications/cameras/plan")[1]["cost"] == preview["cost"]["total"]
    for method, path in (("POST", "/v1/applications"), ("PUT", "/v1/applications/cameras")):
        status, again = call(method, path, CAMERAS)
        assert (status, again["state"], again["generation"]) == (200, "active", first["generation"])
    for echo in (("PUT", "/v1/applications/cameras", first), ("POST", "/v1/applications", first)):
        status, again = call(*echo)
        assert (status, again["state"], again["generation"]) == (200, "active", first["generation"])
    listed = call("GET", "/v1/applications")[1]
    assert call("POST", "/v1/apply", listed) == (200, listed)
    assert call("GET", "/v1/functions/ids") == (200, {"demand": 80, "throughput": 100})
    changed = CAMERAS | {"destination": "a"}
    assert call("POST", "/v1/applications", changed)[0] == 409
    assert call("PUT", "/v1/applications/cameras", changed)[0] == 200
    assert ("b", "a") in links_of(wait_for_slice(lab, "cameras"))
    assert call("DELETE", "/v1/functions/ids")[0] == 409

    assert len(call("GET", "/v1/topology")[1]["links"]) == 2
    assert call("GET", "/v1/health")[1]["slices"]["active"] == 1
    assert set(call("GET", "/v1/functions")[1]["functions"]) == {"firewall", "ids", "slow"}
    last = call("GET", "/v1/events")[1]["events"][-1]["id"]
    assert [call("DELETE", "/v1/applications/cameras")[0] for _ in range(2)] == [204, 204]
    assert call("GET", "/v1/applications/cameras")[0] == 404
    since = call("GET", f"/v1/events?after={last}")[1]["events"]
    assert [event["message"] for event in since] == ["application cameras was deleted"]


def test_any_name_stays_text_and_an_application_waits_for_its_nodes():
    lab = running(scenario("a-b b-c"))
    fault(lab, "switch-down:c")
    wait_for(lambda: lab.health()["switches"] == 2, "the switch to be lost")
    name = "<b>&\"/..%2F'; DROP TABLE applications; $(reboot) São"
    path = f"/v1/applications/{quote(name, safe='')}"
    assert call("PUT", path, CAMERAS | {"name": name})[0] == 201
    assert wait_for_slice(lab, name, "waiting")["reason"] == "destination c has lost its switch"
    assert call("GET", f"{path}/plan")[0] == 409
    fault(lab, "switch-up:c")
    assert wait_for_slice(lab, name)["name"] == name
    call("POST", "/v1/applications", CAMERAS | {"sources": {"a": 1, "later": 1}})
    assert "later has not been discovered" in wait_for_slice(lab, "cameras", "waiting")["reason"]


def test_bad_requests_name_the_field_at_fault_and_change_nothing():
    lab = running(scenario("a-b b-c", app("old", "c", {"a": 5}, port=5000)))
    before = call("GET", "/v1/applications")[1]
    many_sources = {f"n{index}": 1 for index in range(MAX_SOURCES + 1)}
    for change, field in (
        ({"sources": {"a": -1}}, "sources.a"),
        ({"sources": {"a": float("nan")}}, "sources.a"),
        ({"sources": {}}, "sources"),
        ({"sources": many_sources}, "sources"),
        ({"sources": {"a": 1e9}}, "chain[0]"),
        ({"chain": ["ids", "idz"]}, "chain[1]"),
        ({"aggregate": "median"}, "aggregate"),
        ({"colour": "red"}, "colour"),
        ({"port": 62000}, "port"),
        ({"name": "\ud800"}, "name"),
        ({"destination": None}, "destination"),
    ):
        assert refusal("POST", "/v1/applications", CAMERAS | change) == (422, field)
        batch = {"applications": [CAMERAS | {"name": "sound"}, CAMERAS | change]}
        for path in ("/v1/apply", "/v1/dry-run"):
            assert refusal("POST", path, batch) == (422, f"applications[1].{field}")
    for body in (b"", b"{", b"[]", b"\xff", b'{"a": 1, "a": 2}', b"[" * 100_000):
        assert refusal("POST", "/v1/applications", body) == (400, None)
    assert refusal("POST", "/v1/applications", CAMERAS | {"port": 5000})[0] == 409
    assert refusal("POST", "/v1/applications", b" " * (MAX_BODY + 1))[0] == 413
    too_many = {"applications": [{}] * (MAX_APPLICATIONS + 1)}
    assert refusal("POST", "/v1/apply", too_many) == (422, "applications")
    assert refusal("PUT", "/v1/applications/other", CAMERAS) == (422, "name")
    assert refusal("PUT", "/v1/functions/ids", {"throughput": 0}) == (422, "throughput")
    assert refusal("GET", "/v1/events?after=x") == (422, "after")
    assert refusal("GET", "/v1/applications/old/trace?source=b") == (422, "source")
    assert refusal("GET", "/v1/applications/old/trace") == (422, "source")
    paths = plain_call("GET", "/v1/openapi.json")[1]["paths"]
    assert all(
        each["required"] for each in paths["/v1/applications/{name}/trace"]["get"]["parameters"]
    )
    # Only an emulation may cut a link, or knows what was sent.
    assert plain_call("PUT", "/v1/links", {"ends": ["a", "b"], "up": False})[0] == 404
    assert plain_call("GET", "/v1/applications/old/delivery")[0] == 404
    assert not [path for path in paths if path.endswith(("links", "delivery"))]
    assert plain_call("PATCH", "/v1/applications/old")[1]["error"]["status"] == 405
    assert plain_call("GET", "/v2/applications")[1]["error"]["status"] == 404
    assert call("GET", "/v1/applications")[1] == before
    assert "Traceback" not in lab.controller_log()


def test_a_web_page_cannot_drive_it_and_beyond_loopback_it_needs_a_token():
    lab = Lab(scenario("a"), SCALE)
    lab.start_controller()
    wait_for(lab.health, "the API")
    request = ("POST", "/v1/applications", CAMERAS | {"chain": []})
    assert call(*request, Origin="http://elsewhere.example")[0] == 403
    assert call(*request, Origin="http://127.0.0.1:9999")[0] == 403
    assert call(*request, Origin="null")[0] == 403
    assert call(*request, Sec_Fetch_Site="cross-site")[0] == 403
    assert call(*request, Host="rebound.example:8080")[0] == 403
    assert call(*request, Content_Type="text/plain")[0] == 415
    assert call(*request, Origin="http://127.0.0.1:8080")[0] == 201

    lab.stop_controller()
    lab.start_controller(environment={"EDGEBASIN_API": "0.0.0.0:8080"})
    assert lab.controller.wait(60) == 1
    assert lab.controller_log().endswith("which others can reach: set EDGEBASIN_TOKEN\n")
    lab.start_controller(environment={"EDGEBASIN_API": "0.0.0.0:8080", "EDGEBASIN_TOKEN": TOKEN})
    wait_for(lambda: "needs its token" in edgebasin("status").stderr, "the API")
    assert call("GET", "/v1/health", Authorization=f"Bearer {TOKEN}x")[0] == 401
    assert plain_call("GET", "/metrics")[0] == 401
    assert "cameras" in edgebasin("status", env=os.environ | {"EDGEBASIN_TOKEN": TOKEN}).stdout


def test_the_command_line_applies_shows_and_deletes(tmp_path):
    lab = running(scenario("a-b b-c"))
    path = tmp_path / "more.yaml"
    path.write_text(json.dumps({"functions": {"ids": {"demand": 10}}, "applications": [CAMERAS]}))
    assert len(json.loads(edgebasin("apply", path, "--dry-run").stdout)["slices"]) == 1
    assert "no applications" in edgebasin("status").stdout
    applied = edgebasin("apply", path)
    assert (applied.returncode, applied.stdout.splitlines()[1].split()[:2]) == (
        0,
        ["cameras", "active"],
    )
    assert "10.0.0.3:10000" in edgebasin("status", "cameras").stdout
    assert "a - b" in edgebasin("topology").stdout
    assert "did you mean 'cameras'" in edgebasin("status", "camera").stderr
    assert edgebasin("delete", "cameras").stdout == "Deleted cameras\n"
    lab.stop_controller()
    alone = edgebasin("status")
    assert (alone.returncode, alone.stderr.count("\n")) == (1, 1)
    assert "no controller answers at http://127.0.0.1:8080" in alone.stderr


def test_counters_trace_and_metrics_follow_the_packets():
    lab = running(scenario("a-b b-c c-d d-a:9", app("one", "c", {"a": 5}), cloudlets="b"))
    assert call("GET", "/v1/applications/one/trace?source=a")[1]["stops_at"] == 0
    measurement = start_streams(lab)
    wait_for_flow(measurement)
    whole = edgebasin("trace", "one", "a").stdout
    assert "the stream reaches the sink on c" in whole
    assert "STOPS HERE" not in whole

    def live():
        links = call("GET", "/v1/applications/one/counters")[1]["links"]
        return all(4 < (link["measured"] or 0) < 6 for link in links) and links

    assert len(wait_for(live, "measured rates near the plan", every=0.3)) == 2

    def metric(name, **labels):
        families = text_string_to_metric_families(plain_call("GET", "/metrics")[1])
        samples = (s for f in families for s in f.samples if s.name == f"edgebasin_{name}")
        return next((s.value for s in samples if labels.items() <= s.labels.items()), 0)

    wait_for(lambda: 4 < metric("link_rate", to="c", **{"from": "b"}) < 7, "a link's rate")
    assert metric("slices", state="active") == 1
    assert metric("cloudlet_load_mhz", node="b") == 130
    assert metric("cost", part="compute") == 13
    assert metric("planning_seconds_count") >= 1
    assert (metric("repair_seconds_count"), metric("openflow_errors_total")) == (0, 0)

    (stuck,) = lab.testbed.detail("one")["stages"][1]["pids"]
    os.kill(stuck, signal.SIGSTOP)
    ovs.update_counts()
    (marked,) = [n for n in edgebasin("trace", "one", "a").stdout.splitlines() if "STOPS" in n]
    assert "passes ids" in marked
    assert f"{stuck}:" in marked
    fault(lab, "link-down:b,c")
    wait_for(lambda: metric("repair_seconds_count") == 1, "the repair to be counted")
