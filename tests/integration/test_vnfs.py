"""Users' own programs, the built-in ones, and senders that know nothing of Edgebasin."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from edgebasin.model.problem import Function, Program
from edgebasin.scenario.loading import load_scenario
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import (
    ROOT,
    assert_clean,
    measure,
    put,
    running,
    udp,
    wait_for_slice,
)
from tests.scenarios import app, scenario

RELAY = 'open S, "+<&0"; send S, $_, 0 while defined recv S, $_, 1472, 0'


def with_program(command, folder, links="a-b", drops=False):
    return scenario(
        links,
        app("one", "b", {"a": 5}, "firewall mine"),
        functions={"mine": Function(50, 100, "own")},
        catalogue={"own": Program(tuple(command), str(folder), drops)},
    )


def test_the_example_chain_runs_and_what_it_drops_is_not_loss():
    report = measure(running(load_scenario(ROOT / "topologies/examples/own-vnf.yaml")), 2)
    (entry,) = report["applications"]
    assert report["ok"], entry["problems"]
    dropped = {each["function"]: each["readings"] for each in entry["dropped_by"]}
    assert dropped["plausible"] > 0
    assert dropped["one-in-two"] == pytest.approx(entry["delivered"], abs=2)
    assert (entry["lost"], entry["sent"]) == (0, entry["delivered"] + sum(dropped.values()))
    assert entry["chains"] == [{"passed": entry["chain"], "readings": entry["delivered"]}]


def test_a_program_that_drops_without_saying_so_is_loss(tmp_path):
    every_other = RELAY.replace("send S", "$n++ % 2 and send S")
    (entry,) = measure(running(with_program(["perl", "-e", every_other], tmp_path)))["applications"]
    assert not entry["ok"]
    assert entry["lost"] == pytest.approx(entry["sent"] / 2, abs=1)


def test_a_crashing_program_is_restarted_ever_more_slowly_and_its_output_is_at_hand(tmp_path):
    script = f"test -e mended || {{ echo 'no licence file' >&2; exit 3; }}; exec perl -e '{RELAY}'"
    lab = running(with_program(["sh", "-c", script], tmp_path))
    reason = wait_for_slice(lab, "one", "failed")["reason"]
    assert "mine on" in reason
    assert "exited with status 3; its last output: no licence file" in reason
    output = Path(re.search(r"see (\S+) there", reason)[1])
    assert "no licence file" in output.read_text()
    delays = re.findall(r"restarting in ([\d.]+) s", output.with_name("agent.log").read_text())
    assert delays[:3] == ["0.05", "0.1", "0.2"]
    (tmp_path / "mended").touch()
    wait_for_slice(lab, "one")
    assert_clean(measure(lab, 1))


def test_a_program_that_is_missing_or_in_no_catalogue_is_named(tmp_path):
    lab = running(with_program(["./nowhere"], tmp_path))
    assert "./nowhere: No such file" in wait_for_slice(lab, "one", "failed")["reason"]
    lab.client.request("PUT", "/functions/shell", {"program": f"touch {tmp_path}/ran"})
    put(lab, app("two", "b", {"a": 5}, "shell"))
    assert "in its catalogue" in wait_for_slice(lab, "two", "rejected")["reason"]
    assert not (tmp_path / "ran").exists()


def test_socat_can_be_the_source_and_the_sink(tmp_path):
    functions = {
        "warm": Function(50, 100, "filter", {"min": 10}),
        "tally": Function(50, 100, "counter"),
    }
    lab = running(
        scenario("a-b b-c", app("one", "c", {"a": 5}, "warm tally", port=5683), functions=functions)
    )
    received = tmp_path / "received"
    lab.host("c").popen(["socat", "-u", "UDP-RECV:5683", f"CREATE:{received}"])
    wait_for(lambda: ":5683" in lab.host("c").cmd("ss -Hlun") and received.exists(), "socat")
    for line in (b"21.5\n", b"3\n", b"hello\n", b'{"value": 4}\n', b'{"value": 30}\n'):
        sender = lab.host("a").popen(
            ["socat", "-u", "-", "UDP:10.0.0.3:5683"], stdin=subprocess.PIPE
        )
        sender.communicate(line)
    wait_for(lambda: b"30" in received.read_bytes(), "the last datagram")
    *plain, counted = received.read_text().splitlines()
    assert (plain, json.loads(counted)) == (["21.5", "hello"], {"value": 30, "count": 3})


def test_plain_numbers_from_ordinary_senders_are_aggregated():
    slow = app("one", "d", {"a": 0.1, "b": 0.1}, "", "max")  # a datagram a second
    lab = running(scenario("a-m b-m m-d", slow))
    port = lab.testbed.detail("one")["port"]
    sink, a, b = udp(lab, "d", port), udp(lab, "a"), udp(lab, "b")
    for sender, value in ((a, b"1"), (a, b"7\n"), (b, b"42.5"), (b, b"3")):
        sender.sendto(value, ("10.0.0.4", port))
    values = [float(sink.recv(100)) for _ in range(2)]
    assert sorted(values) in ([7, 42.5], [3, 42.5]), "two batches, however the streams interleave"
