"""Whatever NetworkX writes reads back as the same graph."""

import gzip
import io
import json
from functools import partial

import networkx as nx
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from edgebasin.support.errors import InputError


def as_json(convert):
    return lambda graph, file: file.write(json.dumps(convert(graph)).encode())


# Each writer, and whether it keeps isolated nodes, weights, and the other attributes.
WRITERS = {
    "edgelist": (nx.write_edgelist, False, True, True),
    "edgelist-commas": (partial(nx.write_edgelist, delimiter=","), False, True, True),
    "adjlist": (nx.write_adjlist, True, False, False),
    "multiline": (nx.write_multiline_adjlist, True, True, True),
    "gexf": (nx.write_gexf, True, True, True),
    "gml": (nx.write_gml, True, True, True),
    "graphml": (nx.write_graphml, True, True, True),
    "pajek": (nx.write_pajek, True, True, False),
    "node-link": (as_json(partial(nx.node_link_data, edges="edges")), True, True, True),
    "node-link-3.3": (as_json(partial(nx.node_link_data, edges="links")), True, True, True),
    "adjacency": (as_json(nx.adjacency_data), True, True, True),
    "cytoscape": (as_json(nx.cytoscape_data), True, True, True),
}
NAMES = [str, int, "s{}".format, "Köln-{}".format, "10.0.0.{}".format, "O'Hare{}".format]
amounts = st.integers(0, 5) | st.floats(1e-7, 1e9)
quick = settings(
    max_examples=25, derandomize=True, deadline=None, suppress_health_check=HealthCheck
)


@st.composite
def graphs(draw, names=NAMES, kinds=(nx.Graph, nx.DiGraph, nx.MultiGraph)):
    graph, name = draw(st.sampled_from(kinds))(), draw(st.sampled_from(names))
    nodes = [name(index) for index in draw(st.permutations(range(draw(st.integers(2, 9)))))]
    graph.add_nodes_from(nodes)
    pairs = st.lists(st.sampled_from(nodes), min_size=2, max_size=2, unique=True)
    for a, b in draw(st.lists(pairs, min_size=1, max_size=14, unique_by=frozenset)):
        graph.add_edge(a, b, weight=float(draw(amounts)), delay=float(draw(amounts)))
    return graph


def written(write, graph):
    write(graph, file := io.BytesIO())
    return file.getvalue()


def values(found, key):
    return {frozenset(link["ends"]): link.get(key) for link in found.links}


def expected(graph, key):
    return {frozenset((str(a), str(b))): value for a, b, value in graph.edges(data=key)}


@pytest.mark.filterwarnings("ignore:.*is not processed")
@pytest.mark.parametrize("writer", WRITERS)
@quick
@given(graph=graphs(), compress=st.booleans())
def test_a_random_graph_reads_back(read, writer, graph, compress):
    write, has_isolated, has_weights, has_attributes = WRITERS[writer]
    data = written(write, graph)
    found = read(gzip.compress(data) if compress else data)
    assert set(found.nodes) == {str(node) for node in graph if has_isolated or graph.degree(node)}
    assert values(found, "price") == expected(graph, "weight" if has_weights else "none")
    assert values(found, "delay") == expected(graph, "delay" if has_attributes else "none")
    assert not [note for note in found.all_notes() if "ignored" in note]


@pytest.mark.parametrize(
    "write", [nx.write_weighted_edgelist, partial(nx.write_edgelist, data=False)]
)
@settings(quick, max_examples=100)
@given(graph=graphs())
def test_bare_columns_read_back_or_ask_for_the_format(read, write, graph):
    data = written(write, graph)
    try:
        found = read(data)
    except InputError as error:
        assert "format: edgelist" in str(error)
        found = read(data, format="edgelist")
    assert values(found, "price") == expected(
        graph, "weight" if write is nx.write_weighted_edgelist else "none"
    )


@pytest.mark.parametrize("write", [nx.write_graph6, nx.write_sparse6])
@quick
@given(graph=graphs([int], [nx.Graph]))
def test_graph6_reads_back(read, write, graph):
    numbered = nx.Graph()
    numbered.add_nodes_from(sorted(graph))
    numbered.add_edges_from(graph.edges)
    found = read(written(write, numbered))
    assert (len(found.nodes), values(found, "price")) == (len(graph), expected(graph, "none"))


@pytest.mark.parametrize("writer", ["edgelist", "adjlist", "multiline"])
def test_a_grid_whose_nodes_are_tuples(read, writer):
    graph = nx.grid_2d_graph(2, 3)
    assert values(read(written(WRITERS[writer][0], graph)), "price") == expected(graph, "none")


@pytest.mark.parametrize("writer", ["edgelist", "multiline"])
def test_numpy_numbers_and_other_objects(read, writer):
    data = {"weight": np.float64(0.5), "delay": np.int64(3), "owner": object(), "note": "a, {b}"}
    found = read(written(WRITERS[writer][0], nx.Graph([("a", "b", data)])))
    assert found.links == [{"ends": ("a", "b"), "price": 0.5, "delay": 3}]
    assert "'owner' and 'note'" in found.notes[-1]


@pytest.mark.parametrize("writer", ["edgelist", "adjlist", "multiline"])
def test_names_with_spaces_cannot_be_told_apart_and_are_refused(read, writer):
    with pytest.raises(InputError, match="names hold spaces"):
        read(written(WRITERS[writer][0], nx.path_graph(["New York", "Los Angeles", "Boston"])))


def test_attributes_are_never_run(read, tmp_path):
    trap = tmp_path / "ran"
    with pytest.raises(InputError, match="weight: expected a number"):
        read(f"a b {{'weight': open({str(trap)!r}, 'w')}}")
    assert not trap.exists()
