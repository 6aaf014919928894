"""Running an experiment on a Dask cluster."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from uuid import uuid4

from edgebasin.experiments.runs import Run, code_digest
from edgebasin.experiments.workers import Finished, dismiss, perform
from edgebasin.results.measures import RunResult, failure
from edgebasin.support.errors import EdgebasinError

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 5
_RESUME = "Finished runs are kept; the same command resumes."


def run_on_cluster(runs: Sequence[Run], address: str) -> Finished:
    """Hand the runs to the Dask scheduler at `address`, and yield each result as it arrives."""
    try:
        import distributed
    except ImportError:
        raise EdgebasinError("--scheduler needs Dask: pip install 'edgebasin[dask]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise EdgebasinError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    experiment = uuid4().hex
    with client:
        if not client.nthreads():
            log.warning("the scheduler at %s has no workers yet; waiting for some", address)
        futures = {}
        try:
            for index, run in enumerate(runs):
                task = run, experiment, code_digest()
                futures[client.submit(_perform, *task, pure=False, priority=-index)] = run
            for future in distributed.as_completed(futures, loop=client.loop):
                try:
                    result = future.result()
                except distributed.KilledWorker:
                    result = failure("every Dask worker that tried this run died")
                except EdgebasinError:
                    raise
                except Exception as error:
                    cause = f"{type(error).__name__}: {error}".splitlines()[0]
                    raise EdgebasinError(f"the Dask cluster failed ({cause}). {_RESUME}") from None
                yield futures[future], result
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.cancel(list(futures))
                    client.run(dismiss, experiment, on_error="ignore")


def _perform(run: Run, experiment: str, code: str) -> RunResult:
    if code != code_digest():
        raise EdgebasinError(f"a Dask worker runs another version of Edgebasin. {_RESUME}")
    return perform(run, experiment)
