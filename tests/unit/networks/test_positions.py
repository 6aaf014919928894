import math
import random

import pytest

from edgebasin.api.server import layout
from edgebasin.model.problem import Link, Network, Node
from edgebasin.networks.outskirts import pulled_in
from edgebasin.networks.positions import positions
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.parameters import Parameters

SITES = {f"{x}{y}": (x, y) for x in range(5) for y in range(5)}
STREETS = [(a, b) for a in SITES for b in SITES if a < b and math.dist(SITES[a], SITES[b]) == 1]


def city(others, *links):
    nodes = tuple(Node(id, position=place) for id, place in (SITES | others).items())
    return Network(nodes, (*(Link(ends, delay=0.1) for ends in STREETS), *links))


def beyond(point):
    """How far it is outside the city."""
    return max(abs(axis - 2) for axis in point) - 2


def bearing(point):
    return math.atan2(point[1] - 2, point[0] - 2)


@pytest.mark.parametrize("seed", range(10))
def test_far_off_nodes_are_drawn_just_outside_in_their_true_direction(seed):
    draw = random.Random(seed)
    ways = [(10 ** draw.uniform(1.3, 6), draw.uniform(0, math.tau)) for _ in range(1 + seed % 4)]
    far = {f"cloud {r}": (2 + r * math.cos(a), 2 + r * math.sin(a)) for r, a in sorted(ways)}
    at = positions(network := city(far))
    assert at == layout.points(network)
    assert {id: at[id] for id in SITES} == SITES
    assert [bearing(at[id]) for id in far] == pytest.approx(list(map(bearing, far.values())))
    gaps = [beyond(at[id]) for id in far]
    assert gaps == sorted(gaps)
    assert 0.5 < gaps[0] <= gaps[-1] < 1.5


def test_a_map_without_outliers_is_left_alone():
    abilene = generate_scenario(Parameters("topozoo/Abilene"), 0).network
    assert positions(abilene) == {node.id: node.position for node in abilene.nodes}
    twins = SITES | {f"twin {id}": (x + 500, y) for id, (x, y) in SITES.items()}
    for stated in (twins, SITES | {"suburb": (9, 2)}, {}):
        assert pulled_in(stated) == stated


@pytest.mark.parametrize(
    ("gateways", "figures", "is_outside"),
    [
        (["22"], {}, True),
        (["12", "23"], {}, True),
        (["00", "44"], {"delay": 15}, True),
        (["00", "44"], {}, False),  # a junction
        (["11", "12", "21", "22"], {}, False),
        (["22"], {"price": 0}, False),  # a host
    ],
)
def test_a_node_without_a_position_goes_outside_if_it_only_hangs_on(gateways, figures, is_outside):
    at = positions(city({"x": None}, *(Link((id, "x"), **figures) for id in gateways)))
    assert {id: at[id] for id in SITES} == SITES
    assert 0.5 < beyond(at["x"]) < 1.5 if is_outside else beyond(at["x"]) < 0


def test_clouds_on_one_gateway_keep_apart():
    clouds = {"far": (2, 900), "x": None, "y": None}
    at = positions(city(clouds, *(Link(("24", id)) for id in clouds)))
    assert all(0.5 < beyond(at[id]) < 1.5 for id in clouds)
    assert min(math.dist(at[a], at[b]) for a in clouds for b in clouds if a < b) > 0.7
