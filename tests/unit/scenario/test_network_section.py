import pytest

from edgebasin.scenario.loading import load_scenario, scenario_from_json
from edgebasin.support.errors import InputError

MAP = """graph [
  node [ id 4 label "BBN" ] node [ id 5 label "BBN" ] node [ id 6 label "MIT" capacity 7 ]
  edge [ source 4 target 6 ] edge [ source 5 target 6 ]
]"""


@pytest.fixture
def build(tmp_path):
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps" / "net.gml").write_text(MAP)
    return lambda network, **rest: scenario_from_json({"network": network, **rest}, tmp_path)


def test_nodes_go_by_label_or_by_the_files_own_id(build):
    application = {"destination": "MIT", "sources": {"BBN#4": 1, "5": 2}}
    scenario = build("maps\\net.gml", applications=[application])
    assert scenario.applications[0].sources == {"BBN#4": 1, "BBN#5": 2}


def test_an_ambiguous_label_lists_the_choices(build):
    with pytest.raises(InputError, match="say 'BBN#4' or 'BBN#5'"):
        build("maps/net.gml", applications=[{"destination": "BBN", "sources": {"MIT": 1}}])


def test_one_node_under_two_names_is_not_two_sources(build):
    with pytest.raises(InputError, match="second time"):
        build("maps/net.gml", applications=[{"destination": "4", "sources": {"MIT": 1, "6": 1}}])


def test_an_override_beats_the_setting_which_beats_the_file(build):
    assert build({"file": "maps/net.gml"}).network.by_id["MIT"].capacity == 7
    network = build(
        {
            "file": "maps/net.gml",
            "capacity": 100,
            "busy": 0.25,
            "nodes": [{"id": 4, "capacity": 40}],
            "links": [{"ends": ["MIT", "BBN#5"], "price": 3}],
        }
    ).network
    assert [(n.capacity, n.used) for n in network.nodes] == [(40, 10), (100, 25), (100, 25)]
    assert [link.price for link in network.links] == [0.2, 3]


def test_ranges_follow_the_seed_and_an_override_leaves_other_draws_alone(build):
    def capacities(**extra):
        network = build({"generator": "ring:20", "capacity": [10, 20], **extra}).network
        return [node.capacity for node in network.nodes]

    assert all(10 <= capacity <= 20 for capacity in capacities())
    assert capacities(seed=1) == capacities(seed=1) != capacities(seed=2)
    assert capacities(nodes=[{"id": "n1", "capacity": 0}]) == [0, *capacities()[1:]]


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        ({"topohub": "topozoo/Abilen"}, "did you mean 'topozoo/Abilene'"),
        ({"topohub": "ABILENE"}, "say 'sndlib/abilene' or 'topozoo/Abilene'"),
        ({"generator": "waxmann:5"}, "did you mean 'waxman'"),
        ({"generator": "ring:5", "file": "x"}, "only one of"),
        ({"generator": "ring:5", "links": [["n1", "n3"]]}, "no link joins.*under 'add'"),
        ({"generator": "ring:5", "nodes": ["cloud"]}, "unknown node 'cloud'.*under 'add'"),
        ({"generator": "ring:5", "add": {"nodes": ["n1"]}}, "has a node 'n1' already"),
        ({"file": "maps/net.gml", "add": {"nodes": [4]}}, "has a node '4' already"),
        ({"generator": "ring:5", "add": {"links": [["n2", "n1"]]}}, "'n2' and 'n1' already"),
        ({"generator": "ring:5", "add": {"links": [["n1", "x"]]}}, r"add.links\[0\].*node 'x'"),
        ({"generator": "ring:5", "add": {"nodes": [{"id": "x", "used": 1e9}]}}, r"add.nodes\[0\]"),
        ({"generator": "ring:5", "add": ["cloud"]}, "expected a mapping"),
        ({"generator": "ring:5", "nodes": ["n1", "n1"]}, "changed twice"),
        ({"generator": "ring:5", "price": [2, 1]}, "2 is above 1"),
        ({"file": "none.gml"}, "none.gml: cannot be read"),
        ("x" * 3000, "not a file, a generator or a TopoHub"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_wrong_networks(build, network, cause):
    with pytest.raises(InputError, match=cause):
        build(network)


def test_a_scenario_that_takes_its_network_from_itself(tmp_path):
    (tmp_path / "a.yaml").write_text("network: a.yaml")
    with pytest.raises(InputError, match="from itself"):
        load_scenario(tmp_path / "a.yaml")


def test_a_cloud_is_added_to_a_table_of_sites_and_nothing_else_changes(build, tmp_path):
    (tmp_path / "sites.csv").write_text("site,lat,lon\na,48.1,11.5\nb,48.2,11.6\nc,48.1,11.7\n")
    city = {"file": "sites.csv", "neighbours": 1, "capacity": [10, 20], "price": [1, 2]}
    added = {
        "nodes": [{"id": "cloud", "capacity": 900, "tags": ["gpu"]}],
        "links": [{"ends": ["a", "cloud"], "delay": 20}],
    }
    before = build(city).network
    application = {"destination": "cloud", "sources": {"c": 1}}
    after = build(city | {"add": added}, applications=[application]).network
    assert (after.nodes[:-1], after.links[:-1]) == (before.nodes, before.links)
    cloud, link = after.nodes[-1], after.links[-1]
    assert (cloud.id, cloud.capacity, set(cloud.tags)) == ("cloud", 900, {"gpu"})
    assert (link.ends, link.delay) == (("a", "cloud"), 20)
    assert 1 <= link.price <= 2


@pytest.mark.parametrize(("stated", "is_guessed"), [({"delay": 20}, False), ({}, True)])
def test_only_a_delay_that_is_guessed_is_warned_of(build, caplog, stated, is_guessed):
    added = {"nodes": ["cloud"], "links": [{"ends": ["Denver", "cloud"], **stated}]}
    network = build({"topohub": "topozoo/Abilene", "delay": "distance", "add": added}).network
    assert ("gave the mean delay" in caplog.text) == is_guessed
    assert (network.links[-1].delay == 20) != is_guessed
