import math

import pytest

from edgebasin.support.rounding import significant


def test_it_rounds_in_the_chosen_direction():
    assert [significant(1234.5, 2, way) for way in (math.floor, math.ceil)] == [1200, 1300]
    assert [significant(each, 3) for each in (0, 0.012345, 999.9)] == [0, 0.0123, 1000]


@pytest.mark.parametrize("way", [math.floor, math.ceil])
def test_the_error_of_a_float_does_not_cost_a_digit(way):
    exact = [float(f"{number}e{power}") for number in range(100, 1000) for power in (-5, -3, -2, 4)]
    assert [significant(each, 3, way) for each in exact] == exact
