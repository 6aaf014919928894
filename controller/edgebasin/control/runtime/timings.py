"""How long the controller's work takes, for `/metrics`."""

from prometheus_client import Histogram

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


def histogram(name: str, meaning: str) -> Histogram:
    """One that belongs to no registry yet, since tests run many controllers in one process."""
    return Histogram(f"edgebasin_{name}_seconds", meaning, registry=None, buckets=_SECONDS)
