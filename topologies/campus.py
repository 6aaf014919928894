"""Three buildings in a ring, with names and a subnet of their own. Nothing here knows Edgebasin.

ryu-manager controller/app.py
sudo python3 topologies/campus.py
sudo edgebasin attach --capacity 0 --capacity rack1=8000 --capacity rack2=8000
edgebasin apply topologies/campus.yaml
sudo edgebasin streams
"""

from pathlib import Path

from mininet.cli import CLI
from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import RemoteController

# Mininet takes a switch's datapath id from the number in its name, so the numbers must differ.
BUILDINGS = {
    "lab1": ["door", "thermo", "rack1"],
    "hall2": ["camera", "rack2"],
    "office3": ["archive"],
}
DATAPATH = "kernel" if Path("/sys/module/openvswitch").exists() else "user"

setLogLevel("info")
net = Mininet(ipBase="192.168.7.0/24", controller=RemoteController)
net.addController("c0", ip="127.0.0.1", port=6653)
switches = [net.addSwitch(name, datapath=DATAPATH) for name in BUILDINGS]
for place, switch in enumerate(switches):
    net.addLink(switch, switches[place - 1])
    for host in BUILDINGS[switch.name]:
        net.addLink(net.addHost(host), switch)
net.start()
CLI(net)
net.stop()
