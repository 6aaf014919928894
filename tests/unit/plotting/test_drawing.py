import itertools
import math
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg

import edgebasin
from edgebasin.model.problem import Application, Function, Link, Network, Node, Scenario
from edgebasin.planning.api import plan
from edgebasin.plotting import fonts
from edgebasin.plotting.drawing import draw
from edgebasin.plotting.files import check_picture_path
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.parameters import Parameters
from edgebasin.support.errors import EdgebasinError

ODD = '<b>&"$\\x{$'
SCENARIO = Scenario(
    Network(
        (Node("a", 0), Node(ODD, 0), Node("mid"), Node("end", 0)),
        (Link(("a", "mid")), Link((ODD, "mid")), Link(("mid", "end"))),
    ),
    {"ids": Function(10, 4)},
    (Application("_cameras", "end", {"a": 4, ODD: 6.5}, ("ids",)),),
)
TIMES = "\N{MULTIPLICATION SIGN}"


def texts(path):
    return {element.text for element in ElementTree.parse(path).findall(".//{*}text")}


def test_a_picture_shows_names_rates_and_instances_as_text(tmp_path):
    draw(SCENARIO, plan(SCENARIO, "consolidated"), tmp_path / "p.svg")
    expected = {"_cameras", ODD, "4", "6.5", "10.5", f"ids {TIMES}3", "after the chain"}
    assert texts(tmp_path / "p.svg") >= expected


@pytest.mark.parametrize(("name", "magic"), [("p.PNG", b"\x89PNG"), ("p.pdf", b"%PDF")])
def test_formats_come_out_the_same_each_time(tmp_path, name, magic):
    written = set()
    for _ in range(2):
        draw(SCENARIO, plan(SCENARIO, "consolidated"), tmp_path / name)
        written.add((tmp_path / name).read_bytes())
    [data] = written
    assert data.startswith(magic)
    assert b"/Type3" not in data


def test_a_picture_gives_the_bytes_of_its_file(tmp_path):
    picture = draw(SCENARIO, [plan(SCENARIO, "consolidated")], tmp_path / "p.svg")
    assert picture.to_bytes("svg") == (tmp_path / "p.svg").read_bytes()


def test_only_plans_of_the_scenario_are_drawn():
    other = plan(replace(SCENARIO, applications=()), "consolidated")
    for plans, cause in ((other, "_cameras"), ([], "no plan"), ("p.svg", "expected a Plan")):
        with pytest.raises(EdgebasinError, match=cause):
            draw(SCENARIO, plans)


def test_many_applications_get_an_overview(tmp_path):
    scenario = generate_scenario(Parameters("random:250", applications=40))
    draw(scenario, plan(scenario, "consolidated"), tmp_path / "p.svg")
    assert texts(tmp_path / "p.svg") >= {"40 applications together", "app3"}


def test_a_comparison_names_each_plan_and_its_rejections(tmp_path):
    huge = replace(SCENARIO, functions={"ids": Function(1e6, 4)})
    draw(huge, [plan(huge, "unshared"), plan(huge, "consolidated")], tmp_path / "c.svg")
    assert texts(tmp_path / "c.svg") >= {"unshared", "consolidated", "0 · 1 rejected"}


@pytest.mark.parametrize("nodes", [(), (Node("only"),)])
def test_next_to_nothing_can_be_drawn(tmp_path, nodes):
    applications = tuple(Application("x", node.id, {node.id: 1}) for node in nodes)
    scenario = Scenario(Network(nodes), {}, applications)
    draw(scenario, plan(scenario, "unshared"), tmp_path / "p.svg")
    assert any(text.startswith("unshared: cost 0") for text in texts(tmp_path / "p.svg"))


@pytest.mark.parametrize(("name", "cause"), [("p.jpg", "must end"), ("no/p.svg", "no folder")])
def test_a_hopeless_path_is_refused(tmp_path, name, cause):
    with pytest.raises(EdgebasinError, match=cause):
        check_picture_path(tmp_path / name)


@pytest.mark.parametrize(("distance", "on_the_map"), [(3, True), (3000, False)])
def test_a_tree_that_its_map_would_crowd_is_drawn_alone(tmp_path, distance, on_the_map):
    places = {"a": (0, 0), "b": (1, 1), "unused": (distance, 0)}
    nodes = tuple(Node(id, position=place) for id, place in places.items())
    network = Network(nodes, (Link(("a", "b")), Link(("b", "unused"))))
    scenario = Scenario(network, {}, (Application("x", "b", {"a": 1}),))
    draw(scenario, plan(scenario, "unshared"), tmp_path / "p.svg")
    assert texts(tmp_path / "p.svg") >= {"a", "b"}
    assert ("unused" in texts(tmp_path / "p.svg")) == on_the_map


@pytest.mark.parametrize("count", [4, 5, 12])
def test_a_comparison_fits_a_page_and_no_marks_overlap(count):
    ruhr = {"Duesseldorf": 4, "Wesel": 2, "Dortmund": 3, "Koeln": 1, "Berlin": 5}
    germany = generate_scenario(Parameters("sndlib/germany50"))
    chain = tuple(germany.functions)[:3]
    germany = replace(germany, applications=(Application("x", "Essen", ruhr, chain),))
    figure = draw(germany, [plan(germany, "unshared")] * count).figure
    assert figure.get_figheight() <= 9 + 1e-9
    marked = {tuple(line.get_xydata()[0]) for line in figure.axes[0].lines if line.zorder == 6}
    assert len(marked) >= 6
    assert min(itertools.starmap(math.dist, itertools.combinations(marked, 2))) > 10.5


def test_a_name_is_drawn_in_an_installed_font_that_has_its_characters(
    tmp_path, monkeypatch, caplog
):
    rare = "\U00030000"  # a Chinese character that next to no font has
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0)), pen.lineTo((500, 800)), pen.lineTo((900, 0)), pen.closePath()
    names, builder = [".notdef", "rare"], FontBuilder(1000)
    builder.setupGlyphOrder(names)
    builder.setupCharacterMap({ord(rare): "rare"})
    builder.setupGlyf(dict.fromkeys(names, pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys(names, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Rare", "styleName": "Regular", "psName": "Rare"})
    builder.setupOS2(), builder.setupPost(), builder.save(tmp_path / "rare.ttf")
    named = replace(SCENARIO, applications=(Application(rare, "end", {"a": 4}),))
    for installed in ([], [str(tmp_path / "rare.ttf")]):
        monkeypatch.setattr(font_manager, "findSystemFonts", installed.copy)
        fonts._installed.cache_clear(), fonts._family_with.cache_clear(), caplog.clear()
        content = draw(named, plan(named, "unshared")).to_bytes("pdf")
        assert (b"+Rare" in content, not caplog.records) == (bool(installed),) * 2
    fonts._installed.cache_clear()


@pytest.mark.parametrize("seed", range(2))
def test_no_texts_overlap_in_a_crowded_picture(seed):
    crowded = Parameters(
        "waxman:125", applications=20, sources=(12, 16), delay=(1, 5), compute_price=(0.05, 0.2)
    )
    scenario = generate_scenario(crowded, seed)
    nodes = (
        replace(node, label=f"Wide Market Street {node.id}") for node in scenario.network.nodes
    )
    scenario = replace(scenario, network=replace(scenario.network, nodes=tuple(nodes)))
    figure = draw(scenario, found := plan(scenario, "paper")).figure
    for axes, slice in zip(figure.axes[1:], found.slices, strict=False):
        words = {word.strip(",") for text in axes.texts for word in text.get_text().split()}
        assert words >= {step.node for step in slice.steps if step.functions}
    figure.set_dpi(300)  # or hinting would change the widths
    renderer = FigureCanvasAgg(figure).get_renderer()  # or each text would make its own
    written = [*figure.texts, *(text for axes in figure.axes for text in axes.texts)]
    boxes = [(text.get_text(), text.get_window_extent(renderer).padded(-3)) for text in written]
    assert len(boxes) > 100
    assert not [(a, b) for (a, x), (b, y) in itertools.combinations(boxes, 2) if x.overlaps(y)]


def test_a_caption_sets_the_cost_against_the_bound(tmp_path):
    found = plan(SCENARIO)
    draw(SCENARIO, replace(found, lower_bound=found.cost.total / 2.5), tmp_path / "p.svg")
    assert any("150% above the lower bound" in text for text in texts(tmp_path / "p.svg"))


def test_a_name_does_not_touch_another_node_than_its_own():
    demo = edgebasin.load_scenario(Path(__file__).parents[3] / "topologies/examples/demo.yaml")
    figure = draw(demo, plan(demo)).figure
    renderer = FigureCanvasAgg(figure).get_renderer()
    names = [node.label or node.id for node in demo.network.nodes]
    judged = 0
    for axes in figure.axes:
        dots = axes.transData.transform(axes.collections[1].get_offsets())
        for text in axes.texts:
            if text.get_text() in names and text.get_fontsize() > 6:
                near = text.get_window_extent(renderer).padded(6 * figure.dpi / 72)
                touched = {name for name, at in zip(names, dots, strict=True) if near.contains(*at)}
                assert touched <= {text.get_text()}
                judged += 1
    assert judged > 15


def test_a_timeline_shows_the_bottleneck_that_a_cloud_hides_in_the_total():
    nodes = (Node("edge", 100, resources={"gpu": 2}), Node("cloud", 1e6, resources={"gpu": 500}))
    arrivals = tuple(
        Application(f"at {start}", "edge", {"edge": 1}, ("f",), deadline=5, start=start)
        for start in (0, 10, 20)
    )
    network = Network(nodes, (Link(("edge", "cloud"), delay=50),))
    scenario = Scenario(network, {"f": Function(10, 1, resources={"gpu": 1})}, arrivals)
    *_, total, fullest = draw(scenario, edgebasin.simulate(scenario, "greedy")).figure.axes
    assert max(total.lines[0].get_ydata()) < 0.01
    names = [label.get_text() for label in fullest.get_xticklabels()]
    assert names == ["gpu on edge", "MHz on edge"]
    assert [bar.get_height() for bar in fullest.patches] == pytest.approx([0.75, 0.15])
