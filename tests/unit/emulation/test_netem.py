"""What Mininet makes of a link's options on a kernel that has netem."""

import re

import pytest
from mininet.link import TCIntf

from edgebasin.emulation.network.blueprint import shaping
from edgebasin.model.problem import Link
from edgebasin.testbed import machine


@pytest.mark.parametrize(
    ("delay", "bandwidth", "packets_a_second"),
    [(1000, None, 100_000), (300, 10, 10e6 / 8 / 64), (0.5, 5000, 1e6)],
)
def test_a_long_link_holds_its_queue_and_all_that_is_on_the_wire(
    delay, bandwidth, packets_a_second, monkeypatch
):
    monkeypatch.setattr(machine, "has_queueing", lambda discipline: True)
    monkeypatch.setattr(machine, "has_kernel_datapath", lambda: True)
    (shape,) = shaping([Link(("a", "b"), delay=delay, bandwidth=bandwidth)])
    options = {key: value for key, value in shape["shaping"].items() if key != "bw"}
    (command,), _ = TCIntf.delayCmds("root", **options)
    assert (
        int(re.search(r"netem .*limit (\d+)", command)[1]) >= 1000 + packets_a_second * delay / 1e3
    )
