"""What the emulation does about the limits of the machine."""

import pytest

from edgebasin.emulation.background_traffic import Allowances
from edgebasin.emulation.kernel_limits import LARGEST_OF_THE_PAPER, RunSize, shortfalls
from edgebasin.emulation.preflight import slice_work
from tests.scenarios import app, scenario


def kernel(folder, **settings):
    for name, value in settings.items():
        path = folder / name.replace("__", "/")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{value}\n")
    return folder


def test_a_stock_arp_table_is_too_small_for_the_largest_run_only(tmp_path):
    stock = kernel(tmp_path, net__ipv4__neigh__default__gc_thresh3=1024, kernel__pid_max=32768)
    lack = next(shortfalls(LARGEST_OF_THE_PAPER, stock))
    assert str(lack) == "6,250 ARP entries, and the kernel allows 1,024"
    assert lack.remedy == "sudo sysctl -w net.ipv4.neigh.default.gc_thresh3=12500"
    small = scenario("a-b b-c", app("one", "c", {"a": 1, "b": 1}), app("two", "c", {"a": 1}))
    assert RunSize.of(small, 4) == RunSize(nodes=3, links=2, streams=3, pairs=2, processes=4)
    assert not list(shortfalls(RunSize.of(small, 4), stock))


def test_a_process_for_each_instance_can_use_up_the_process_ids(tmp_path):
    size = RunSize(nodes=10, links=10, streams=10, pairs=10, processes=40_000)
    (lack,) = shortfalls(size, kernel(tmp_path, kernel__pid_max=32768))
    assert "kernel.pid_max" in lack.remedy


def described(name, rate):
    return {"name": name, "sources": {"a": rate}, "chain": ["ids"], "links": [{"expected": rate}]}


def test_a_newcomer_gets_what_is_left_and_slows_no_other():
    warnings, old = [], described("old", 10)
    allowances = Allowances([old], 10 * slice_work(old), warnings.append)

    def rates(*details):
        return {each["name"]: each["sources"]["a"] for each in allowances.apply(details)}

    small, huge = described("small", 20), described("huge", 10_000)
    assert rates(old, small) == {"old": 10, "small": 20}
    for _ in range(2):
        assert rates(huge, old, small) == {"old": 10, "small": 20, "huge": pytest.approx(70)}
    assert warnings == [
        "huge is more than the emulation can carry beside the others,"
        " so its sources send at 0.7% of their rates"
    ]
    assert rates(described("old", 10_000), small) == {"old": pytest.approx(80), "small": 20}
