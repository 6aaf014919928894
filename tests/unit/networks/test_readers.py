from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from edgebasin.networks.partial import Ranges
from edgebasin.networks.readers import builder
from edgebasin.support.errors import InputError

SAMPLES = sorted((Path(__file__).parent / "samples").iterdir())
each_sample = pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)


def links(partial):
    return [(*link["ends"], link.get("price")) for link in partial.links]


def gml(labels, edges=()):
    nodes = "".join(f'node [ id {id} label "{label}" ]\n' for id, label in labels.items())
    return f"graph [\n{nodes}{''.join(f'edge [ {edge} ]' for edge in edges)}]"


@each_sample
def test_every_format_gives_the_same_four_towns(read, sample):
    network = read(sample.read_bytes()).fill(Ranges())
    ids = [node.id for node in network.nodes]
    pairs = [tuple(map(ids.index, link.ends)) for link in network.links]
    assert pairs == [(0, 1), (0, 2), (1, 2), (2, 3)]
    if sample.suffix != ".brite":
        assert ids[1:] == ["Rio", "Brasília", "Recife"]
    if sample.suffix not in (".csv", ".edgelist", ".adjlist"):
        assert network.nodes[3].position == (-34.9, -8.1)


@each_sample
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_every_format_as_windows_saves_it(read, sample, encoding):
    text = sample.read_text(encoding="utf-8")
    assert read(("\n" + text).replace("\n", "\r\n").encode(encoding)) == read(text)


@each_sample
@settings(max_examples=40, derandomize=True, deadline=None, suppress_health_check=HealthCheck)
@given(st.data())
def test_a_damaged_file_loads_or_is_refused_with_a_message(read, sample, data):
    text = sample.read_text(encoding="utf-8")
    start, length = data.draw(st.integers(0, len(text))), data.draw(st.sampled_from([0, 3, 9999]))
    patch = data.draw(st.text('[]()<>{}&#",;\n -9²x', max_size=4))
    with suppress(InputError):
        network = read(text[:start] + patch + text[start + length :]).fill(Ranges())
        assert network.neighbours.keys() == network.by_id.keys() != set()


def test_repeated_and_empty_labels_keep_every_node(read):
    partial = read(gml({1: "A", 2: "A", 3: "", 4: "3", 5: "A#1"}))
    assert list(partial.nodes) == ["A#1#2", "A#2", "3#2", "3", "A#1"]


def test_awkward_labels(read):
    labels = {1: "R {[West, Upper}}", 2: "AT&notes &amp; Caf&#233;", 3: "# two\nlines"}
    assert list(read(gml(labels)).nodes) == ["R {[West, Upper}}", "AT&notes & Café", "# two lines"]


def test_parallel_links_merge_to_the_cheapest_and_loops_go(read):
    edges = ["source 1 target 2 price 5", "source 2 target 1 price 3", "source 1 target 1 price 0"]
    partial = read(gml({1: "a", 2: "b", 9: "alone"}, edges))
    assert (list(partial.nodes), links(partial)) == (["a", "b", "alone"], [("b", "a", 3)])
    assert partial.notes == [
        "dropped 1 self-loop (a)",
        "merged 1 parallel link; 1 had other values, and the first cheapest was kept",
    ]


def test_a_node_that_only_a_link_mentions_is_kept_and_noted(read):
    partial = read(gml({1: "a"}, ["source 1 target 2"]))
    assert list(partial.nodes) == ["a", "2"]
    assert "only links mention" in partial.notes[0]


def test_graphml_defaults_bare_ampersands_and_yed_labels(read):
    partial = read(
        '<graphml><key id="c" for="node" attr.name="capacity"><default>9</default></key><graph>'
        '<node id="R&D &eacute;"/><node id="n1"><data key="g"><y:ShapeNode>'
        '<y:Geometry x="1" y="2"/><y:NodeLabel><![CDATA[A&B]]></y:NodeLabel>'
        "</y:ShapeNode></data></node></graph></graphml>"
    )
    assert partial.nodes == {"R&D é": {"capacity": 9}, "A&B": {"capacity": 9, "position": (1, 2)}}


def test_xml_in_its_declared_encoding(read):
    text = '<?xml version="1.0" encoding="ISO-8859-2"?><graphml><graph><node id="Łódź"/>'
    assert list(read((text + "</graph></graphml>").encode("iso-8859-2")).nodes) == ["Łódź"]


def test_gtitm_with_a_commented_header_and_wrong_counts(read):
    partial = read("#GRAPH (#nodes #edges):\n#3 9 geo\nVERTICES:\n5 5 0 0\n6 6 0 0\nEDGES:\n5 6")
    assert links(partial) == [("5", "6", None)]
    assert partial.notes == [
        "the header says 3 nodes, but the file lists 2",
        "the header says 9 links, but the file lists 1",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "a,b,0.5\nb,c,1.250",
        "Source;Target;Price\na;b;0,5\nb;c;1,250\n",
        "sep=;\nMy links, 2024;;\n;;\nFrom;To;Cost (EUR)\na;b;0,50 €\n;;\nb;c;1,25 €",
        "My network's links\n\na,b,0.5\nb,c,1.25",
        '"price","note","to","from"\n"0,5","x, y",b,a\n"1,25",,c,b',
        "from,to,price,note,note\na,b,0.5,x,y\nb,c,1.25",
        ",source,target,weight\n0,a,b,.5\n1,b,c,125e-2",
        ",,\n,a,b,0.5\n,b,c,1.25",
        "# a comment\n# source target weight\na b 0.5\nb  c\t1.25",
        "a b 0,5\nb c 1,25",
        "a\tb\t0.5\nb\tc\t1.25",
        "source, target, price\n a , b ,0.5\nsource,target,price\nb,c,1.25,,",
    ],
)
def test_edge_lists_as_people_save_them(read, text):
    assert links(read(text)) == [("a", "b", 0.5), ("b", "c", 1.25)]


@pytest.mark.parametrize("text", ["New York,San José", "New York,San José\n", "New York;San José"])
def test_spaces_in_names_are_not_delimiters(read, text):
    assert links(read(text)) == [("New York", "San José", None)]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("from;to;price\na;b;1,250", 2, "ambiguous"),
        ("from,to,price\na,b,0,5", 2, "has 4 cells"),
        ("from,to,price\na,b,1\nb,c,-1", 3, "at least 0"),
        ("from,to,price,Price\na,b,1,2", 1, "two columns"),
        ("from,to\na,", 2, "two ends"),
        ("Von;Nach;Preis\na;b;1", 1, "looks like a header"),
        ("Von;Nach\na;b\nb;c", 1, "looks like a header"),
        ("These are just some words.\nNothing more than that.", 1, "no network format"),
        ("graph [\n node [ id 1 ]\n node [ id 2", 3, "cut short"),
        ('graph [\n node [ id 1 label "a" ]\n node [ id 1 label "b" ] ]', 3, "two different"),
        ("graph [" + " a [" * 99, 1, "nested deeper"),
        ("<graphml>" + "<a>" * 99, 1, "nested deeper"),
        ('<!DOCTYPE g [\n<!ENTITY a "b">]><graphml/>', 2, "XML entity"),
        ("<graphml>\n<graph></graphml>", 2, "mismatched tag"),
        ("<html><body/></html>", 1, "neither GraphML"),
        ("NODES (\n a\n)\nLINKS (\n L1 a b\n)", 5, "source target"),
        ('{"nodes": [], "edges": [{"source": 1}]}', None, "'target'"),
        ('{"nodes": ["a"],\n"links": [{"ends": ["a", "b"]}]}', 2, "unknown node 'b'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_line_and_the_cause(read, text, line, cause):
    with pytest.raises(InputError) as caught:
        read(text)
    [problem] = caught.value.problems
    assert problem.line == line
    assert cause in problem.message


@each_sample
def test_every_format_obeys_the_node_limit(read, sample, monkeypatch):
    monkeypatch.setattr(builder, "MAX_NODES", 3)
    with pytest.raises(InputError, match="limit of 3 nodes"):
        read(sample.read_bytes())
