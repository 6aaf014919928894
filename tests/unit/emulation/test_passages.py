"""What the check of a transparent slice makes of one packet's sightings."""

import pytest

from edgebasin.testbed.observation.capture import file_names
from edgebasin.testbed.observation.passages import Passages
from edgebasin.testbed.observation.wiretap import Packet, Point, Sighting

DETAIL = {"name": "one", "chain": ["f", "g"], "send_to": {"a": "10.0.0.9"}, "sources": {"a": 1}}
POINTS = {"a": Point.SOURCE, "<": Point.BEFORE, ">": Point.AFTER, "z": Point.SINK}


def follow(way, is_reply):
    """`way` is like "a <0 >0 z": at the source, on both sides of function 0, and at the sink."""
    ends = ("10.0.0.9", "10.0.0.1", 80, 999) if is_reply else ("10.0.0.1", "10.0.0.9", 999, 80)
    packet, passages = Packet(b"", b"", 6, *ends, (1, 1), 34), Passages([DETAIL], "")
    # The cables are read in no particular order.
    for time, word in reversed(list(enumerate(way.split()))):
        which = int(word[1]) if word[1:] else word
        passages.see(Sighting("one", POINTS[word[0]], which, is_reply, packet, b"", time))
    passages.settle()
    ((_, counts),) = passages.of("one", is_reply)
    return counts


@pytest.mark.parametrize(
    ("way", "is_reply", "violations", "dropped"),
    [
        ("a <0 >0 <1 >1 z", False, 0, {}),
        ("z >1 <1 >0 <0 a", True, 0, {}),
        ("a <0 >0 <1", False, 0, {1: 1}),
        ("<1 >0 <0 a", True, 0, {}),  # the second function's own reset
        ("<1 a", True, 1, {}),  # which must still pass the first
        ("a <0 >0 z", False, 1, {}),
        ("z >0 <0 a", True, 1, {}),
        ("a <1 >1 <0 >0 z", False, 1, {}),
        ("a <0 <1 >1 z", False, 1, {0: 1}),
        ("a <0 >0 <1 >1 z z", False, 1, {}),  # a copy went round
        ("z", False, 1, {}),  # from a host that is no source
    ],
)
def test_only_a_packet_that_left_each_function_in_order_has_passed_the_chain(
    way, is_reply, violations, dropped
):
    counts = follow(way, is_reply)
    assert (counts.violations, counts.dropped) == (violations, dropped)


def test_any_names_give_distinct_files_inside_the_folder():
    sources = dict.fromkeys(["a b", "a_b", "../a", "é" * 200], 1)
    names = file_names([DETAIL | {"name": name, "sources": sources} for name in ("..", "_.", "-r")])
    assert len(set(names.values())) == 3 * (4 + 2 * 2 + 1)
    for name in names.values():
        assert "/" not in name
        assert name[0] not in ".-"
        assert len(name.encode()) < 256
