"""Bin packing: which cloudlet runs each load, when all that matters is that they fit."""

import math
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Mapping, Sequence

Slots = dict[float, Counter[int]]  # for each size of load: how many of it each node takes

_RESERVE = 4  # room for this many of the largest load is filled by subset sum
_GRID = 4096  # the subset-sum step tells this many sizes apart


def pack(loads: Sequence[float], rooms: Mapping[int, float]) -> Slots | None:
    """None does not prove that the loads cannot fit."""
    return _best_fit(loads, rooms) or _fill_in_turn(loads, rooms)


def _best_fit(loads: Sequence[float], rooms: Mapping[int, float]) -> Slots | None:
    slots: Slots = {load: Counter() for load in loads}
    left = sorted((room, node) for node, room in rooms.items())
    for load in sorted(loads, reverse=True):
        tightest = bisect_left(left, (load, -1))
        if tightest == len(left):
            return None
        room, node = left.pop(tightest)
        insort(left, (room - load, node))
        slots[load][node] += 1
    return slots


def _fill_in_turn(loads: Sequence[float], rooms: Mapping[int, float]) -> Slots | None:
    """Fill one cloudlet after another as exactly as can be, using large loads first."""
    slots: Slots = {load: Counter() for load in loads}
    waiting = Counter(sorted(loads, reverse=True))
    for node, room in sorted(rooms.items(), key=lambda each: each[1]):
        reserve = _RESERVE * max(waiting, default=0)  # the last part, which is filled exactly
        for load, count in waiting.items():
            bulk = min(count, max(int((room - reserve) // load), 0))
            slots[load][node] += bulk
            waiting[load] -= bulk
            room -= bulk * load
        for load in _fullest_choice(waiting, min(room, 2 * reserve)):
            slots[load][node] += 1
            waiting[load] -= 1
        waiting = +waiting
    return None if waiting else {load: +nodes for load, nodes in slots.items()}


def _fullest_choice(waiting: Mapping[float, int], room: float) -> list[float]:
    """Subset sum, with sizes rounded up to a grid and each reachable total as one bit."""
    if room <= 0:
        return []
    step = 2.0 ** math.ceil(math.log2(room / _GRID))  # a power of two keeps whole MHz whole
    within = (2 << int(room / step)) - 1
    totals, tried = 1, []
    for load, count in waiting.items():
        size = math.ceil(load / step)
        for _ in range(min(count, int(room // load))):
            tried.append((load, size, totals))
            totals = (totals | totals << size) & within
    total, chosen = totals.bit_length() - 1, []
    for load, size, totals_before in reversed(tried):
        if not totals_before >> total & 1:
            chosen.append(load)
            total -= size
    return chosen
