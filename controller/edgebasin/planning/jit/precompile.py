"""Loading the kernels, or compiling them on several processors at once."""

import gc
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from edgebasin.model.problem import Application, Function, Link, Network, Node, Scenario
from edgebasin.planning.algorithms import load_algorithm
from edgebasin.planning.context import PlanContext
from edgebasin.planning.jit import kernel_cache
from edgebasin.support.interpreter import module_command

_SAMPLE = Scenario(
    Network((Node("a"), Node("b")), (Link(("a", "b")),)),
    {"f": Function(1.0, 1.0)},
    tuple(Application(name, "a", {"a": 1.0, "b": 2.0}, ("f",), deadline=1) for name in "xy"),
)


def load_kernels() -> None:
    """Plan a tiny scenario, so that every kernel is in memory and in the cache."""
    with _no_garbage_collection(), kernel_cache.sole_compiler():
        from edgebasin.planning.jit import compiler

        if not compiler.JIT_ENABLED:
            return
        if not kernel_cache.is_complete():
            _compile_in_parallel()
        for name in ("paper", "auto"):
            load_algorithm(name)(_SAMPLE, PlanContext())
        kernel_cache.mark_complete()


def _compile_in_parallel() -> None:
    spare = (os.cpu_count() or 1) - 1
    with ExitStack() as others:
        for position, part in enumerate(("exact", "paper", "bounds")):
            if position < spare:
                others.enter_context(_compiling_aside(part))
            else:
                _compile(part)
        _compile("local")


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Numba makes millions of objects that stay, and looking through them only takes time."""
    with ExitStack() as on_exit:
        if gc.isenabled():
            gc.disable()
            on_exit.callback(gc.enable)
        yield


@contextmanager
def _compiling_aside(part: str) -> Iterator[None]:
    """Another process fills the cache. Whatever it fails to do is done here afterwards."""
    process = None
    with suppress(OSError):
        process = subprocess.Popen(
            module_command(__name__, part),
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    if process is None:
        yield
        return
    with process:
        yield
        process.wait()


def _compile(part: str) -> None:
    """The parts share few kernels."""
    from edgebasin.planning.auto.exact_search import ExactSearch
    from edgebasin.planning.auto.local_search import LocalSearch
    from edgebasin.planning.auto.skeleton import skeleton_links
    from edgebasin.planning.bounds.ascent_bound import ascent_bound
    from edgebasin.planning.bounds.flow_bound import FlowBound
    from edgebasin.planning.bounds.relaxation import Relaxation
    from edgebasin.planning.instance import Instance
    from edgebasin.planning.kernels.arrays import AVG

    instance, context = Instance(_SAMPLE), PlanContext()
    substrate, app = instance.substrate, instance.apps[0]
    if part == "local":
        search = LocalSearch(instance, context)
        if tree := search.improve(search.start(substrate, app, None), rounds=1):
            skeleton_links(instance, instance.graph, app, tree, 1, context)
    elif part == "exact":
        exact = ExactSearch(instance, substrate, app, None, 10.0, context)
        exact.run(work_limit=100_000)
        exact.lower_bound = 0.0  # or it would have nothing left to prove
        exact.bound_shapes()
    elif part == "bounds":
        relaxation = Relaxation(instance, substrate, app._replace(aggregate=AVG))
        ascent_bound(relaxation, context, work=1, patience=1.0)
        FlowBound(relaxation, 1.0).run(100, context)
    else:
        load_algorithm(part)(_SAMPLE, context)


def _leave_with_parent() -> None:
    os.read(0, 1)  # returns when the parent closes the pipe, or dies
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    gc.disable()
    _compile(sys.argv[1])
    os._exit(0)  # the cache is written, and tidying up would keep the parent waiting
