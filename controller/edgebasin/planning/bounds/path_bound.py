"""The bound for sum: each source's cheapest path that is in time, and whole instances.

Merging saves sum nothing on a link. A function needs a whole number of instances for the total
rate, each of which costs at least what one costs on the cheapest cloudlet. Whatever an instance
costs more elsewhere, the sources share by their rates.
"""

import math

import numpy as np

from edgebasin.planning.bounds.relaxation import Relaxation
from edgebasin.planning.bounds.simple_bound import least_instances
from edgebasin.planning.kernels.arrays import NONE
from edgebasin.planning.kernels.cost import RATE_ROUNDING


def path_bound(relaxation: Relaxation) -> float:
    """A proven bound. The relaxation must not be flat."""
    app, arcs, instance = relaxation.app, relaxation.arcs, relaxation.instance
    throughputs, rates = app.chain["throughput"], relaxation.layers.rates
    runs = np.flatnonzero(arcs["link"] == NONE)
    places = arcs["layer"][runs], arcs["node"][runs]
    one_instance = np.full((len(app.chain), instance.size), math.inf)
    one_instance[places] = relaxation.run_costs(throughputs[:, None])[..., 0][places]
    one_instance[app.lowest_rate <= 2 * RATE_ROUNDING * throughputs] = 0.0  # it may need none
    least = one_instance.min(axis=1, keepdims=True)
    if (least == math.inf).any():
        return math.inf
    surcharges = one_instance - least
    weights = arcs["price"].copy()
    weights[runs] = (surcharges / throughputs[:, None])[places]
    bound = float(least_instances(app) @ least[:, 0])
    dearest = surcharges.max(axis=1, where=surcharges < math.inf, initial=0.0)
    bound -= len(rates) * RATE_ROUNDING * float(dearest.sum())
    distances = instance.routes_to(app.destination, relaxation.substrate.graph)["distance"]
    to_go = np.tile(np.nan_to_num(distances, posinf=0.0) * app.least_gain, len(app.gains))
    for source, rate in enumerate(rates.tolist()):
        if rate:
            bound += rate * relaxation.cheapest_path(source, weights, to_go, rate)
    return bound
