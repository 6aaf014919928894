"""What an earlier release's running controller answered and stored. See tests/release."""

import json
import sqlite3
from contextlib import closing

import pytest

from tests.integration.labs import (
    assert_lossless,
    by_name,
    start_streams,
    wait_for_flow,
    wait_for_slice,
    wait_until_settled,
)
from tests.release import surface
from tests.release.record import plant_lab, plant_surface

releases = pytest.mark.parametrize("release", surface.RELEASES, ids=lambda folder: folder.name)


@releases
def test_routes_answers_metrics_and_reports_keep_their_keys(release):
    (lab := plant_lab()).start()
    now = plant_surface(lab)
    for name, lines in json.loads((release / "live.json").read_text()).items():
        assert not set(lines) - set(now[name]), name


@releases
def test_a_controller_carries_on_from_a_stored_database(release):
    lab = plant_lab()
    with closing(sqlite3.connect(lab.state / "controller.db")) as database:
        database.executescript((release / "edited.sql").read_text("utf-8"))
    lab.start()
    details = [wait_for_slice(lab, name) for name in ("cameras", "São's heat")]
    wait_until_settled(lab)
    listed = lab.client.get("/applications")["applications"]
    assert [each["name"] for each in listed] == ["cameras", "São's heat", "too big"]
    assert lab.client.get("/functions")["functions"]["firewall"]["demand"] == 75
    wait_for_flow(measurement := start_streams(lab, details=details))
    for entry in by_name(measurement.finish()).values():
        assert_lossless(entry)
