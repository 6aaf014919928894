"""What a process and its descendants are doing, as far as /proc shows."""

import contextlib
import re
from collections.abc import Iterator
from enum import Enum, auto
from pathlib import Path

# The kernel's functions in which a thread waits for a socket: by itself, or among other files.
_AWAITS_INPUT = re.compile("skb_wait|skb_recv|poll|select|cqring")


class Activity(Enum):
    """Of all their threads together."""

    WORKING = auto()
    AWAITING_INPUT = auto()
    ASLEEP = auto()  # for a time, a child or a signal
    AT_REST = auto()  # the kernel does not say for what


def _threads(pid: int) -> Iterator[tuple[str, str]]:
    """Each one's state, and where it waits."""
    with contextlib.suppress(OSError):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            state = (thread / "stat").read_bytes().rpartition(b") ")[2][:1].decode()
            place, children = "0", []
            with contextlib.suppress(OSError):
                place = (thread / "wchan").read_text()
                children = (thread / "children").read_text().split()
            yield state, place
            for child in children:
                yield from _threads(int(child))


def activity(pid: int) -> Activity:
    """One that is gone, or about to go, is not waiting for anything."""
    threads = list(_threads(pid))
    if not threads or threads[0][0] == "Z" or any(state in "RD" for state, _ in threads):
        return Activity.WORKING
    places = [place for state, place in threads if state == "S"]
    if any(map(_AWAITS_INPUT.search, places)):
        return Activity.AWAITING_INPUT
    return Activity.AT_REST if "0" in places else Activity.ASLEEP
