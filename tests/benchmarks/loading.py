"""Loading must stay linear: the CPU time for each node at 10,000 nodes against that at 1,000.

Run by hand: python -m tests.benchmarks.loading
"""

import csv
import json
import sys
import tempfile
import time
from pathlib import Path

import networkx as nx

from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.loading import load_scenario
from edgebasin.scenario.parameters import Parameters
from edgebasin.scenario.saving import scenario_text
from edgebasin.scenario.writing import json_text, scenario_to_json

SMALL, LARGE, WORST_RATIO = 1000, 10_000, 2.0


def write_scenarios(size, folder):
    """A scenario file for each format, by the format's name."""
    scenario = generate_scenario(Parameters(f"random:{size}", applications=size // 10))
    graph = nx.Graph(link.ends for link in scenario.network.links)
    graph = nx.convert_node_labels_to_integers(graph)
    nodes, edges = list(graph), list(graph.edges)
    networks = {
        "GML": nx.generate_gml(graph),
        "GraphML": nx.generate_graphml(graph),
        "node-link": [json.dumps(nx.node_link_data(graph, edges="edges"))],
        "CSV": ["source,target,price", *(f"{a},{b},0.5" for a, b in edges)],
        "GT-ITM": [
            "VERTICES:",
            *(f"{n} {n} 1 1" for n in nodes),
            "EDGES:",
            *(f"{a} {b}" for a, b in edges),
        ],
        "BRITE": [
            f"Nodes: ( {size} )",
            *(f"{n} 1 1" for n in nodes),
            "Edges:",
            *(f"0 {a} {b}" for a, b in edges),
        ],
        "SNDlib": [
            "NODES (",
            *map(str, nodes),
            ")",
            "LINKS (",
            *(f"L ( {a} {b} )" for a, b in edges),
            ")",
        ],
    }
    texts = {"JSON": json_text(scenario_to_json(scenario)), "YAML": scenario_text(scenario)}
    for name, lines in networks.items():
        (folder / f"{name}.{size}").write_text("\n".join(lines))
        texts[name] = f"network: {name}.{size}"
    texts["requests"] = with_requests(size, folder)
    for name, text in texts.items():
        (folder / f"{name}.{size}.yaml").write_text(text)
    return {name: folder / f"{name}.{size}.yaml" for name in texts}


def with_requests(size, folder):
    """A ring with a CSV table of five requests for each node: 50,000 for the large one."""
    drawn = Parameters(f"ring:{size}", applications=5 * size, arrival_rate=5, holding_time=30)
    scenario = generate_scenario(drawn)
    with (folder / f"{size}.csv").open("w") as file:
        writer = csv.writer(file)
        writer.writerow(["start", "duration", "destination", "sources", "chain", "tier"])
        for each in scenario.applications:
            sources = "; ".join(f"{node}:{rate}" for node, rate in each.sources.items())
            chain = " > ".join(each.chain)
            writer.writerow([each.start, each.duration, each.destination, sources, chain, 2])
    functions = json.dumps(scenario_to_json(scenario)["functions"])
    return f"network: ring:{size}\nfunctions: {functions}\napplications: {size}.csv"


def seconds(path, size):
    times = []
    for _ in range(3):
        start = time.process_time()
        assert len(load_scenario(path).network.nodes) == size
        times.append(time.process_time() - start)
    return min(times)


def main():
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        small, large = (write_scenarios(size, Path(folder)) for size in (SMALL, LARGE))
        for name in small:
            before, after = seconds(small[name], SMALL), seconds(large[name], LARGE)
            ratios.append(after / LARGE / (before / SMALL))
            print(f"{name:10} {before:6.3f} s {after:6.3f} s   for each node: x{ratios[-1]:.2f}")
    return int(max(ratios) > WORST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
