import numpy as np
import pytest

import phqueue as pq


@pytest.mark.parametrize(
    ("cv", "skewness", "order", "p", "first_rate", "last_rate"),
    [  # from BuTools
        (5, 6, 5, 0.046333, 0.188925, 52.5545),
        (2, 2.5, 4, 0.233667, 0.760952, 12.6927),
        (5, 5, 28, 0.039788, 1.075653, 783.057),
        (0.3, 2, 13, 0.000942, 0.519966, 12.02179),
    ],
)
def test_published_fits(cv, skewness, order, p, first_rate, last_rate):
    law = pq.moments(1, cv, skewness)
    assert law.phases == order
    assert law.start[0] == pytest.approx(p, abs=1e-6)
    assert -law.generator.diagonal()[[0, -1]] == pytest.approx([first_rate, last_rate], rel=5e-6)


def test_two_phases_give_the_published_law_in_parallel_form():
    published, x = pq.phase_type([0.019202, 0.980798], [[-0.03921, 0.03921], [0, -1.959723]]), [0.1, 1, 30]
    assert pq.moments(1, 5, 15).sf(x) == pytest.approx(published.sf(x), rel=2e-5)


@pytest.mark.parametrize("k", [1, 2, 3, 7, 50])
def test_erlang_moments_need_exactly_its_phases(k):
    assert pq.moments(2, k**-0.5, 2 * k**-0.5).phases == pq.moments(2, scv=1 / k).phases == k


def least_order(cv, skewness):
    """For cv above 1, order n reaches m3/(m1 m2) down to (n + 1)/n times m2/m1² (Bobbio, Horváth and Telek, 2005)."""
    second = 1 + cv**2
    return max(2, np.ceil(1 / ((skewness * cv**3 + 3 * cv**2 + 1) / second**2 - 1)))


def test_random_moments_are_matched_with_the_least_order():
    rng = np.random.default_rng(1)
    for _ in range(300):
        cv, mean = np.exp(rng.uniform(-1.6, 2.5)), np.exp(rng.uniform(-20, 20))
        skewness = cv - 1 / cv + np.exp(rng.uniform(-0.5, 4.5))
        law = pq.moments(mean, cv, skewness)
        assert (law.mean / mean, law.cv, law.skewness) == pytest.approx((1, cv, skewness), rel=1e-6, abs=1e-6)
        if cv > 1.2:
            assert law.phases == least_order(cv, skewness)
        two = pq.moments(mean, cv)
        assert (two.mean / mean, two.cv, two.phases) == pytest.approx((1, cv, max(2, np.ceil(cv**-2))))


def test_impossible_moments_give_the_bound():
    with pytest.raises(pq.InputError, match=r"raise skewness above cv - 1/cv = 4\.8"):
        pq.moments(1, 5, 4)
    with pytest.raises(pq.InputError, match="limit of 2,000 phases"):
        pq.moments(1, 5, 4.8001)
