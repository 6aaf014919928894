"""Sources replay a user's own readings, and the sink shows what the functions made of them."""

import json

from tests.integration.labs import by_name, edgebasin

# The 30th reading is far from the others. With 50 a second, a run goes round more than once.
COLUMN = [20 + index % 2 for index in range(29)] + [500] + [20 + index % 2 for index in range(10)]


def test_filter_anomaly_and_aggregates_on_known_values(tmp_path):
    (tmp_path / "t.csv").write_text("odd,flat\n" + "".join(f"{value},7\n" for value in COLUMN))
    odd, flat = ({"file": "t.csv", "column": name} for name in ("odd", "flat"))
    one = {"destination": "c", "sources": {"a": 5}}
    scenario = {
        "network": {"links": [["a", "c"], ["b", "c"]]},
        "functions": {
            "sane": {"program": "filter", "options": {"max": 100}},
            "watch": {"program": "anomaly", "options": {"window": 20}},
        },
        "applications": [
            one | {"name": "filtered", "chain": ["sane"], "aggregate": "max"},
            one | {"name": "watched", "chain": ["watch"]},
            one | {"name": "least", "sources": {"a": 5, "b": 5}, "aggregate": "min"},
        ],
        "replay": {"filtered": {"a": odd}, "watched": {"a": odd}, "least": {"a": odd, "b": flat}},
    }
    (tmp_path / "s.json").write_text(json.dumps(scenario))
    done = edgebasin("emulate", tmp_path / "s.json", "--json", "--duration=2", "--scale=10")
    assert done.returncode == 0, done.stdout + done.stderr
    filtered, watched, least = by_name(json.loads(done.stdout)).values()

    def sent(entry):
        assert entry["replayed"][0]["sent"] == entry["sent"] > len(COLUMN)
        return (COLUMN * 9)[: entry["sent"]]

    assert (filtered["dropped"], filtered["aggregate"]["value"]) == (sent(filtered).count(500), 21)
    assert watched["anomalies"] == sent(watched).count(500)
    assert watched["aggregate"]["value"] == sum(sent(watched))
    assert (least["aggregate"]["value"], least["aggregate"]["exact"]) == (7, True)
