import runpy

import pytest

from edgebasin.emulation.network.blueprint import Naming
from edgebasin.model.problem import Network, Node
from edgebasin.support.locations import TOPOLOGIES

NODES = Node("New York"), Node("1", label="Zürich"), Node("s1"), Node("bare", host=False)
NAMES = Naming(Network((*NODES, Node("down"), Node("ping")))).for_prompt()
translated = runpy.run_path(str(TOPOLOGIES / "mn.py"))["translated"]


@pytest.mark.parametrize(
    ("line", "meaning"),
    [
        ("link New_York 1 down", "link s1 s2 down"),
        ("link 'New York' down down", "link s1 s5 down"),
        ("link s1 bare up", "link s1 s4 up"),
        ("switch Zürich stop", "switch s2 stop"),
        ('1 ping -c 1 "New York"', "h2 ping -c 1 h1"),
        ("h1 echo 'to  Zürich' Zürich", "h1 echo 'to  Zürich' h2"),
        ("bare ip link", "s4 ip link"),
        ("iperfudp 1 1 New_York", "iperfudp 1 h2 h1"),
        ("noecho Zürich vi", "noecho h2 vi"),
        ("sh edgebasin trace one Zürich", "sh edgebasin trace one Zürich"),
        ("", ""),
    ],
)
def test_the_prompt_takes_the_scenarios_names(line, meaning):
    assert translated(line, NAMES, {"s1", "h1"}.__contains__) == meaning
