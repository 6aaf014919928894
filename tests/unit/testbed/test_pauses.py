"""The sources and sinks share their process with all that a run records."""

import gc

from edgebasin.testbed.traffic.sending import Traffic


def full_collections_while_recording():
    gc.collect()
    before = gc.get_stats()[-1]["collections"]
    recorded = [[] for _ in range(200_000 + len(gc.get_objects()))]
    del recorded
    return gc.get_stats()[-1]["collections"] - before


def test_full_collections_wait_until_the_last_traffic_has_stopped():
    thresholds = gc.get_threshold()
    first, second = (Traffic(None, (), 1).start() for _ in range(2))
    for each in (first, second):
        each.change(lambda: None)  # so its thread is running
    first.close()
    meanwhile = full_collections_while_recording()
    second.close()
    assert (meanwhile, gc.get_threshold()) == (0, thresholds)
    assert full_collections_while_recording() > 0
