import numpy as np
import pytest
from scipy import signal, stats

import phqueue as pq


def test_likelihood_recovers_a_known_mixture():
    data = pq.hyperexponential([0.9, 0.1], [2, 0.1]).sample(40_000, 1)
    law = pq.fit(data).law
    assert law.phases == 2
    assert sorted(-law.generator.diagonal()) == pytest.approx([0.1, 2], rel=4 * (2 / 4_000) ** 0.5)  # 4,000 are slow
    assert (law.mean, law.variance) == pytest.approx((data.mean(), data.var()), rel=1e-6)


@pytest.mark.parametrize("k", [1, 3, 12])
def test_the_criterion_finds_an_erlang_order(k):
    assert pq.fit(pq.erlang(k, 5).sample(20_000, k)).law.phases == k


def test_likelihood_follows_the_body_better_than_moments():
    data = pq.lognormal(180, 1.2).sample(20_000, 1).round()
    likely, matched = pq.fit(data), pq.fit(data, "moments")
    assert matched.law.skewness == pytest.approx(stats.skew(data))
    assert likely.quality["ks_distance"] < matched.quality["ks_distance"] / 3
    sample = data[:500]
    assert pq.fit(sample).quality["ks_distance"] == pytest.approx(
        stats.kstest(sample, pq.fit(sample).law.cdf).statistic
    )


def test_only_correlated_data_draw_the_warning():
    noise = np.random.default_rng(1).normal(size=5_000)
    assert not pq.fit(np.exp(noise / 2), "moments").warnings
    (warning,) = pq.fit(np.exp(signal.lfilter([0.4], [1, -0.6], noise)), "moments").warnings
    assert "autocorrelated" in warning and "understates" in warning


@pytest.mark.parametrize("data", [[5.0] * 200, [0, 0, 0, 1, 2, 9] * 40, [1, 2]], ids=["constant", "zeros", "two"])
@pytest.mark.parametrize("method", ["likelihood", "moments"])
def test_awkward_data_keep_their_mean(data, method):
    fit = pq.fit(data, method, max_phases=10)
    assert fit.law.mean == pytest.approx(np.mean(data))
    assert np.isfinite([*fit.quality.values()]).all()
