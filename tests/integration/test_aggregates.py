"""The mean, for sensors, a VNF and a sink that know nothing of Edgebasin."""

import json
import statistics
import time

import pytest

from edgebasin.model.problem import Function, Program
from edgebasin.support.timers import patience
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import running, udp
from tests.integration.mininets import received
from tests.scenarios import app, scenario

LEVELS = {"a": 10, "b": 10, "c": 10, "d": 50}
ROUNDS = 20
# It dies of anything but a number and a line's end, and writes a datagram of its own.
FAHRENHEIT = r"""
open S, "+<&0";
while (defined recv S, $_, 1472, 0) { /\A[\d.]+\n?\z/ or die; send S, $_ * 1.8 + 32, 0 }
"""


def test_each_reading_weighs_the_same_also_past_a_program_between_two_aggregators(tmp_path):
    sources = dict.fromkeys(LEVELS, 2)
    made = scenario(
        "a-b b-c c-m:500 d-m:500 m-z",
        app("plain", "z", sources, "fahrenheit", "avg"),
        app("json", "z", sources, "", "avg"),
        app("peak", "z", sources, "", "max"),
        cloudlets="c d",  # so the function runs on each branch, before they meet
        functions={"fahrenheit": Function(1, 100, "fahrenheit")},
        catalogue={"fahrenheit": Program(("perl", "-e", FAHRENHEIT), str(tmp_path))},
    )
    lab = running(made)
    details = {each["name"]: each for each in lab.testbed.details()}
    stages = {(each["node"], each["function"]) for each in details["plain"]["stages"]}
    assert {("c", "avg"), ("c", "fahrenheit"), ("d", "fahrenheit"), ("m", "avg")} <= stages

    sinks = {name: udp(lab, "z", each["port"]) for name, each in details.items()}
    senders = {node: udp(lab, node) for node in LEVELS}
    for _ in range(ROUNDS):
        for node, level in LEVELS.items():
            for name, detail in details.items():
                text = str(level) if name == "plain" else json.dumps({"id": node, "value": level})
                senders[node].sendto(text.encode(), (lab.naming.ip("z"), detail["port"]))
        time.sleep(0.06 * patience())  # a little below the declared rate

    def results(name):
        got = []
        wait_for(lambda: got.extend(received(sinks[name])) or len(got) >= ROUNDS, lambda: str(got))
        assert not any(b"\t" in datagram for datagram in got)
        return [json.loads(datagram) for datagram in got]

    assert statistics.fmean(each["value"] for each in results("json")) == pytest.approx(20)
    assert {"id": "d", "value": 50} in results("peak")
    assert statistics.fmean(results("plain")) == pytest.approx(68)
