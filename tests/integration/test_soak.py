"""Random faults, moves, good and bad requests, and rubbish. Then all must equal the plans."""

import contextlib
import os
import random
import re
from collections import Counter
from dataclasses import replace

from edgebasin.api.client.rest import Refused, application_path
from edgebasin.cloudlet.protocol.addresses import AGENT_PORT, DEFAULT_SERVICE_ADDRESS
from edgebasin.control.discovery import frames
from edgebasin.control.steering.pipeline import Cookie, Role
from edgebasin.model.problem import Program
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import (
    assert_clean,
    cookies,
    fault,
    measure,
    put,
    raw,
    running,
    start_streams,
    switch_contents,
    udp,
    vnf_pids,
    wait_for_flow,
    wait_until_settled,
)
from tests.scenarios import app, scenario
from tests.soak import LINKS, NODES, random_application

SEED, STEPS = (int(os.environ.get(f"SOAK_{name}", n)) for name, n in (("SEED", 1), ("STEPS", 60)))
FRAMEWORK = os.environ.get("SOAK_FRAMEWORK", "ryu")
MENDING = {
    "link-down": "link-up",
    "link-blackhole": "link-up",
    "switch-down": "switch-up",
    "agent-kill": "agent-start",
}
CATALOGUE = {"crashes": Program(("false",)), "chokes": Program(("head", "-c1"))}
GOOD = {"demand": 80, "throughput": 100}
BAD = [
    *({"program": name} for name in (*CATALOGUE, "unheard of")),
    {"demand": 1e9},
    {"throughput": 1e-4},
]


def misbehave(lab, rng):
    """A burst from one host: to slices' ports, to the controller, to nobody, and rubbish."""
    node = rng.choice(NODES)
    targets = [(lab.naming.ip(other), 10000 + rng.randrange(8)) for other in NODES]
    targets += [(DEFAULT_SERVICE_ADDRESS, AGENT_PORT), ("10.0.7.7", 9)]
    with udp(lab, node) as sender, raw(lab, node) as cable:
        sender.setblocking(False)
        for _ in range(300):
            with contextlib.suppress(OSError):  # its switch may be down
                sender.sendto(rng.randbytes(rng.randrange(200)), rng.choice(targets))
                kind = rng.choice([frames.PROBE, frames.ARP, frames.IPV4, 0x1234])
                own = bytes.fromhex(lab.naming.mac(node).replace(":", ""))
                cable.send(rng.randbytes(6) + own + kind.to_bytes(2, "big") + rng.randbytes(46))


def planned_cookies(detail):
    """What a one-way plan calls for: a way in, a rule after each link and each process."""
    generation, steps = detail["generation"], detail["plan"]["steps"]
    for step in (step for step in steps if step["source"]):
        ways_in = 1 if step["node"] == detail["nodes"][detail["destination"]] else 2
        yield from [Cookie(generation, Role.ENTRY, step["id"])] * ways_in
    for link in detail["links"]:
        yield Cookie(generation, Role.ARRIVAL, link["step"])
    for place in range(len(detail["stages"])):
        yield Cookie(generation, Role.RETURN, place)


def test_soak():
    rng = random.Random(SEED)
    lab = running(scenario(LINKS, catalogue=CATALOGUE), framework=FRAMEWORK)
    wanted = {"steady": app("steady", "a", {"c": 5, "f": 5}, aggregate="avg")}
    lab.scenario = replace(lab.scenario, applications=tuple(wanted.values()))
    lab.testbed.provision()
    streams, broken = start_streams(lab), {}

    def request(application):
        with contextlib.suppress(Refused):  # for the sake of a bad function
            put(lab, application)
            wanted[application.name] = application

    for step in range(STEPS):
        name, roll = f"app{rng.randrange(6)}", rng.random()
        if roll < 0.12:  # most chains have this function, the steady stream's too
            with contextlib.suppress(Refused):
                lab.client.request("PUT", "/functions/ids", GOOD | rng.choice([{}, {}, *BAD]))
        elif roll < 0.3:
            request(wanted.get(name) or random_application(rng, name))
        elif roll < 0.4:
            request(random_application(rng, name))
        elif roll < 0.5:
            wanted.pop(name, None)
            lab.client.request("DELETE", application_path(name))
        elif roll < 0.55:
            lab.stop_controller()
            lab.start_controller()
            wait_for(lab.health, "the controller to start")
        elif roll < 0.6:
            misbehave(lab, rng)
        elif roll < 0.65 and not any(mend.startswith("switch") for mend in broken):
            fault(lab, f"move:{rng.choice(NODES)},{rng.choice(NODES)}")
        elif roll < 0.85 and len(broken) < 3:
            kind = rng.choice(list(MENDING))
            link = rng.choice(LINKS.split()).replace("-", ",")
            target = link if kind.startswith("link") else rng.choice(NODES)
            fault(lab, f"{kind}:{target}")
            broken[f"{MENDING[kind]}:{target}"] = step
        elif broken:
            fault(lab, mend := rng.choice(list(broken)))
            del broken[mend]
        # The pause is part of the schedule: some steps land in the middle of a repair.
        streams.wait_until(streams.elapsed + rng.choice([0, 0.05, 0.2, 0.8]))
        if step % 20 == 19:  # no slice may be stuck for as long as something stays broken
            wait_until_settled(lab)
    for mend in broken:
        fault(lab, mend)
    lab.client.request("PUT", "/functions/ids", GOOD)

    lab.scenario = replace(lab.scenario, applications=tuple(wanted.values()))
    lab.wait_for_discovery()

    def differences():
        details = lab.testbed.details()
        if late := [
            (d["name"], d["state"], d["reason"]) for d in details if d["state"] != "active"
        ]:
            return late
        two_way = {detail["generation"] for detail in details if detail["transparent"]}
        one_way = (detail for detail in details if not detail["transparent"])
        rules = Counter(cookie for detail in one_way for cookie in planned_cookies(detail))
        stages = [stage for detail in details for stage in detail["stages"]]
        pids = {pid for stage in stages for pid in stage["pids"]}
        everywhere = (cookie for _, cookie in cookies(lab).elements())
        held = Counter(cookie for cookie in everywhere if cookie.generation not in two_way)
        running_now = vnf_pids(lab)
        short = [stage for stage in stages if len(stage["pids"]) != stage["instances"]]
        return [*(rules - held), *(held - rules), *(pids ^ running_now), *short]

    wait_for(lambda: lab.health()["settled"] and not differences(), lambda: str(differences()), 60)
    assert lab.health()["slices"]["active"] == len(wanted)
    wait_for_flow(streams)
    (steady,) = streams.finish()["applications"]
    assert steady["chain_violations"] == 0
    assert steady["delivered"] <= steady["sent"]
    assert_clean(measure(lab))

    def left():
        """Of slices: their flows, detours, sinks' ACLs, and sources' meters (the even ids)."""
        rules = (rule for held in switch_contents(lab).values() for rule in held)
        of_slices = r"cookie=0x[1-9a-f]|group|tp_(dst|src)=100\d\d|dl_src=0a:|meter=\d*[02468]\b"
        return [*vnf_pids(lab), *(rule for rule in rules if re.search(of_slices, rule))]

    assert left()
    for name in wanted:
        lab.client.request("DELETE", application_path(name))
    wait_for(lambda: not left(), lambda: f"nothing to be left, not {left()}")
    assert "Traceback" not in lab.controller_log()
