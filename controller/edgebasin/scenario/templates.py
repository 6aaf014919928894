"""Drawing applications as copies of those in a user's own scenario."""

import random
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgebasin.model.problem import Scenario
from edgebasin.parsing.decoding import refusal
from edgebasin.parsing.limits import MAX_NAME
from edgebasin.scenario.loading import read_scenario_file


def read_templates(path: Path) -> Scenario:
    """The file's scenario, without what belongs to only one copy: its times and its port."""
    scenario = read_scenario_file(path)
    if not scenario.applications:
        raise refusal(path, "lists no applications to use as templates")
    notes = scenario.notes
    if any(each.port for each in scenario.applications):
        notes += (f"{path}: the templates' ports are left out, since copies cannot share one",)
    plain = (replace(each, start=0.0, duration=None, port=None) for each in scenario.applications)
    return replace(scenario, applications=tuple(plain), notes=notes)


def draw_copies(templates: Scenario, count: int, seed: int) -> Scenario:
    """With `count` applications, each a copy of any template with the same chance.

    A copy has its template's name and its own number, as in `crossing-7`.
    """
    generator, originals = random.Random(f"templates {seed}"), {}
    for suffix in (f"-{index + 1}" for index in range(count)):
        template = generator.choice(templates.applications)
        originals[template.name[: MAX_NAME - len(suffix)] + suffix] = template

    def copied(entries: Mapping[str, Any]) -> dict[str, Any]:
        return {new: entries[old.name] for new, old in originals.items() if old.name in entries}

    return replace(
        templates,
        applications=tuple(replace(each, name=name) for name, each in originals.items()),
        replay=copied(templates.replay),
        traffic=copied(templates.traffic),
    )
