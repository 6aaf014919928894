"""How late probes and reports have been, of those that did arrive."""

import heapq
from collections.abc import Hashable

_WITNESSES = 3  # so that one slow link or agent does not delay the repair of all


class Lateness:
    """Nothing should be called dead for being as late as the living are."""

    def __init__(self, usual: float, memory: float) -> None:
        """A delay of up to `usual` seconds is not worth noting. Others count for `memory`."""
        self._usual = usual
        self._memory = memory
        self._late: dict[Hashable, tuple[float, float]] = {}  # by how much, and when

    def note(self, witness: Hashable, seconds: float, now: float) -> None:
        """A link or an agent has been heard from, that many seconds late."""
        if seconds > self._usual:
            self._late[witness] = max(self._late.get(witness, (0.0, 0.0)), (seconds, now))

    def seconds(self, now: float) -> float:
        """The longest delay that several have had lately, and at least the usual one."""
        self._late = {key: late for key, late in self._late.items() if now - late[1] < self._memory}
        worst = heapq.nlargest(_WITNESSES, self._late.values())
        return worst[-1][0] if len(worst) == _WITNESSES else self._usual
