import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import random_law, random_map

import phqueue as pq

X = np.array([0, 0.1, 1, 3, 20])


def test_erlang_is_the_gamma_law():
    law, truth = pq.erlang(4, mean=2), stats.gamma(4, scale=0.5)
    for name in ("pdf", "cdf", "sf"):
        assert getattr(law, name)(X) == pytest.approx(getattr(truth, name)(X), rel=1e-9)
    assert (law.mean, law.variance, law.skewness) == pytest.approx(truth.stats("mvs"))
    assert (law.pdf(-1), law.cdf(-1), law.cdf(math.inf)) == (0, 0, 1)


def test_a_cycle_that_repeats_an_exponential_stage_is_exponential():
    law = pq.phase_type([1, 0], [[-2, 1.5], [1.5, -2]])
    assert law.sf(X) == pytest.approx(np.exp(-0.5 * X))


def test_coxian_and_hyperexponential_moments():
    assert pq.coxian([2, 1], [0.25]).mean == pytest.approx(0.75)
    assert pq.coxian([2, 1], [0.25, 0]) == pq.coxian([2, 1], [0.25])
    assert pq.hyperexponential([0.3, 0.7], [1, 4]).moment(3) == pytest.approx(6 * (0.3 + 0.7 / 64))


@pytest.mark.parametrize("seed", range(5))
def test_samples_density_and_moments_agree(seed):
    law = random_law(np.random.default_rng(seed), 3)
    assert integrate.quad(lambda x: x * x * law.pdf(x), 0, 80)[0] == pytest.approx(law.moment(2), rel=1e-6)
    assert stats.kstest(law.sample(2_000, seed), law.cdf).pvalue > 1e-4


@pytest.mark.parametrize("make", [pq.gamma, pq.lognormal, pq.weibull])
@pytest.mark.parametrize("cv", [0.2, 1.5])
def test_named_laws_have_their_mean_and_cv(make, cv):
    law = make(mean=3, cv=cv).scaled(2)
    assert (law.mean, law.cv) == pytest.approx((6, cv))
    assert law.sample(100_000, 1).mean() == pytest.approx(6, abs=4.5 * 6 * cv / 100_000**0.5)
    assert law.to_dict()["mean"] == 6


def test_pareto_moments_end_at_its_shape():
    law = pq.pareto(mean=3, shape=3)
    assert (law.mean, law.variance, law.moment(3)) == pytest.approx((3, 3, math.inf))


def test_map_statistics_match_the_retrial_paper():
    d0 = [[-1.1, 1.1, 0], [0, -1.1, 0], [0, 0, -5.5]]
    positive = pq.markovian_arrivals(d0, [[0, 0, 0], [1.045, 0, 0.055], [0.275, 0, 5.225]])
    negative = pq.markovian_arrivals(d0, [[0, 0, 0], [0.055, 0, 1.045], [5.225, 0, 0.275]])
    assert (positive.correlation(), negative.correlation()) == pytest.approx((0.3984, -0.3984), abs=5e-5)
    assert positive.cv * 5**0.5 == pytest.approx(2.7499, abs=5e-5)
    assert positive.correlation(2) == pytest.approx(0.9 * positive.correlation(1))  # its second eigenvalue


def test_map_rate_is_the_stationary_rate_of_d1():
    process = random_map(np.random.default_rng(1))
    (_, a), (b, _) = process.d0 + process.d1
    assert process.rate == pytest.approx(np.array([b, a]) @ process.d1.sum(axis=1) / (a + b))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pq.exponential(-1), "rate must be positive"),
        (lambda: pq.exponential(math.nan), "finite"),
        (lambda: pq.exponential(1, mean=1), "exactly one"),
        (lambda: pq.erlang(2.5, 1), "whole number"),
        (lambda: pq.erlang(10**9, 1), "limit of 2,000"),
        (lambda: pq.hyperexponential([0.5, 0.4], [1, 2]), "sum to 1, not 0.9"),
        (lambda: pq.hyperexponential([0.5, 0.5], [1, 0]), r"rates\[1\] must be positive"),
        (lambda: pq.coxian([1, 2], [1.5]), "between 0 and 1"),
        (lambda: pq.phase_type([1, 0], [[-1, 1], [1, -1]]), "never ends"),
        (lambda: pq.phase_type([1, 0], [[-1, 2], [0, -1]]), "row 0"),
        (lambda: pq.phase_type([1, 0], [[-1, 0], [0]]), "square matrix"),
        (lambda: pq.by_level([pq.exponential(1), pq.erlang(2, 1)]), "same order"),
        (lambda: pq.markovian_arrivals([[-1]], [[2]]), "sums to 1, not 0"),
        (lambda: pq.markovian_arrivals([[-1, 0], [0, -2]], [[1, 0], [0, 2]]), "never reach each other"),
        (lambda: pq.markovian_arrivals([[-1, 1], [1, -1]], [[0, 0], [0, 0]]), "arrivals stop"),
        (lambda: pq.pareto(1, 1), "above 1"),
        (lambda: pq.uniform(2, 1), "above low"),
    ],
)
def test_bad_laws_name_their_fault(make, message):
    with pytest.raises(pq.InputError, match=message):
        make()
