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
        ({"generator": "ring:5", "links": [["n1", "n3"]]}, "no link joins"),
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
