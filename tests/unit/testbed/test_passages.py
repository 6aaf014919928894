"""What the observer makes of one packet's sightings."""

import pytest

from edgebasin.testbed.observation.capture import file_names
from edgebasin.testbed.observation.passages import Passages
from edgebasin.testbed.observation.points import Point, Sighting

DETAIL = {"name": "one", "chain": ["f", "g"], "sources": {"a": 1}}
DETAIL |= {"transparent": True, "protocol": "udp"}
POINTS = {"a": Point.SOURCE, "<": Point.BEFORE, ">": Point.AFTER, "z": Point.SINK}


def follow(way, is_reply, began=0):
    """`way` is like "a <0 >0 z": at the source, on both sides of function 0, and at the sink."""
    (passages := Passages(DETAIL)).count_from(began)
    passages.sources[b"address"] = "a"
    for time, word in enumerate(way.split()):
        place = (POINTS[word[0]], int(word[1:] or 0), is_reply, time)
        passages.see(Sighting("one", *place, b"", b"", client=b"address", identity=1))
    return passages.tallies[is_reply, "a"]


@pytest.mark.parametrize(
    ("way", "is_reply", "violations", "kept", "duplicates"),
    [
        ("a <0 >0 <1 >1 z", False, 0, {}, 0),
        ("z >1 <1 >0 <0 a", True, 0, {}, 0),
        ("a <0 >0 <1", False, 0, {1: 1}, 0),
        ("<1 >0 <0 a", True, 0, {}, 0),  # the second function's own reset
        ("<1 a", True, 1, {}, 0),  # which must still pass the first
        ("a <0 >0 z", False, 1, {}, 0),
        ("z >0 <0 a", True, 1, {}, 0),
        ("a <1 >1 <0 >0 z", False, 1, {}, 0),
        ("a <0 <1 >1 z", False, 1, {0: 1}, 0),
        ("a <0 >0 <0 >0 <1 >1 z", False, 1, {}, 0),
        ("a <0 >0 <1 >1 z z", False, 1, {}, 1),  # a copy went round
        ("a <0 >0 >0 <1 <1 >1 z >1 z", False, 0, {}, 1),  # the first function made one
        ("a <0 >0 <1 >1 z a <0 >0 <1 >1 z", False, 0, {}, 0),  # sent again
        ("a <0 >0 <1 >1 z a <1 >1 z", False, 1, {}, 0),
        ("z", False, 1, {}, 0),  # from a host that is no source
        ("<0 >0 <1 >1 z", False, 1, {}, 0),
    ],
)
def test_only_a_packet_that_left_each_function_in_order_has_passed_the_chain(
    way, is_reply, violations, kept, duplicates
):
    tally = follow(way, is_reply)
    assert (tally.wrong.total(), tally.duplicates) == (violations, duplicates)
    assert {position: each.kept for position, each in tally.visits.items() if each.kept} == kept
    assert tally.right.total() + violations == way.count("a" if is_reply else "z")


def test_a_packet_that_was_under_way_before_the_run_is_left_out():
    assert follow(">0 <1 >1 z", False, began=1).delivered == 0


def translated(way):
    """Function 1 of 3 translates. A word is a point, the client's address and a packet's number."""
    (passages := Passages(DETAIL | {"chain": list("fng")}, {1})).count_from(0)
    for time, word in enumerate(way.split()):
        point, client, number = word.split(",")
        place = (POINTS[point[0]], int(point[1:] or 0), False, time, bytes(14), b"")
        source = client * (point == "a")
        passages.see(
            Sighting("one", *place, source, None, client.encode(), number, port=int(number))
        )
    return {owner: tally for (_, owner), tally in passages.tallies.items()}


def test_each_packet_keeps_its_source_through_a_nat_and_one_that_it_drops_is_missed():
    into = "a,A,1 a,B,2 a,A,3 <0,A,1 >0,A,1 <0,B,2 >0,B,2 <0,A,3 >0,A,3 <1,A,1 <1,B,2 <1,A,3"
    tallies = translated(f"{into} >1,N,2 >1,N,1 <2,N,2 >2,N,2 z,N,2 <2,N,1 z,N,1")
    assert tallies.keys() == {"A", "B"}
    assert (tallies["B"].right, tallies["B"].wrong) == ({(0, 1, 2): 1}, {})
    assert (tallies["A"].right, tallies["A"].wrong) == ({}, {(0, 1): 1})
    assert tallies["A"].visits[1].kept == 1


@pytest.mark.parametrize(
    ("way", "right", "wrong"),
    [
        ("a,A,1 <0,A,1 >0,A,1 <1,A,1 >1,P,7 <2,P,7 >2,P,7 z,P,7", 1, {}),
        ("a,A,1 <1,A,1", 0, {(1, 2): 1}),
        ("a,A,1 <0,A,1 >0,A,1 <1,A,1 >1,P,7 z,P,7", 0, {(0, 1): 1}),
        ("a,A,1 <0,A,1 >0,A,1 <2,A,1 >2,A,1 z,A,1", 0, {(2,): 1}),
    ],
)
def test_the_chain_is_judged_on_both_sides_of_a_proxy(way, right, wrong):
    (tally,) = translated(way).values()
    assert (tally.right[0, 1, 2], tally.wrong) == (right, wrong)
    assert not (right and tally.visits[1].kept)


def test_any_names_give_distinct_files_inside_the_folder():
    sources = dict.fromkeys(["a b", "a_b", "../a", "é" * 200], 1)
    names = file_names([DETAIL | {"name": name, "sources": sources} for name in ("..", "_.", "-r")])
    assert len(set(names.values())) == 3 * (4 + 2 * 2 + 1)
    for name in names.values():
        assert "/" not in name
        assert name[0] not in ".-"
        assert len(name.encode()) < 256
