"""What a large emulation needs: shared processes, large orders and many stages."""

import json
import os
import random
import resource
import signal
from dataclasses import replace

import pytest

from edgebasin.api.client.rest import application_path
from edgebasin.cloudlet.protocol.orders import MAX_OPTIONS
from edgebasin.model.problem import Function, Program
from edgebasin.scenario.writing import scenario_to_json
from edgebasin.support.errors import EdgebasinError
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import (
    assert_clean,
    by_name,
    edgebasin,
    measure,
    running,
    udp,
    vnf_pids,
    wait_for_slice,
)
from tests.scenarios import app, scenario

FUNCTIONS = {"thin": Function(50, 100, ratio=0.5, delay=2)}
MIXED = scenario(
    "a-b b-c b-d",
    app("merged", "c", {"a": 5, "d": 4}, "firewall thin", "avg"),
    app("joined", "c", {"a": 6, "b": 3}, "slow ids"),
    functions=FUNCTIONS,
    cloudlets="b",
)


def test_built_in_programs_can_share_a_process_which_is_restarted_like_any_other():
    lab = running(MIXED, shared_process=True)
    assert_clean(report := measure(lab))
    (pid,) = vnf_pids(lab)
    assert (report["processes"], report["shared_processes"]) == (1, 1)
    assert report["instances"] > 4

    os.kill(pid, signal.SIGKILL)
    wait_for_slice(
        lab, "joined", condition=lambda d: all(s["restarts"] and s["pids"] for s in d["stages"])
    )
    assert_clean(report := measure(lab))
    assert by_name(report)["joined"]["stages"][0]["handled"][0] > 0

    ports = [stage["port"] for stage in lab.testbed.detail("joined")["stages"]]
    lab.client.request("DELETE", application_path("joined"))
    wait_for(lambda: not any(f":{p} " in lab.host("b").cmd("ss -uan") for p in ports), "the ports")
    lab.scenario = replace(MIXED, applications=MIXED.applications[:1])
    assert_clean(measure(lab))


def test_the_report_says_that_processes_were_shared(tmp_path):
    (path := tmp_path / "mixed.json").write_text(json.dumps(scenario_to_json(MIXED)))
    done = edgebasin("emulate", path, "--processes=shared", "--duration=1")
    assert done.returncode == 0, done.stdout
    assert "The built-in programs on each cloudlet shared one process" in done.stdout


def test_the_largest_options_that_are_accepted_reach_their_programs():
    rng = random.Random(1)
    texts = {
        name: {f"k{n}": rng.randbytes(MAX_OPTIONS // 64 - 7).hex() for n in range(32)}
        for name in "fghi"
    }
    code = "from edgebasin.cloudlet import vnf; t = vnf.options()['k31'][-4:].encode()"
    large = scenario(
        "a-b",
        app("large", "b", {"a": 5}, " ".join(texts)),
        app("small", "b", {"a": 5}),
        functions={name: Function(50, 100, "tail", text) for name, text in texts.items()},
        cloudlets="b",
    )
    command = ("python3", "-c", f"{code}; vnf.serve(lambda datagram: datagram + t)")
    lab = running(replace(large, catalogue={"tail": Program(command, "/")}))
    detail = wait_for_slice(lab, "large")
    sink = udp(lab, "b", detail["port"])
    udp(lab, "a").sendto(b"", ("10.0.0.2", detail["port"]))
    assert sink.recv(100).decode() == "".join(text["k31"][-4:] for text in texts.values())
    wait_for_slice(lab, "small")
    with pytest.raises(EdgebasinError, match=r"options: take 224,\d+ bytes .* limit is 131,000"):
        body = {"demand": 1, "program": "tail", "options": {f"k{n}": "x" * 4000 for n in range(56)}}
        lab.client.request("PUT", "/functions/f", body)


def test_an_agent_under_the_usual_limit_of_files_runs_more_stages_than_that():
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (1024, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    )
    chain = " ".join(["tiny"] * 16)
    many = [app(f"app{number}", "b", {"a": 0.2}, chain) for number in range(70)]
    functions = {"tiny": Function(1, 100)}
    lab = running(
        scenario("a-b", *many, functions=functions, cloudlets="b"),
        algorithm="consolidated",
        shared_process=True,
    )
    report = measure(lab)
    assert report["instances"] == 1120
    assert_clean(report)
