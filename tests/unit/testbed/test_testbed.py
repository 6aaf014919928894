"""When a measurement may begin."""

from types import SimpleNamespace

from edgebasin.testbed.access import wait_for_final_plans


def test_a_measurement_waits_for_a_late_cloudlet_and_for_the_move_that_it_causes():
    states = [(3, True, False), (4, True, True), (4, False, False), (4, True, False)]
    answers = (dict(zip(("cloudlets", "settled", "optimising"), s, strict=True)) for s in states)
    wait_for_final_plans(SimpleNamespace(get=lambda path: next(answers)), {"cloudlets": 4})
    assert next(answers, None) is None
