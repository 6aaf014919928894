import itertools
import math

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgebasin.networks.partial import PartialNetwork
from edgebasin.networks.sites import link_neighbours
from edgebasin.scenario.loading import scenario_from_json
from edgebasin.support.errors import InputError

# On the equator a degree is 111.2 km, which light in fibre crosses in 0.556 ms.
LINE = [(("a", "b"), 0.556), (("b", "c"), 4.448), (("c", "d"), 0.556)]


@pytest.mark.parametrize(
    "text",
    [
        "SITE_ID,LATITUDE,LONGITUDE,NAME\na,0,1,Quay\nb,0,2,Mill\nc,0,10,Fort\nd,0,11,Bay\n",
        "name;site_lon;site_lat\na;1,0;0\nb;2,0;0\nlost;;\nc;10,0;0\nd;11,0;0\n",
        "a,0.001,101.5\nb,0.001,102.5\nc,0.001,110.5\nd,0.001,111.5\n",
        "a 101.5 0.001\nb 102.5 0.001\nc 110.5 0.001\nd 111.5 0.001\n",
        "id,x,y\na,0,0\nb,0,111.2\nc,0,1000.8\nd,0,1112\n",
        "graph ["
        + "".join(
            f" node [ id {n} x {x} y 0 ]" for n, x in zip("abcd", (1, 2, 10, 11), strict=True)
        )
        + "]",
    ],
    ids=lambda text: text[:12],
)
def test_two_pairs_of_sites_become_one_line(read, text):
    partial = read(text, neighbours=1)
    assert [(link["ends"], link["delay"]) for link in partial.links] == LINE


def test_a_site_keeps_its_label_and_resources(read):
    text = "StationId,name,lat,lon,cpu,owner\n7,Quay,1,1,4,x\n9,Mill,1,2,2,y\n"
    partial = read(text, neighbours=3, attributes={"capacity": "cpu*1000"})
    assert partial.nodes["7"] == {"label": "Quay", "position": (1, 1), "capacity": 4000}
    assert "attribute 'owner'" in partial.notes[0]


@pytest.mark.parametrize("line", [2, 3])
def test_a_site_whose_coordinates_are_marked_as_missing_is_left_out(read, line):
    rows = ["id,lat,lon", "a,0,1", "b,0,2"]
    rows.insert(line - 1, "lost,NA,NA")
    partial = read("\n".join(rows), neighbours=1)
    assert list(partial.nodes) == ["a", "b"]
    assert f"left out 1 row (line {line}) without coordinates" in partial.notes[0]


def test_the_coordinates_show_the_decimal_mark(read):
    partial = read("id;lat;lon;capacity\na;1,5;2,5;4.000\n", neighbours=1)
    assert partial.nodes["a"]["capacity"] == 4000


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,lat,lon\na,144.9,-37.8\n", ":2: '144.9' is no latitude"),
        ("id,lat,lon\na,north,1\n", ":2: lat: expected a number"),
        ('id,lat,lon,name\na,0,1,"Quay\nb,0,2,Mill\n', ":2: opens a quote that is never closed"),
        ("from,to\na,b\n", "has 1 link"),
        ("graph [ node [ id a ] node [ id b x 1 y 1 ] ]", r"coordinates of 1 node \(a\)"),
    ],
)
def test_what_cannot_be_linked(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text, neighbours=2)


def test_listed_nodes_can_be_linked_too():
    nodes = [{"id": n, "position": [x, 0]} for n, x in zip("abcd", (1, 2, 10, 11), strict=True)]
    network = scenario_from_json({"network": {"nodes": nodes, "neighbours": 1}}).network
    assert [(link.ends, link.delay) for link in network.links] == LINE


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(*[st.integers(500, 520)] * 2), min_size=2, max_size=14), st.integers(1, 4)
)
def test_sites_reach_their_nearest_and_hold_a_shortest_spanning_tree(points, count):
    at = {str(index): point for index, point in enumerate(points)}
    partial = PartialNetwork({id: {"position": point} for id, point in at.items()})
    link_neighbours(partial, count)

    def graph(pairs):
        return nx.Graph((a, b, {"weight": math.dist(at[a], at[b])}) for a, b in pairs)

    def lengths(graph, id):
        return sorted(link["weight"] for link in graph[id].values())[:count]

    made, full = graph(link["ends"] for link in partial.links), graph(itertools.combinations(at, 2))
    assert nx.is_connected(made)
    assert len(partial.links) < (count + 1) * len(at)
    assert all(lengths(made, id) == lengths(full, id) for id in at)
    shortest = [nx.minimum_spanning_tree(each).size("weight") for each in (made, full)]
    assert shortest[0] == pytest.approx(shortest[1])
