"""The bound from a linear program of flows and streams, for max, min and avg.

*Streams* pay: the program counts them on each arc, by their level of rate. Each source sends one
unit of *flow* to the root, which is free, but needs a stream to ride on and must meet the deadline
on average. Under max it rides on streams of its own level or higher, under min of its own or lower.

Under min and avg, low rates would then come from nowhere. So streams are conserved: no more of a
level leave a vertex than arrive or enter there. Any merge but a source's is taken to keep the
lowest of its rates. Under avg, a source *enters* alone or by a mean with other streams, which it
uses up. That is what makes a fast source dear even if a slow stream passes by.

The program is far too large for the simplex method, so a first-order method solves it roughly.
`_prove` then takes its duals as Lagrange multipliers, and any multipliers give a valid bound.
"""

import math
from itertools import combinations_with_replacement

import numpy as np

from edgebasin.planning.bounds.ascent_bound import Guide
from edgebasin.planning.bounds.relaxation import Relaxation
from edgebasin.planning.context import PlanContext
from edgebasin.planning.kernels.arrays import AVG, MAX, MIN, NONE, Array
from edgebasin.planning.kernels.flow_program import ENTRY, Program, Variables, take_steps

_LEVELS = {MAX: 32, MIN: 16, AVG: 16}
# The likely sizes of the variables, against a flow of 1. They set the step sizes.
_SHARE, _DISTANCE, _WORTH, _DELAY_PRICE, _STREAMS = 0.12, 0.45, 0.15, 0.3, 8.0
_ARC_WORK, _LEVEL_WORK, _SOURCE_WORK = 15, 1.2, 0.4  # in one step, for each arc
_CLOSED = 1e9  # the scaled cost of a stream that does not fit
_STEPS_PER_SAMPLE, _STEPS_PER_MEAN = 5, 50
_SHRINKAGES = (1.0, 0.999, 0.997, 0.99, 0.98, 0.96, 0.92, 0.85)


def step_work(relaxation: Relaxation) -> float:
    """What one step takes, in the searches' units of work."""
    sources, levels = len(relaxation.app.sources), _LEVELS[relaxation.app.aggregate]
    for_arc = _ARC_WORK + _LEVEL_WORK * min(levels, sources) + _SOURCE_WORK * sources
    return for_arc * (len(relaxation.arcs) + sources)


class FlowBound:
    """The program for one relaxation. `scale` is a guess at what connecting one source costs."""

    def __init__(self, relaxation: Relaxation, scale: float) -> None:
        self._relaxation, self._scale = relaxation, scale
        layers, arcs, app = relaxation.layers, relaxation.arcs, relaxation.app
        rates, self._levels = relaxation.levels(_LEVELS[app.aggregate])
        self._costs = relaxation.arc_costs(rates) / self._scale
        self._constant = relaxation.least_hosting() if relaxation.flat else 0.0
        sources, levels, vertices = len(layers.starts), len(rates), relaxation.vertices
        entries = _entries(app.aggregate, rates, layers.rates)
        shapes = [(len(arcs), sources), (len(arcs), levels), entries.shape]
        shapes += [(len(arcs), sources), (vertices, sources), *[(vertices, levels)] * 2, (sources,)]
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        self._state = np.zeros(ends[-1], np.float32)
        self._now = Variables(*map(np.reshape, np.split(self._state, ends[:-1]), shapes))
        self._dearest_exits = np.zeros(vertices)
        if app.aggregate == AVG:
            self._dearest_exits[layers.starts] = math.inf
            if relaxation.flat and len(app.chain):
                # A merge after the first function means that it runs once more.
                self._dearest_exits[layers.starts] = relaxation.run_costs(rates[:1])[0].min()
            self._dearest_exits[layers.root] = 0.0
        self._dearest_exits /= self._scale
        self._program = self._build(entries)

    def _build(self, entries: Array) -> Program:
        relaxation, now = self._relaxation, self._now
        layers, arcs, app = relaxation.layers, relaxation.arcs, relaxation.app
        usable, delays = np.ones_like(now.flows), np.zeros(len(arcs))
        if relaxation.is_timed:
            usable[:] = layers.earliest.T[arcs["node"]] <= arcs["latest"][:, None]
            delays = arcs["delay"] / (app.delay_budget or 1.0)
        levels, sources = now.streams.shape[1], len(layers.starts)
        up, down = app.aggregate != MIN, app.aggregate != MAX
        above = np.arange(levels) - self._levels[:, None]
        self._rides = rides = (above == 0) | (above > 0) & up | (above < 0) & down
        degrees = np.bincount(np.append(arcs["tail"], arcs["head"]), minlength=relaxation.vertices)
        # Diagonal preconditioning (Pock and Chambolle, 2011), by the variables' likely sizes.
        worth, stream, entry = _WORTH * bool(entries.size), _STREAMS / levels, 1 / levels
        mean_delay = delays.sum() / max(len(arcs), 1)
        at_sources = np.zeros(len(degrees))
        at_sources[layers.starts] = 3 * entries.shape[1] / levels * entry

        def single(values: Array | float) -> Array:
            return np.array(values, np.float32, ndmin=1)

        return Program(
            costs=single(np.minimum(self._costs, _CLOSED)),
            usable=usable,
            delays=single(delays),
            level_starts=np.searchsorted(self._levels, np.arange(levels + 1)),
            rides_up=up,
            rides_down=down,
            entries=entries,
            dearest_exits=single(np.minimum(self._dearest_exits, _CLOSED)),
            flow_step=single(1 / (_SHARE + 2 * _DISTANCE + _DELAY_PRICE * mean_delay)),
            stream_steps=single(stream / (_SHARE * np.maximum(rides.sum(axis=0), 1) + 3 * worth)),
            entry_step=single(entry / (4 * worth or 1)),
            share_steps=single(_SHARE / (1 + stream * rides.sum(axis=1))),
            distance_steps=single(_DISTANCE / np.maximum(degrees, 1)),
            worth_steps=single(worth / (stream * np.maximum(degrees, 1) + at_sources)),
            delay_step=single(_DELAY_PRICE / (delays.sum() or 1)),
            outflows=np.zeros_like(now.distances),
            outstreams=np.zeros_like(now.worths),
            staying=np.zeros_like(now.worths),
            lateness=np.zeros(sources, np.float32),
            by_level=np.zeros(levels, np.float32),
            by_source=np.zeros(sources, np.float32),
            by_entry=np.zeros(max(sources, entries.shape[1]), np.float32),
        )

    def run(self, steps: int, context: PlanContext) -> Guide:
        """Take so many steps, and prove a bound. They circle, so they restart from their mean."""
        samples = _STEPS_PER_MEAN // _STEPS_PER_SAMPLE
        for _ in range(steps // _STEPS_PER_MEAN):
            total = np.zeros_like(self._state)
            for _ in range(samples):
                take_steps(self._relaxation.layers, self._program, self._now, _STEPS_PER_SAMPLE)
                total += self._state
            self._state[:] = np.nan_to_num(total / samples, posinf=0.0, neginf=0.0)
            if context.expired():
                break
        arcs = self._relaxation.arcs
        crosses = arcs["link"] != NONE
        used = self._now.streams.sum(axis=1)[crosses]
        links = np.bincount(arcs["link"][crosses], used, len(self._relaxation.instance.tail))
        return Guide(self._prove(), np.minimum(links, 1.0))

    def _prove(self) -> float:
        relaxation, now, entries = self._relaxation, self._now, self._program.entries
        layers, arcs = relaxation.layers, relaxation.arcs
        shares, worths = now.shares.astype(np.float64), self._consistent_worths()
        to_go = np.zeros(relaxation.vertices)
        earned = sum(
            relaxation.cheapest_path(source, weights, to_go, 0.0)
            for source, weights in enumerate(np.ascontiguousarray(shares.T))
        )
        gained = worths[arcs["head"]] - worths[arcs["tail"]]
        exits = np.minimum(now.exits, self._dearest_exits[:, None])
        np.minimum.at(exits, arcs["tail"], np.maximum(self._costs - gained, 0.0))
        if entries.size:
            here = np.pad(worths[layers.starts], ((0, 0), (0, 1)))  # NONE is worth nothing
            first, second, output = (
                np.take_along_axis(here, entries[name], 1) for name in ("first", "second", "output")
            )
            leaving = np.take_along_axis(exits[layers.starts], entries["output"], 1)
            earned += (first + second - output + leaving).min(axis=1).sum()
        # Of several streams on an arc only one can collect each share, and no other gains.
        paid = gained + exits[arcs["tail"]] + shares @ self._rides
        bounds = [
            shrinkage * earned + (self._costs - shrinkage * paid).min(axis=1, initial=0.0).sum()
            for shrinkage in _SHRINKAGES
        ]
        return float(max(bounds)) * self._scale + self._constant

    def _consistent_worths(self) -> Array:
        """Lowered until no stream gains more worth on an arc than the arc costs."""
        arcs, worths = self._relaxation.arcs, self._now.worths.astype(np.float64)
        while True:
            most = worths[arcs["tail"]] + self._costs
            arc, level = np.nonzero(most < worths[arcs["head"]])
            if not len(arc):
                return worths
            np.minimum.at(worths, (arcs["head"][arc], level), most[arc, level])


def _entries(aggregate: int, rates: Array, own: Array) -> Array:
    """[source, entry]: the levels of the two slowest streams that it merges with, and the result.

    More streams are no slower than the second, so they leave the mean above the lower of the two.
    """
    inputs = [(NONE, NONE)] * (aggregate != MAX)
    if aggregate == AVG:
        inputs += [(level, NONE) for level in range(len(rates))]
        inputs += combinations_with_replacement(range(len(rates)), 2)
    entries = np.empty((len(own), len(inputs)), ENTRY)
    if inputs:
        entries["first"], entries["second"] = first, second = np.array(inputs).T
        padded, count = np.append(rates, 0.0), 1 + (first != NONE) + (second != NONE)
        means = (own[:, None] + padded[first] + padded[second]) / count
        means = np.where(second == NONE, means, np.minimum(means, rates[second]))
        entries["output"] = np.maximum(np.searchsorted(rates, means, side="right") - 1, 0)
    return entries
