"""The bound that takes no search: it is quick, and mostly serves to show that nothing fits."""

import math

import numpy as np

from edgebasin.planning.kernels.arrays import AVG, MAX, MIN, SUM, App, Array
from edgebasin.planning.kernels.cost import RATE_ROUNDING


def least_instances(app: App) -> Array:
    """No tree has fewer instances of each function."""
    rates = app.sources["rate"]
    rate = {SUM: rates.sum(), MAX: app.highest_rate}.get(app.aggregate, app.lowest_rate)
    instances: Array = np.ceil(rate / app.chain["throughput"] - len(rates) * RATE_ROUNDING)
    return instances


def simple_bound(app: App, routes: Array) -> float:
    """Each function once on its cheapest cloudlet, and the transfer that no merge avoids.

    `routes` are those of `LocalSearch.prepare`, which must have been called for the application.
    """
    nodes = app.sources["node"]
    if app.limited:
        delay = app.delay_to_go[0, nodes].max()
        if delay == math.inf or delay > app.delay_budget:
            return math.inf
    distances = routes["distance"][nodes] * app.least_gain
    rates = app.lowest_rate if app.aggregate in (AVG, MIN) else app.sources["rate"]
    transfer = (rates * distances).sum() if app.aggregate == SUM else (rates * distances).max()
    instances = least_instances(app)
    return float(transfer + instances[instances > 0] @ app.chain["least_cost"][instances > 0])
