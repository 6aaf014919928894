"""One run of an experiment: an algorithm or a policy on one seeded scenario."""

import hashlib
import json
import logging
import random
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

from edgebasin.experiments.arrivals import measure_simulation
from edgebasin.model.problem import Scenario
from edgebasin.online.policies import HINDSIGHT, check_policy
from edgebasin.planning import api, plugin_imports
from edgebasin.planning.algorithms import COMPILED
from edgebasin.results.measures import RunResult, failure, measure
from edgebasin.results.simulations import simulate
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.loading import load_scenario
from edgebasin.scenario.parameters import Parameters
from edgebasin.support.errors import EdgebasinError

ALGORITHMS = ("unshared", "consolidated", "paper", "auto")  # those compared by default
BOUND = "(bound)"  # in place of a policy: the run that proves a timeline's bound on value


@dataclass(frozen=True)
class Run:
    """All that a worker needs to draw one scenario and plan it with one algorithm."""

    parameters: Parameters
    seed: int
    algorithm: str  # as the planner loads it; for a timeline, a policy as the simulator does
    warm_up: float | None = None  # seconds of a timeline; None: all applications at once
    time_limit: float | None = None  # handed to the algorithm
    timeout: float | None = field(default=None, compare=False)  # after it the run has failed
    inputs: str = ""  # a digest of the user's files that the run reads
    file: str | None = None  # a scenario to load, where none is drawn

    @property
    def needs_kernels(self) -> bool:
        """Whether the compiled planner must be loaded first."""
        return self.warm_up is not None or self.algorithm in COMPILED

    def key(self) -> str:
        """The same for two runs only if they must give the same result."""
        identity = asdict(self) | {"timeout": None, "code": code_digest()}
        return digest(json.dumps(identity, sort_keys=True).encode())


def digest(*parts: bytes) -> str:
    """A short hash of the parts, for telling runs and inputs apart."""
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:20]


@cache
def code_digest() -> str:
    """Changes with the planners and generators, so that an edit never meets stale results."""
    package = Path(__file__).parents[1]
    folders = (package / name for name in ("model", "planning", "online", "networks"))
    files = [file for folder in folders for file in sorted(folder.rglob("*.py"))]
    files += [
        package / "scenario" / "generating.py",
        package / "scenario" / "parameters.py",
        package / "scenario" / "templates.py",
        package / "scenario" / "timelines.py",
        package / "experiments" / "arrivals.py",
        package / "experiments" / "runs.py",
        package / "results" / "measures.py",
        package / "results" / "simulations.py",
    ]
    return digest(*(file.read_bytes() for file in files))


def prepare(run: Run) -> None:
    """Load what the run needs, outside its time. A plug-in keeps nothing from the run before."""
    plugin_imports.forget()
    _seed_globals(f"import {run.seed}")
    if run.warm_up is None:
        api.check_algorithm(run.algorithm)
    elif run.algorithm not in (HINDSIGHT, BOUND):
        check_policy(run.algorithm)
    if run.needs_kernels:
        api.warm_up()


def _seed_globals(name: str) -> None:
    """So that a plug-in that draws from them repeats, with other numbers than its `seed` gives."""
    import numpy

    random.seed(f"global {name}")
    numpy.random.seed([random.getrandbits(32) for _ in range(4)])


def execute(run: Run) -> RunResult:
    """Plan or simulate, validate and measure. An algorithm that fails gives a failed result."""
    try:
        scenario = _load(run.file) if run.file else generate_scenario(run.parameters, run.seed)
        _seed_globals(f"run {run.seed}")
        wall, cpu = time.perf_counter(), time.process_time()
        measured = _answer(run, scenario)
        times = {"seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}
        return {"timeline": []} | measured() | times
    except EdgebasinError as error:
        return failure(str(error))
    except Exception as error:
        return failure(f"{type(error).__name__}: {error}")


def _answer(run: Run, scenario: Scenario) -> Callable[[], RunResult]:
    """Do what is timed. Returns what measures the outcome, which is not."""
    options: dict[str, Any] = {"seed": run.seed, "time_limit": run.time_limit}
    if run.warm_up is None:
        return partial(measure, scenario, api.plan(scenario, run.algorithm, **options))
    if run.algorithm == BOUND:
        from edgebasin.online.bound import value_bound

        return partial(dict, status="ok", value_bound=value_bound(scenario, run.warm_up))
    bound = run.algorithm == HINDSIGHT  # which has to prove it anyway
    played = simulate(scenario, run.algorithm, warm_up=run.warm_up, bound=bound, **options)
    return partial(measure_simulation, scenario, played)


def _load(file: str) -> Scenario:
    logging.disable(logging.WARNING)  # the user saw its notes when the spec was checked
    try:
        return load_scenario(file)
    finally:
        logging.disable(logging.NOTSET)
