"""A car that drives along four access points. At the prompt, `move car ap3` hands it over.

ryu-manager controller/app.py
sudo python3 topologies/mobility.py
sudo edgebasin attach --capacity car=0 --capacity depot=0
edgebasin apply topologies/mobility.yaml
sudo edgebasin streams --duration 30
"""

from pathlib import Path

from mininet.cli import CLI
from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import RemoteController

DATAPATH = "kernel" if Path("/sys/module/openvswitch").exists() else "user"


class Prompt(CLI):
    """Mininet's prompt, with one more command."""

    def do_move(self, line: str) -> None:
        """Plug a host into another switch. Usage: move HOST SWITCH"""
        names = line.split()
        if len(names) != 2 or not all(name in self.mn for name in names):
            print("usage: move HOST SWITCH")
            return
        host, switch = self.mn.get(*names)
        end = host.intf().link.intf2  # the switch's end of the host's cable
        end.node.detach(end)
        end.node.delIntf(end)
        port, end.node = switch.newPort(), switch
        switch.addIntf(end, port=port, moveIntfFn=lambda *_: None)
        end.rename(f"{switch.name}-eth{port}")
        switch.attach(end)


setLogLevel("info")
net = Mininet(controller=RemoteController)
net.addController("c0", ip="127.0.0.1", port=6653)
points = [net.addSwitch(f"ap{number}", datapath=DATAPATH) for number in range(1, 5)]
for number, point in enumerate(points, start=1):
    net.addLink(net.addHost(f"edge{number}"), point)
    if number > 1:
        net.addLink(points[number - 2], point)
net.addLink(net.addHost("car"), points[0])
net.addLink(net.addHost("depot"), points[-1])
net.start()
Prompt(net)
net.stop()
