"""Reading the delay and bandwidth that `tc` has given interfaces, as for Mininet's `TCLink`."""

import re
from collections import defaultdict

from edgebasin.attachment.mininets import Cable, Mininet, links_of
from edgebasin.control.discovery.figures import Shaping, slowest
from edgebasin.support.linux import namespaces
from edgebasin.testbed import machine

# Its text is read, since older releases of tc have no JSON for classes.
_MILLISECONDS = {"s": 1e3, "ms": 1.0, "us": 1e-3, "ns": 1e-6}
_MEGABITS = {"": 1e-6, "K": 1e-3, "M": 1.0, "G": 1e3, "T": 1e6}
_RATE = r" ([\d.e+]+)([KMGT]?)bit"
_LIMITS = {"htb": " ceil", "hfsc": r" ul m1 \S+ d \S+ m2"}  # of a class, in those disciplines


def _rates(label: str, text: str) -> list[float]:
    return [float(number) * _MEGABITS[unit] for number, unit in re.findall(label + _RATE, text)]


def _shaping_here() -> dict[str, Shaping]:
    """Of what each interface of this namespace sends, by its name."""
    parts = defaultdict(list)
    listed = machine.run("tc", "qdisc", "show")
    for kind, name, rest in re.findall(r"^qdisc (\S+) \S+ dev (\S+)(.*)", listed, re.MULTILINE):
        if kind in _LIMITS:
            # Of several classes, a stream may be in any.
            rates = _rates(_LIMITS[kind], machine.run("tc", "class", "show", "dev", name))
            parts[name].append(Shaping(None, max(rates, default=None)))
        elif kind in ("netem", "tbf"):
            found = re.search(r" delay ([\d.e+]+)([mun]?s)", rest)
            delay = float(found[1]) * _MILLISECONDS[found[2]] if found else None
            parts[name].append(Shaping(delay, max(_rates(" rate", rest), default=None)))
    return {name: slowest(each) for name, each in parts.items()}


def port_shaping(mininet: Mininet, cables: dict[str, list[Cable]]) -> dict[str, Shaping]:
    """For each interface beside the switches, by its MAC. A host's end of a cable counts too."""
    with namespaces.network_of(mininet.process.pid):
        shaped = _shaping_here()
    for name, own in cables.items():
        with namespaces.network_of(mininet.hosts[name]):
            inside = _shaping_here() if own else {}
        for cable in (each for each in own if each.interface in inside):
            ends = (inside[cable.interface], shaped.get(cable.far_end, Shaping()))
            shaped[cable.far_end] = slowest(ends)
    return {
        link["address"]: shaped.get(link["ifname"], Shaping())
        for link in links_of(mininet.process.pid)
        if link.get("link_type") == "ether"
    }
