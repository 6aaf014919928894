"""Starting, restarting and stopping the instances of datagram stages."""

import os
import signal
import socket
from pathlib import Path

import pytest

from edgebasin.cloudlet.protocol.addresses import AGGREGATOR_PEER_PORT
from edgebasin.cloudlet.stages import logs
from edgebasin.testbed.machine import wait_for
from tests.unit.cloudlet.bench import LOOPBACK, Bench, free_ports, is_running, isolated

SHOUT = "exec python3 -c 'from edgebasin.cloudlet import vnf; vnf.serve(bytes.upper)'"


@isolated
def test_the_instances_of_a_built_in_function_share_its_stream_and_count_it(tmp_path):
    bench = Bench(tmp_path)
    port = bench.start("filter", options={"min": 10}, instances=3)
    bench.send(port, b"9")
    assert [bench.through(port, b"%d" % n) for n in (10, 11)] == [b"10", b"11"]
    wait_for(lambda: sum(bench.status(port)["handled"]) == 3, "the counts")
    status = bench.status(port)
    assert (len(set(status.pop("pids"))), len(status.pop("handled"))) == (3, 3)
    quiet = {"restarts": 0, "last_crash": "", "failing": False, "backlog": False}
    assert status == quiet | {"log": str(tmp_path / "one.f.log")}


@isolated
def test_an_aggregator_sends_by_its_clock(tmp_path):
    bench = Bench(tmp_path)
    port = bench.start("aggregate", options={"aggregate": "max", "rate": 1000})
    assert float(bench.through(port, b"7")) == 7
    assert bench.status(port)["handled"] == [1]


@isolated
def test_a_command_gets_its_socket_its_folder_and_its_order(tmp_path):
    words = "$EDGEBASIN_APPLICATION $EDGEBASIN_FUNCTION $EDGEBASIN_INSTANCE $EDGEBASIN_OPTIONS"
    bench = Bench(tmp_path, shout=f'echo "{words} $(pwd -P)"; {SHOUT}')
    port = bench.start("shout", options={"level": 2}, instances=2)
    assert bench.through(port, b"quiet") == b"QUIET"
    for index in (0, 1):
        bench.await_output(port, f'one f {index} {{"level": 2}} {tmp_path.resolve()}\n')
    assert bench.status(port)["handled"] is None


@isolated
def test_a_program_that_keeps_crashing_is_restarted_ever_more_slowly(tmp_path):
    bench = Bench(tmp_path, broken="echo first; echo no luck; exit 3")
    port, delays, failing = bench.start("broken"), [], []
    for _ in range(12):
        bench.await_crash()
        delays.append((due := bench.supervisor.next_start()) - bench.now)
        failing.append(bench.status(port)["failing"])
        assert not bench.tend_at(due - 0.001)
        assert bench.status(port)["pids"] == []
        assert bench.tend_at(due)
    assert delays == pytest.approx([*(0.05 * 2**n for n in range(10)), 30, 30])
    assert failing == [False] * 2 + [True] * 10
    assert bench.status(port)["restarts"] == 12
    assert bench.status(port)["last_crash"] == "exited with status 3; its last output: no luck"


@isolated
def test_datagrams_wait_out_a_restart_and_a_steady_run_clears_the_record(tmp_path):
    bench = Bench(tmp_path)
    port = bench.start()

    def kill():
        os.kill(*bench.status(port)["pids"], signal.SIGKILL)
        bench.await_crash()
        return bench.supervisor.next_start() - bench.now

    for _ in range(3):
        bench.tend_at(bench.now + kill() + 0.001)
    assert bench.status(port)["failing"]
    bench.now += 2.1
    assert not bench.status(port)["failing"]
    assert kill() == pytest.approx(0.05)
    assert bench.status(port)["last_crash"] == "was killed by signal 9"
    bench.send(port, b"patient")
    wait_for(lambda: bench.status(port)["backlog"], "the datagram to arrive")
    bench.tend_at(bench.now + 1)
    assert bench.switch.recv(99) == b"patient"


@isolated
def test_what_a_crashed_instance_leaves_running_is_killed(tmp_path):
    bench = Bench(tmp_path, parent="tail -f /dev/null & echo $! > orphan")
    bench.start("parent")
    bench.await_crash()
    wait_for(lambda: not is_running(int((tmp_path / "orphan").read_text())), "the orphan's end")


@isolated
def test_a_stage_that_is_no_longer_ordered_gets_sigterm_and_a_second_later_sigkill(tmp_path):
    stubborn = "trap 'echo asked' TERM; echo ready; while :; do tail -f /dev/null & wait; done"
    bench = Bench(tmp_path, stubborn=stubborn)
    ports = [bench.start(), bench.start("stubborn")]
    (obedient,), (pid,) = (bench.status(port)["pids"] for port in ports)
    bench.await_output(ports[1], "ready")
    assert bench.through(ports[0], b"up") == b"up"
    bench.receive(dict.fromkeys(ports))
    assert bench.supervisor.status(bench.now) == {}
    bench.tend_at(bench.now + 0.99)
    bench.await_end(obedient)
    wait_for(lambda: "asked" in (tmp_path / "one.f.log").read_text(), "the trap")
    assert is_running(pid)
    bench.tend_at(bench.now + 0.02)
    bench.await_end(pid)


@isolated
def test_only_a_stage_whose_order_has_changed_starts_afresh(tmp_path):
    bench = Bench(tmp_path)
    same, changed = bench.start(), bench.start("filter", options={"min": 10})
    assert [bench.through(port, b"20") for port in (same, changed)] == [b"20"] * 2
    before = {port: bench.status(port)["pids"] for port in (same, changed)}
    orders = {same: bench.message(), changed: bench.message("filter", options={"max": 10})}
    bench.receive(orders)
    bench.await_end(*before[changed])
    bench.receive(orders)  # the old instance may have held the port at the first attempt
    bench.send(changed, b"20")
    assert bench.through(changed, b"5") == b"5"
    assert bench.status(same)["pids"] == before[same]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"program": None}, "its order is malformed: program must be text"),
        ({"instances": "2"}, "its order is malformed: instances must be an integer"),
        ({"options": []}, "its order is malformed: options must be an object"),
        ({"shaping": {"delay": "long"}}, "its order is malformed: delay must be a number"),
        ({"peer": AGGREGATOR_PEER_PORT}, "its order is malformed: aggregate must be text"),
        ({"wires": ["12:00 up"]}, "its order is malformed: wires must be a list of MAC addresses"),
        (["placeholder"], "its order is malformed: application must be text"),
        ({"instances": 257}, "257 instances; the limit is 256"),
        ({"instances": 0}, "0 instances; the limit is 256"),
        ({"program": "mine"}, "program 'mine' is not in this cloudlet's catalogue"),
        ({"program": "bridge"}, "program 'bridge' is inline on this cloudlet"),
        ({"options": {"min": 1}}, "placeholder has no option 'min' (it has: none)"),
    ],
)
@isolated
def test_a_bad_order_fails_alone_and_says_why(tmp_path, fault, words):
    bench, (bad, good) = Bench(tmp_path, inline=True, bridge="true"), free_ports(2)
    faulty = bench.message(**fault) if isinstance(fault, dict) else fault
    bench.receive({bad: faulty, good: bench.message(later_key=1)})
    assert bench.status(bad) == {"error": words}
    assert bench.through(good, b"fine") == b"fine"
    report = bench.orders.report(bench.supervisor.status(bench.now), None)
    assert report["stages"][bad].keys() == {"error", "order"}
    bench.receive({bad: bench.message()})
    assert bench.through(bad, b"mended") == b"mended"


@isolated
def test_a_port_in_use_is_named_and_tried_again_with_the_next_orders(tmp_path):
    bench = Bench(tmp_path)
    with socket.socket(type=socket.SOCK_DGRAM) as rival:
        rival.bind((LOOPBACK, 0))
        bench.receive({(port := rival.getsockname()[1]): bench.message()})
        assert bench.status(port) == {"error": f"UDP port {port}: Address already in use"}
    bench.receive({})
    assert bench.through(port, b"free") == b"free"


@isolated
def test_built_in_programs_share_one_process_and_commands_do_not(tmp_path):
    bench = Bench(tmp_path, shared=True, shout=SHOUT)
    plain, own = bench.start(instances=2), bench.start("shout")
    doubling = bench.start(shaping={"ratio": 2, "delay": 1, "aggregate": "sum", "rate": 5})
    assert (bench.through(doubling, b"b"), bench.switch.recv(9)) == (b"b", b"b")
    assert [bench.through(port, b"a") for port in (plain, plain, own)] == [b"a", b"a", b"A"]
    first, second, third = map(bench.status, (plain, doubling, own))
    assert first["pids"] == second["pids"] != third["pids"]
    assert (first["shared"], first["handled"], second["handled"]) == (True, [2], [1])
    assert "shared" not in third
    bench.receive({plain: None})
    assert bench.through(doubling, b"c") == b"c"
    assert bench.status(doubling)["pids"] == second["pids"]


@isolated
def test_the_shared_process_is_restarted_with_its_stages_and_their_datagrams(tmp_path):
    bench = Bench(tmp_path, shared=True)
    assert bench.supervisor.next_start() == float("inf")  # not before its first stage
    old = bench.start()
    os.kill(*bench.status(old)["pids"], signal.SIGKILL)
    bench.await_crash()
    bench.send(old, b"patient")
    wait_for(lambda: bench.status(old)["backlog"], "the datagram to arrive")
    assert bench.status(old)["pids"] == []
    bench.tend_at(bench.supervisor.next_start())
    assert bench.switch.recv(99) == b"patient"
    statuses = map(bench.status, (old, bench.start()))
    crashes = [(each["restarts"], each["last_crash"]) for each in statuses]
    assert crashes == [(1, "was killed by signal 9"), (0, "")]


@isolated
def test_a_long_log_keeps_its_newest_part_in_a_second_file(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "_MAX_LOG", 4)
    bench = Bench(
        tmp_path, talker="printf 0123456789; head -c1 >/dev/null; printf abcdef; exec cat"
    )
    bench.await_output(port := bench.start("talker"), "0123456789")
    log = Path(bench.status(port)["log"])

    def trimmed_after(seconds):
        bench.supervisor.tidy_logs(bench.now + seconds)
        return log.read_text(), log.with_suffix(".log.1").read_text()

    assert trimmed_after(0) == ("", "6789")
    bench.send(port, b"x")
    bench.await_output(port, "abcdef")
    assert trimmed_after(4) == ("abcdef", "6789")
    assert trimmed_after(5) == ("", "cdef")
