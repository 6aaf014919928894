"""What the planner's benchmarks share. Times are CPU seconds, which other work disturbs least."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from edgebasin.model.plans import optimality_gap
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.parameters import Parameters

# Linux counts a parent's memory into its child's peak, so a small process stands in between.
_MEASURE = """
import resource, subprocess, sys, time
start = time.monotonic()
done = subprocess.run(sys.argv[2:], stdout=open(sys.argv[1], "w"), stderr=subprocess.PIPE)
if done.returncode:
    sys.exit(done.stderr.decode())
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, time.monotonic() - start, used.ru_maxrss / 1024)
"""


class Run(NamedTuple):
    seconds: float
    elapsed: float
    megabytes: float
    output: str


def drawn(seed, nodes=250, **changes):
    """A scenario with the paper's parameters."""
    return generate_scenario(Parameters(f"random:{nodes}", **changes), seed)


def timed(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - start, result


def command(*words, environment=None):
    """Run `edgebasin` as a user would."""
    with tempfile.NamedTemporaryFile() as output:
        whole = [sys.executable, "-m", "edgebasin", *map(str, words)]
        figures = subprocess.check_output(
            [sys.executable, "-c", _MEASURE, output.name, *whole], env=environment
        )
        return Run(*map(float, figures.split()), Path(output.name).read_text())


def gap(plan):
    return optimality_gap(plan.cost.total, plan.lower_bound)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def headings(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def verdict(targets):
    """Print which targets were met, and return the exit status."""
    print()
    for name, is_met in targets.items():
        print("met:   " if is_met else "MISSED:", name)
    return int(not all(targets.values()))
