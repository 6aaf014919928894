"""The intervals: against SciPy where it has them, and by how often they hold the truth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from edgebasin.experiments import estimates
from edgebasin.experiments.statistics import (
    NOT_NEGATIVE,
    SHARE,
    mean,
    paired,
    ratio,
    sign_test,
)


@pytest.mark.parametrize("count", [2, 3, 4, 5, 20, 201])
def test_without_limits_the_interval_is_students(count):
    values = [float(index**2 % 7) for index in range(count)]
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    assert mean(values)[1:] == pytest.approx(tuple(expected))
    far = [value + 1e6 for value in values]
    assert mean(far, NOT_NEGATIVE)[1:] == pytest.approx(mean(far)[1:], abs=1e-3)


@pytest.mark.parametrize("successes", [0, 30])
def test_trials_that_all_agree_get_wilsons_interval(successes):
    expected = stats.binomtest(successes, 30).proportion_ci(method="wilson")
    assert mean([successes / 30] * 3, SHARE, trials=30)[1:] == pytest.approx(tuple(expected))


@pytest.mark.parametrize(("wins", "losses"), [(0, 5), (3, 7), (4, 4), (1400, 1500)])
def test_the_sign_test_is_exact(wins, losses):
    assert sign_test(wins, losses) == pytest.approx(stats.binomtest(wins, wins + losses).pvalue)


def test_a_ratio_is_paired():
    assert ratio([1, 10, 100], [2, 20, 200]) == (0.5, 0.5, 0.5)
    assert ratio([1], [4]) == (0.25, None, None)


shares = st.integers(0, 10**9).map(lambda n: n / 10**9) | st.sampled_from([0.0, 1.0])


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(shares, shares), min_size=2, max_size=6))
def test_no_interval_passes_what_its_measure_can_be(pairs):
    ours, theirs = zip(*pairs, strict=True)
    against = paired(ours, theirs, SHARE)
    for found, least, most in (
        (mean(ours, SHARE, 10), 0, 1),
        (mean(ours, NOT_NEGATIVE), 0, np.inf),
        (against.difference, -1, 1),
        (against.ratio or mean([1, 1]), 0, np.inf),
    ):
        assert least <= found.low <= found.value <= found.high <= most
    assert against.wins + against.ties + against.losses == len(pairs)


def costs(random, seeds):
    """Scenarios differ far more than the two algorithms do, whose means are 1.1 to 1."""
    size = random.lognormal(-0.08, 0.4, seeds)
    return (1.1 * size * random.gamma(100, 0.01, seeds)).tolist(), size.tolist()


def acceptance(random, seeds, share, offered):
    values = (random.binomial(offered, share, seeds) / offered).tolist()
    return mean(values, SHARE, seeds * offered)


CASES = {
    "cost": (1, lambda r, n: mean(costs(r, n)[1], NOT_NEGATIVE)),
    "time, with a long tail": (1, lambda r, n: mean(r.exponential(1, n).tolist(), NOT_NEGATIVE)),
    "acceptance of a batch": (0.7, lambda r, n: acceptance(r, n, 0.7, 30)),
    "acceptance near 1": (0.995, lambda r, n: acceptance(r, n, 0.995, 30)),
    "acceptance of one": (0.9, lambda r, n: acceptance(r, n, 0.9, 1)),
    "difference": (0.1, lambda r, n: paired(*costs(r, n), NOT_NEGATIVE).difference),
    "ratio": (1.1, lambda r, n: ratio(*costs(r, n))),
}


@pytest.mark.parametrize("seeds", [5, 20])
@pytest.mark.parametrize("case", CASES)
def test_intervals_hold_the_truth_about_95_times_in_100(case, seeds):
    (truth, draw), random = CASES[case], np.random.default_rng(0)
    found = [draw(random, seeds) for _ in range(1000)]
    coverage = sum(each.low <= truth <= each.high for each in found) / len(found)
    assert 0.91 <= coverage <= (1 if "acceptance" in case else 0.975)


def run(seed, cost, admitted_set="all", **more):
    return {"seed": seed, "cost": cost, "admitted_set": admitted_set, "applications": 2, **more}


def test_a_loss_on_every_seed_shows_although_the_means_overlap():
    base = [run(seed, cost) for seed, cost in enumerate([420, 700, 510, 650, 545, 380])]
    ours = [row | {"cost": row["cost"] * 1.08 + row["seed"]} for row in reversed(base)]
    assert estimates.estimate(ours, "cost").low < estimates.estimate(base, "cost").value
    found = estimates.paired(ours, base, "cost")
    assert (found.wins, found.ties, found.losses, found.p_value) == (0, 0, 6, 1 / 32)
    assert found.difference.low > 0
    assert found.ratio.low > 1.07


def test_neither_a_rejection_nor_a_failure_passes_for_a_saving():
    base = [run(seed, 10, acceptance=1) for seed in range(3)]
    ours = [run(0, 10 + 1e-12, acceptance=1), run(1, 4, "half", acceptance=0.5), {"seed": 2}]
    cost, share = (estimates.paired(ours, base, key) for key in ("cost", "acceptance"))
    assert (cost.pairs, cost.wins, cost.ties, cost.losses) == (1, 0, 1, 0)
    assert (share.pairs, share.wins, share.ties, share.losses) == (2, 0, 1, 1)
