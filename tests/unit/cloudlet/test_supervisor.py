"""Starting, restarting and stopping the instances of datagram stages."""

import os
import signal
import socket
import time
from pathlib import Path

import pytest

from edgebasin.cloudlet.agent import supervisor
from edgebasin.cloudlet.protocol.addresses import AGGREGATOR_PEER_PORT
from edgebasin.cloudlet.stages import logs
from edgebasin.testbed.machine import wait_for
from tests.unit.cloudlet.bench import LOOPBACK, Bench, free_ports, is_running, isolated

SHOUT = "exec python3 -c 'from edgebasin.cloudlet import vnf; vnf.serve(bytes.upper)'"
WIRES = "wires must have one MAC address for each instance"
TOO_LONG = "131,009 bytes as JSON; the limit is 131,000"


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
        ({"wires": ["12:00:00:00:00:01"] * 2, "instances": 2}, f"its order is malformed: {WIRES}"),
        ({"options": {"a": "x" * 131_000}}, f"its order is malformed: options take {TOO_LONG}"),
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


@isolated
def test_a_command_is_up_once_it_waits_for_input_or_has_run_for_long(tmp_path):
    os.mkfifo(tmp_path / "gate")
    bench = Bench(tmp_path, late=f"echo ready; cat gate; {SHOUT}", never="exec sleep 999")
    late, never = bench.start("late"), bench.start("never")
    bench.await_output(late, "ready")
    for _ in range(5):
        bench.tend_at(bench.now + 0.01)
    assert bench.status(late)["warming"]
    (tmp_path / "gate").write_text("")
    wait_for(lambda: bench.tend_at(bench.now + 0.0001), "news", every=0.001)
    assert ("warming" in bench.status(late), bench.status(never)["warming"]) == (False, True)
    assert [bench.tend_at(now) for now in (105.1, 105.3)] == [False, True]


@isolated
def test_a_large_stage_starts_a_few_instances_at_a_time_and_a_small_one_overtakes_it(tmp_path):
    bench = Bench(tmp_path, slow="exec sleep 999")
    large = bench.start("slow", instances=40)
    small = bench.start()
    assert [len(bench.status(port)["pids"]) for port in (large, small)] == [4, 0]
    bench.tend_at(bench.now + 1)
    assert [len(bench.status(port)["pids"]) for port in (large, small)] == [8, 1]


@isolated
def test_a_cloudlet_refuses_the_newcomer_that_it_has_no_room_for(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "MAX_CLOUDLET_PROCESSES", 4)
    bench = Bench(tmp_path)
    first, second = bench.start(instances=3), bench.start(instances=2)
    assert bench.status(second) == {"error": "2 more processes, and this cloudlet has room for 1"}
    assert bench.through(first, b"fine") == b"fine"


@pytest.mark.parametrize("shared", [False, True])
@isolated
def test_a_stage_that_stops_reading_is_reported_with_its_drops_and_restarted(tmp_path, shared):
    bench = Bench(tmp_path, shared=shared)
    port = bench.start()

    def is_news_after(seconds):
        bench.now += seconds
        return bench.supervisor.check_queues(bench.now)

    assert bench.through(port, b"first") == b"first"
    assert not (is_news_after(1) or is_news_after(9))
    (pid,) = bench.status(port)["pids"]
    os.kill(pid, signal.SIGSTOP)
    wait_for(lambda: ") T " in Path(f"/proc/{pid}/stat").read_text(), "it to stop")
    for _ in range(3000):
        bench.send(port, bytes(1400))
    assert [is_news_after(1) for _ in range(4)] == [False, False, True, False]
    assert bench.status(port)["stalled"]
    assert 0 < bench.status(port)["dropped"] < 3000
    restarts = {f"{port}/": 7, "1/": 1, "nonsense": 1}
    bench.supervisor.restart(restarts)
    bench.await_crash()
    bench.tend_at(bench.now + 1)
    bench.supervisor.restart(dict(restarts))  # the controller repeats its settings
    assert bench.switch.recv(2000) == bytes(1400)
    wait_for(lambda: not bench.status(port)["backlog"], "the queue to empty")
    assert not bench.supervisor.reap(bench.now)
    status = bench.status(port)
    assert (status["restarts"], status["last_crash"]) == (1, "was killed, since it had hung")
    assert (is_news_after(1), "crashes" in status) == (True, False)


@isolated
def test_names_that_are_long_in_bytes_get_short_and_distinct_logs(tmp_path):
    bench = Bench(tmp_path)
    ports = [bench.start(application="𠀀" * 90 + end, function="長" * 90) for end in "ab"]
    assert [bench.through(port, b"up") for port in ports] == [b"up"] * 2
    assert len({bench.status(port)["log"] for port in ports}) == 2


@isolated
def test_ended_stages_logs_are_cleared_by_age_and_size_and_nothing_else_is(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "_MAX_ENDED", 10)
    bench = Bench(tmp_path)
    (tmp_path / "my.own.log").touch()
    os.utime(tmp_path / "my.own.log", (0, 0))
    bench.start(application="running")
    for name, age, text in (
        ("running", 9999, "x"),
        ("just-ended", 60, ""),
        ("empty", 200, ""),
        ("recent", 300, "123456"),
        ("beyond-the-size", 400, "123456"),
        ("old", 3700, "x"),
    ):
        (log := logs.StageLog(tmp_path, name, "f")).mark()
        log.path.write_text(text)
        os.utime(tmp_path / ".in-use" / log.path.name, (time.time() - age,) * 2)
    bench.supervisor.tidy_logs(bench.now)
    left = {each.name.partition(".")[0] for each in tmp_path.glob("*.log")}
    assert left == {"my", "running", "just-ended", "recent"}
