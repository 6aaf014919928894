"""A file is read rightly, or refused with what it appears to be."""

import bz2
import gzip
import io
import json
import pickle
import tarfile

import pytest

from edgebasin.networks.read_options import FORMATS
from edgebasin.parsing import decoding
from edgebasin.support.errors import InputError

SERIES = "".join(f"{index},{20 + index % 3}\n" for index in range(40))


def pairs(partial):
    return " ".join("-".join(link["ends"]) for link in partial.links)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("strict graph {\n x -- y\n}", "DOT"),
        ('/* made */\ndigraph "a b" {\n graph [splines=true];\n x -> y;\n}', "DOT"),
        ("4 2\n0\t11\t52\n1\t9\t70\n2\t33\t4\n3\t8\t8\n0\t1\t18\n2\t3\t25\n", "Inet"),
        ("7|9|-1|bgp\n9|12|0|mlp\n", "CAIDA"),
        ("SECTION Graph\nNodes 2\nE 1 2 1\nEND", "SteinLib"),
        ("5 @Oslo,+NO + bb\t(1) &1 -> <6> {-3} =r.example r0\n", "Rocketfuel router map"),
        ("DEMANDS 1\nlabel src dest bw\nd 0 1 9\n", "REPETITA demands"),
        ("1 Oslo\n2 Bergen\n#\n1 2 fibre\n", "TGF"),
        ("0 1 1\n1 0 1\n1 1 0\n", "matrix"),
        ("0,2.5,1,9\n2.5,0,1,3\n1,1,0,4\n9,3,4,0\n", "matrix"),
        (",a,b\na,0,1\nb,1,0\n", "matrix"),
        ("3\n0 1 0\n1 0 1\n0 1 0\n", "matrix"),
        ("%%MatrixMarket matrix coordinate\n2 2 1\n1 2\n", "Matrix Market"),
        ("4 3\n2\n1 3\n2 4\n3\n", "METIS"),
        ("c roads\np sp 2 1\na 1 2 7\n", "DIMACS"),
        ("from mininet.topo import Topo\n", "edgebasin attach"),
        ('{"entity": [], "link": []}', "YAFS"),
        ('{"NetworkSwitch": [], "User": []}', "EdgeSimPy"),
        ('{"hosts": [], "switches": [], "controllers": [], "links": []}', "MiniEdit"),
        ('{"type": "FeatureCollection", "features": []}', "GeoJSON"),
        ('{"name": "x", "version": 2}', "holds no network"),
        ("<!DOCTYPE html>\n<html><meta charset=utf-8>", "web page"),
        ("*Vertices 2\n*Matrix\n0 1\n1 0", "matrix.*Pajek"),
        ("7,59.91,10.75\n8,60.39,5.32\n", "2 sites.*no links.*neighbours"),
        ("site,lng,lat\nx,10.75,59.91\n", "1 site .*no links"),
        ("source,target,price\n7,59.91,10.75\n8,60.39,5.32\n9,63.43,10.39", "measurements"),
        ("1 410 220\n2 95 731\n3 512 64\n4 77 300\n", "do not join up"),
        ("2024-05-01,21\n2024-05-02,22\n", "times"),
        ("1714550400 21\n1714550460 21\n1714550520 21\n", "measurements"),
        ("start,end\n09:00,09:30\n09:30,10:00\n", "times"),
        (SERIES, "numbers the rows"),
        ("apples,3\npears,5\n", "numbers and the other words"),
        ("Ada,Lovelace\nAlan,Turing\nAda,Yonath\nKurt,Gödel\nEmmy,Noether\n", "do not join up"),
        ("door,open\ndoor,shut\n" * 6, "again and again"),
        ("time,temp\n1,20.5\n2,20.6\n", "table of other data.*'time' and 'temp'"),
        ("12:00:01 INFO started\n12:00:02 WARN slow\n", "third column holds text"),
        ("[2024-05-01 12:00] up\n[2024-05-01 12:01] down\n", "no network format"),
        ("2024-05-01 12:00:00 {'t': 3}\n", "no network format"),
        ("We went from Oslo to Bergen\nby train.\nIt rained all day there.", "prose"),
        ("host: a\nport: b\n", "no name"),
        ("oslo\nbergen\n", "plain list"),
        ("id,cpu\n1,4\n2,4\n3,8\n4,8\nfrom,to\n1,2\n", "two tables"),
        ("0 1 3\n1 0 2\n2 1 3\n3 0 2\n", "format: adjlist.*format: edgelist"),
        ("4 3\n0 1\n1 2\n2 3\n", "format: counted-edgelist.*format: edgelist"),
        ("9 9\n0 1 5\n1 2 6\n", "format: counted-edgelist"),
        ('{"nodes": [{"id": "a"}], "links": [{"source": "x", "target": "y"}]}', "neither all ids"),
        ('{"nodes": [{}, {}], "links": [{"source": 1, "target": 2}]}', "ends at '2'"),
        (">>sparse6<<:~~~~~~~~", "limit of 50,000 nodes"),
        ("*Vertices 999999999", "limit of 50,000 nodes"),
    ],
    ids=lambda value: value[:24],
)
def test_what_is_not_read_is_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "format", "links", "nodes"),
    [
        ("5 3\n0 1 5\n1 2 6\n2 3 7\n", None, "0-1 1-2 2-3", 5),
        ("3\n2\n1 2\n2 3\n", None, "1-2 2-3", 3),
        ("4 3\n0 1\n1 2\n2 3\n", "counted-edgelist", "0-1 1-2 2-3", 4),
        ("4 3\n0 1\n1 2\n2 3\n", "edgelist", "4-3 0-1 1-2 2-3", 5),
        ("0 1 2\n1 0 2\n2 0 1\n", "adjlist", "0-1 0-2 1-2", 3),
        ("a b c d\nb a\nc a\nd a\n", None, "a-b a-c a-d", 4),
        ("1.1 2.5 7 8\n", "edgelist", "1.1-2.5", 2),
        ("# links from a to b\n# columns: source target\nx y\ny z\n", None, "x-y y-z", 3),
        ("# FromNodeId\tToNodeId\n3\t40\n", None, "3-40", 2),
        ("h1 s1\nh2 s1 # spare\nh3 s1\n", None, "h1-s1 h2-s1 h3-s1", 4),
        ("Oslo,NO Bern,CH 2\nBern,CH Rome,IT 3\n", None, "Oslo,NO-Bern,CH Bern,CH-Rome,IT", 3),
        ("VERTICES:\n-7 -7 0 0\n2 2 0 0\nEDGES:\n-7 2\n", None, "-7-2", 2),
        ('*Vertices 3\n1 "x"\n2 "x"\n*Arcs\n1 2\n*Edges\n2 3\n', None, "x#1-x#2 x#2-3", 3),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_is_read(read, text, format, links, nodes):
    partial = read(text, **{"format": format} if format else {})
    assert (pairs(partial), len(partial.nodes)) == (links, nodes)


@pytest.mark.parametrize("format", [name for name in FORMATS if name != "adjlist"])
def test_a_wrong_format_is_refused_with_a_message(read, format):
    with pytest.raises(InputError):
        read("?!\n", format=format)


def link(a, b, **more):
    return {"source": a, "target": b, **more}


NAMED = [{"name": "a"}, {"name": "b"}, {"name": "c"}]


@pytest.mark.parametrize(
    "data",
    [
        {"nodes": NAMED, "links": [link(0, 1, weight=2), link(1, 2)]},
        {"nodes": NAMED, "links": [link("a", "b", weight=2), link("b", "c")]},
        {"nodes": [{"id": n} for n in "abc"], "links": [link(0, 1, weight=2), link(1, 2)]},
        {"nodes": list("abc"), "links": [link({"id": "a"}, {"id": "b"}, cost=2), link("b", "c")]},
        {"nodes": list("abc"), "edges": [["a", "b", 2], ["b", "c"]]},
        {"graph": {"nodes": {n: {} for n in "abc"}, "edges": [["a", "b", 2], link("b", "c")]}},
        [{"from": "a", "to": "b", "Weight": 2}, {"from": "b", "to": "c"}],
        {
            "nodes": [{"key": str(7 + i), "attributes": {"label": n}} for i, n in enumerate("abc")],
            "edges": [link("7", "8", key="e", attributes={"weight": 2}), link("8", "9")],
        },
        {
            "nodes": [{"id": id, "label": n} for id, n in zip("201", "abc", strict=True)],
            "links": [link(0, 1, weight=2), link(1, 2)],
        },
    ],
)
def test_json_dialects(read, data):
    partial = read(json.dumps(data))
    assert (list(partial.nodes), pairs(partial)) == (["a", "b", "c"], "a-b b-c")
    assert partial.links[0]["price"] == 2


def test_numbers_that_could_be_ids_or_indexes_say_which_was_taken(read):
    text = json.dumps({"nodes": [{"id": 2}, {"id": 0}, {"id": 1}], "links": [link(0, 1)]})
    assert pairs(read(text)) == "0-1"
    assert "node-link-indexes" in read(text).notes[0]
    assert pairs(read(text, format="node-link-indexes")) == "2-0"


def test_rocketfuel_weights_are_prices_and_its_latencies_delays(read):
    text = "Oslo,+NO1 San+Jose,+CA2 4.5\nSan+Jose,+CA2 Oslo,+NO1 4.5\n"
    ends = {"ends": ("Oslo,+NO1", "San+Jose,+CA2")}
    assert read(text, "weights.intra").links == [ends | {"price": 4.5}]
    assert read(text, "latencies.intra").links == [ends | {"delay": 4.5}]


@pytest.mark.parametrize(
    "text",
    [
        '<graphml><graph><node id="box"><graph><node id="a"/><node id="b"/></graph></node>'
        '<edge source="a" target="b"/></graph></graphml>',
        "graph [ node [ id box isGroup 1 ] node [ id a ] node [ id b ]"
        " edge [ source a target b ] ]",
        '<gexf><graph><nodes><node id="box"/><node id="a" pid="box"/><node id="b" pid="box"/>'
        '</nodes><edges><edge source="a" target="b"/></edges></graph></gexf>',
    ],
)
def test_a_group_is_no_node(read, text):
    partial = read(text)
    assert list(partial.nodes) == ["a", "b"]
    assert partial.notes == ["dropped 1 group (box), and kept the nodes inside"]


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_compressed_files_expand_only_up_to_the_limit(read, compress, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_FILE_BYTES", 1000)
    assert pairs(read(compress(b"from,to\na,b\n"))) == "a-b"
    with pytest.raises(InputError, match="larger than the limit"):
        read(compress(b"from,to\n" + b"a,b\n" * 1000))
    with pytest.raises(InputError, match="damaged"):
        read(compress(b"from,to\na,b\n")[:-9])


def test_other_containers_are_named(read):
    with tarfile.open(fileobj=(archive := io.BytesIO()), mode="w:gz") as tar:
        tar.addfile(tarfile.TarInfo("a"))
    entity = b'<!DOCTYPE g [<!ENTITY a "b">]><gexf/>'
    for data, cause in (
        (archive.getvalue(), "tar archive"),
        (pickle.dumps({}), "pickle"),
        (gzip.compress(gzip.compress(b"a,b")), "compressed twice"),
        (gzip.compress(entity), "XML entity"),
    ):
        with pytest.raises(InputError, match=cause):
            read(data)
