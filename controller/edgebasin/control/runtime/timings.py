"""How long the controller's work takes, for `/metrics`."""

from prometheus_client import Histogram

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


def _histogram(name: str, meaning: str) -> Histogram:
    return Histogram(f"edgebasin_{name}_seconds", meaning, registry=None, buckets=_SECONDS)


class Timings:
    """One controller's histograms."""

    def __init__(self) -> None:
        self.planning = _histogram("planning", "The time that a planning job took.")
        self.repair = _histogram("repair", "From noticing a broken slice to its repair.")
