"""Random faults and requests, after which rules and processes must equal the plans exactly."""

import os
import random
from collections import Counter
from dataclasses import replace

from edgebasin.api.client import application_path
from edgebasin.control.steering.pipeline import Cookie, Role
from edgebasin.emulation.machine import wait_for
from tests.integration.labs import (
    assert_clean,
    cookies,
    fault,
    measure,
    put,
    running,
    start_streams,
    switch_contents,
    vnf_pids,
    wait_for_flow,
    wait_until_settled,
)
from tests.scenarios import app, scenario

SEED, STEPS = (int(os.environ.get(f"SOAK_{name}", n)) for name, n in (("SEED", 1), ("STEPS", 60)))
NODES = "abcdefgh"
LINKS = "a-b b-c c-d d-e e-f f-g g-h h-a a-e b-g c-f d-h"
MENDING = {
    "link-down": "link-up",
    "link-blackhole": "link-up",
    "switch-down": "switch-up",
    "agent-kill": "agent-start",
}


def random_application(rng, name):
    sources = {node: rng.randint(2, 6) for node in rng.sample(NODES, rng.randint(1, 4))}
    chain = " ".join(rng.choices(["firewall", "ids", "slow"], k=rng.randint(0, 3)))
    return app(name, rng.choice(NODES), sources, chain, rng.choice(["sum", "avg", "max", "min"]))


def planned_cookies(detail):
    """What the plan calls for, by switch: a way in, a rule after each link and each process."""
    generation, steps = detail["generation"], detail["plan"]["steps"]
    for step in (step for step in steps if step["source"]):
        ways_in = 1 if step["node"] == detail["destination"] else 2
        yield from [(step["node"], Cookie(generation, Role.ENTRY, step["id"]))] * ways_in
    for link in detail["links"]:
        yield link["to"], Cookie(generation, Role.ARRIVAL, link["step"])
    for place, stage in enumerate(detail["stages"]):
        yield stage["node"], Cookie(generation, Role.RETURN, place)


def test_soak():
    rng = random.Random(SEED)
    lab = running(scenario(LINKS))
    wait_until_settled(lab)
    empty = switch_contents(lab)
    wanted = {"steady": app("steady", "a", {"c": 5, "f": 5}, aggregate="avg")}
    lab.scenario = replace(lab.scenario, applications=tuple(wanted.values()))
    lab.testbed.provision()
    streams, broken = start_streams(lab), {}

    for step in range(STEPS):
        name, roll = f"app{rng.randrange(6)}", rng.random()
        if roll < 0.3:
            put(lab, wanted.setdefault(name, random_application(rng, name)))
        elif roll < 0.4:
            wanted[name] = random_application(rng, name)
            put(lab, wanted[name])
        elif roll < 0.5:
            wanted.pop(name, None)
            lab.client.request("DELETE", application_path(name))
        elif roll < 0.55:
            lab.stop_controller()
            lab.start_controller()
            wait_for(lab.health, "the controller to start")
        elif roll < 0.8 and len(broken) < 3:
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

    lab.scenario = replace(lab.scenario, applications=tuple(wanted.values()))
    lab.wait_for_discovery()

    def differences():
        details = lab.testbed.details()
        if late := [
            (d["name"], d["state"], d["reason"]) for d in details if d["state"] != "active"
        ]:
            return late
        rules = Counter(cookie for detail in details for cookie in planned_cookies(detail))
        stages = [stage for detail in details for stage in detail["stages"]]
        pids = {pid for stage in stages for pid in stage["pids"]}
        held, running_now = cookies(lab), vnf_pids(lab)
        short = [stage for stage in stages if len(stage["pids"]) != stage["instances"]]
        return [*(rules - held), *(held - rules), *(pids ^ running_now), *short]

    wait_for(lambda: lab.health()["settled"] and not differences(), lambda: str(differences()), 60)
    assert lab.health()["slices"]["active"] == len(wanted)
    wait_for_flow(streams)
    (steady,) = streams.finish()["applications"]
    assert steady["chain_violations"] == 0
    assert steady["delivered"] <= steady["sent"]
    assert_clean(measure(lab))
    for name in wanted:
        lab.client.request("DELETE", application_path(name))
    wait_for(lambda: switch_contents(lab) == empty and not vnf_pids(lab), "nothing to be left")
    assert "Traceback" not in lab.controller_log()
