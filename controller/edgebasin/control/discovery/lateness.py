"""How much longer to wait before calling something dead, while the living are late too."""

from collections.abc import Hashable

_LATE = 2  # rounds; less is ordinary jitter
_WITNESSES = 3  # so that one slow link or agent does not delay the repair of all
_REMEMBERED = 50  # rounds
_FACTOR, _MOST = 4, 50


class Lateness:
    """The rounds by which probes and reports have been late, of those that did arrive."""

    def __init__(self) -> None:
        self._late: dict[Hashable, tuple[int, int]] = {}  # by how much, and when

    def note(self, witness: Hashable, rounds: int, now: int) -> None:
        """In round `now`, a link or an agent was heard from that many rounds late."""
        if rounds >= _LATE:
            self._late[witness] = max(self._late.get(witness, (0, 0)), (rounds, now))

    def allowance(self, now: int) -> int:
        """The further rounds of silence to put up with."""
        self._late = {key: late for key, late in self._late.items() if now - late[1] < _REMEMBERED}
        if len(self._late) < _WITNESSES:
            return 0
        return min(_MOST, _FACTOR * sorted(self._late.values())[-_WITNESSES][0])
