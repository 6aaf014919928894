"""The paper's question, asked of packets: does balancing the load give better service?"""

import json
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from edgebasin.emulation import preflight
from edgebasin.emulation.from_python import emulate
from edgebasin.experiments import tables, wire_load_report
from edgebasin.experiments.estimates import grouped
from edgebasin.experiments.runner import Row, write_manifest
from edgebasin.experiments.wire_load_report import ALGORITHMS, MEASURES
from edgebasin.model.problem import Scenario
from edgebasin.model.timelines import is_timeline
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.parameters import Parameters
from edgebasin.scenario.saving import save_scenario
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import say
from edgebasin.testbed import machine
from edgebasin.testbed.verdict.capacity import machine_warnings

SEEDS, SECONDS = 6, 5.0
# The paper's functions and rates, on cloudlets with room for a few instances each. Chains are
# short, so that nearly all fit under every algorithm. With `sum`, no reading waits to be combined.
PARAMETERS = Parameters(
    "random:10",
    capacity=(500, 1000),
    busy=(0.3, 0.8),
    applications=8,
    sources=(3, 5),
    chain=(2, 3),
    aggregate="sum",
)
_SCALE = 2.0  # so that a service takes about 10 ms, beside which a switch takes little
_COLUMNS = ("seed", "algorithm", "balance", "status", "compared", "sent", *MEASURES, "error")


def _scenarios(path: Path | None, seeds: int | None) -> dict[int, Scenario]:
    if not path:
        drawn = {seed: generate_scenario(PARAMETERS, seed) for seed in range(seeds or SEEDS)}
        return {seed: replace(each, scale=_SCALE) for seed, each in drawn.items()}
    if seeds:
        raise EdgebasinError("--seeds is for drawn scenarios; leave it out, or the scenario")
    if not (stated := preflight.load(path)).prices.balance:
        raise EdgebasinError(f"{path}: prices.balance is 0, so there is nothing to compare")
    if is_timeline(stated):
        raise EdgebasinError(f"{path}: this is a timeline, which a policy places and no algorithm")
    return {0: stated}


def run_wire_load(
    path: Path | None, folder: Path, duration: float | None = None, seeds: int | None = None
) -> list[Row]:
    """Each seed's scenario gets the same readings at the same times under every placement."""
    scenarios, seconds = _scenarios(path, seeds), duration or SECONDS
    machine.check_machine(shlex.join(sys.argv))
    (runs := folder / "runs").mkdir(parents=True, exist_ok=True)
    rows: list[Row] = []
    trials = list(product(scenarios, ALGORITHMS, (True, False)))
    for number, (seed, algorithm, balances) in enumerate(trials, 1):
        scenario, balance = scenarios[seed], "with" if balances else "without"
        say(f"seed {seed}: {algorithm} {balance} the balance cost ({number} of {len(trials)})")
        save_scenario(scenario, runs / f"{seed}.yaml")
        prices = replace(scenario.prices, balance=scenario.prices.balance * balances)
        rows.append(row := {"seed": seed, "algorithm": algorithm, "balance": balance})
        try:
            report = emulate(
                replace(scenario, prices=prices),
                algorithm,
                duration=seconds,
                enforce_capacity=True,
                poisson=True,
            )
        except EdgebasinError as error:
            if number == 1:  # the others would fare no better
                raise
            row |= {"status": "failed", "error": str(error)}
            continue
        name = f"{seed}-{algorithm}-{balance}.json"
        (runs / name).write_text(json.dumps(report, indent=2), encoding="utf-8")
        row |= _outcome(report["applications"], f"runs/{name}")
    for group in grouped(rows, ["seed"]).values():
        _measure([row for row in group if row["status"] == "ok"])
    tables.write_csv(folder / "runs.csv", _COLUMNS, rows)
    stated = {"scenario": str(path)} if path else {"parameters": vars(PARAMETERS), "scale": _SCALE}
    write_manifest(folder, experiment="wire", **stated, seeds=list(scenarios), duration=seconds)
    wire_load_report.write(folder, rows)
    return rows


def _outcome(entries: Sequence[Any], file: str) -> Row:
    """A rejection and an overload are results. Any other failed check spoils the run."""
    served = {each["name"]: each for each in entries if each["sent"]}
    for entry in served.values():
        explained = entry.get("policed", 0) + entry.get("overflowed", 0)
        excused = ("delivery",) if explained and entry["lost"] <= explained else ()
        for check in entry["checks"]:
            if check["result"] == "failed" and check["name"] not in excused:
                problem = f"{entry['name']}: {check['reasons'][0]}; see {file}"
                return {"status": "failed", "error": problem}
    return {"status": "ok", "served": served, "is_slowed": any(machine_warnings(entries))}


def _measure(runs: list[Row]) -> None:
    """Over the applications that all these runs served, or a rejection would pass for a gain."""
    for row in runs:
        own = [e for name, e in row["served"].items() if all(name in r["served"] for r in runs)]
        row |= {"admitted": len(row["served"]), "compared": len(own)}
        if not (delivered := sum(each["delivered"] for each in own)):
            continue
        timed = [(each["latency_ms"], each["delivered"]) for each in own if each["delivered"]]
        loads = [load for each in own for load in each.get("loads", ())]
        row["latency"] = sum(ms["mean"] * count for ms, count in timed) / delivered
        row["sent"] = sum(each["sent"] for each in own)
        row["loss"] = sum(each["lost"] for each in own) / row["sent"]
        row["on_cloudlets"] = sum((e["cloudlet_ms"] or 0) * e["packets"] for e in loads) / delivered
        if all(ms.get("queued") is not None for ms, _ in timed):
            explained = (ms["queued"] + ms["planned"] + ms["waiting"] for ms, _ in timed)
            total = sum(ms * count for ms, (_, count) in zip(explained, timed, strict=True))
            row["machine"] = row["latency"] - total / delivered
