"""The public surface of the installed Edgebasin, as plain values to store and compare."""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
import urllib.request
from pathlib import Path

import typer.main

import edgebasin
from edgebasin import gym
from edgebasin.cli.main import app
from edgebasin.cloudlet import vnf

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("[0-9]*"))
SCENARIOS = {path.stem: path for path in HERE.glob("scenarios/*.yaml")}
PLANT, MIXED, REGION = (SCENARIOS[name] for name in ("plant", "mixed", "region"))
ALGORITHMS = ("auto", "paper", "unshared", "consolidated")
# Mappings whose keys are the user's names, not the format's.
_NAMED = {"sources", "send_to", "points", "options"}


def printed(*arguments, program="edgebasin"):
    command = [Path(sys.executable).with_name(program), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout, done.stderr
    return done.stdout


def json_paths(value, path=""):
    """Every leaf as "path: type". Null is left out, since it shows no type."""
    if isinstance(value, dict):
        named = path.rpartition(".")[2] in _NAMED or path == ".functions"
        parts = (json_paths(v, f"{path}.{'*' if named else k}") for k, v in value.items())
    elif isinstance(value, list):
        parts = (json_paths(item, f"{path}[]") for item in value)
    else:
        kind = {bool: "boolean", str: "string", type(None): "any"}.get(type(value), "number")
        parts = [[path] if value is None else [path, f"{path}: {kind}"]]
    return sorted({line for part in parts for line in part} | ({path} - {""}))


def _parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def python_names():
    """Each public name's parameters, in order, and a class's attributes."""
    objects = {name: getattr(edgebasin, name) for name in edgebasin.__all__}
    objects |= {f"cloudlet.vnf.{name}": getattr(vnf, name) for name in vnf.__all__}
    objects |= {f"gym.{name}": getattr(gym, name) for name in gym.__all__ if name != "FEATURES"}
    objects |= {
        f"{name}.{key}": method
        for name, thing in objects.items()
        if inspect.isclass(thing)
        for key, method in vars(thing).items()
        if inspect.isfunction(method) and not key.startswith("_")
    }
    names = {}
    for name, thing in objects.items():
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        attributes = [each for each in dir(thing) if not each.startswith("_")]
        if dataclasses.is_dataclass(thing):
            attributes += [field.name for field in dataclasses.fields(thing)]
        names[name] = {
            "parameters": [] if is_error else _parameters(thing),
            "attributes": [] if is_error else sorted(set(attributes)),
            "bases": [base.__name__ for base in thing.__mro__] if is_error else [],
        }
    return names


def commands():
    """Each command's arguments, in order, and its options."""
    group = typer.main.get_command(app)
    found = {}
    for name, command in {"": group, **group.commands}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        options = [each for each in command.params if each not in arguments]
        found[f"edgebasin {name}".strip()] = {
            "arguments": ["required" if each.required else "optional" for each in arguments],
            "options": sorted(
                f"{flag}{'' if each.is_flag else ' VALUE'}"
                for each in options
                for flag in each.opts
            ),
            "required options": sorted(each.opts[0] for each in options if each.required),
        }
    usage = printed("--help", program="edgebasin-agent").partition("\n\n")[0]
    found["edgebasin-agent"] = {
        "arguments": [],
        "options": sorted(re.findall(r"--[\w-]+", usage)),
        "required options": sorted(re.findall(r"(?<= )--[\w-]+", usage)),
    }
    return found


def offline_json(stored_plan):
    """The keys that the commands print without a network."""
    calls = {
        "plan": ["plan", PLANT, "--json"],
        "compare": ["compare", PLANT, "--json"],
        "check": ["check", PLANT, stored_plan, "--json"],
        "simulate": ["simulate", REGION, "--json"],
        "network": ["network", "topozoo/Abilene", "--json"],
        "generate": ["generate", "random:10", "--json"],
    }
    return {name: json_paths(json.loads(printed(*call))) for name, call in calls.items()}


def mixed_report(*options):
    return printed("emulate", MIXED, "--json", "--duration=2", *options)


def report_json():
    """The keys of `emulate`'s reports: with test streams, and with the user's programs."""
    programs = ["--server=socat TCP-LISTEN:$EDGEBASIN_PORT,fork EXEC:cat"]
    programs += ["--client=echo hello | socat -t9 - TCP:$EDGEBASIN_ADDRESS:$EDGEBASIN_PORT"]
    return {
        name: json_paths(json.loads(mixed_report(*more)))
        for name, more in {"streams": [], "programs": programs}.items()
    }


def live_json(lab, report):
    """The routes, keys and metrics of a lab that runs the plant, and of a report made on it."""
    client, one = lab.client, "/applications/cameras"
    request = {"destination": "office", "sources": {"roof": 1}, "chain": ["firewall"]}
    batch = {"applications": [{"name": "preview", **request}]}
    paths = ["/applications", one, f"{one}/plan", f"{one}/counters", f"{one}/trace?source=roof"]
    paths += ["/functions", "/topology", "/layout", "/events", "/health"]
    answers = {f"GET {path}": client.get(path) for path in paths}
    answers["POST /dry-run"] = client.request("POST", "/dry-run", batch)
    answers["POST /apply"] = client.request("POST", "/apply", batch)
    answers["PUT /functions/NAME"] = client.request("PUT", "/functions/spare", {"demand": 1})
    answers["report"] = report
    found = {name: json_paths(answer) for name, answer in answers.items()}
    # A rate or a count may or may not have been measured yet, so only its key is promised.
    for name, lines in found.items():
        found[name] = [line for line in lines if not re.search(r"(measured|handled).*(:|])", line)]
    found["routes"] = sorted(
        f"{method.upper()} {path} {status}"
        for path, methods in client.get("/openapi.json")["paths"].items()
        for method, operation in methods.items()
        for status in operation["responses"]
    )
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    text = opener.open(f"{client.url}/metrics").read().decode()
    samples = re.findall(r"^edgebasin_\w+(?:{.*})?", text, re.M)
    found["metrics"] = sorted({re.sub(r'="[^"]*"', "", sample) for sample in samples})
    return found
