import json
from pathlib import Path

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


def test_two_unequal_stages_are_fitted_as_well_as_the_truth():
    rng = np.random.default_rng(1)
    data = rng.exponential(30, 5_000) + rng.exponential(150, 5_000)
    truth, fit = np.log((np.exp(-data / 150) - np.exp(-data / 30)) / 120).sum(), pq.fit(data, max_phases=2)
    assert np.log(fit.law.pdf(data)).sum() > truth - 2 and fit.warnings == []


def test_zeros_are_named_and_cost_one_phase():
    positive = pq.lognormal(180, 1).sample(5_000, 1).round() + 1
    data = np.random.default_rng(1).permutation(np.append(positive, np.zeros(1_000)))
    kept, dropped = pq.fit(data), pq.fit(data, drop_zeros=True)
    assert "1,000 of the times (17%) are zero" in kept.warnings[0] and "drop_zeros" in kept.warnings[0]
    times = np.array([1, 50, 150, 500])
    assert kept.law.cdf(times) == pytest.approx(np.mean(data[:, None] <= times, axis=0), abs=0.02)
    assert dropped.warnings == [] and dropped.law.mean == pytest.approx(positive.mean())
    assert pq.fit(pq.exponential(mean=5).sample(5_000, 1).round()).warnings == []  # these are only rounded


def test_a_poor_fit_warns_and_more_phases_are_advised_only_if_they_help():
    rng = np.random.default_rng(1)
    humps = rng.choice([1, 10], 2_000) * rng.uniform(0.9, 1.1, 2_000)
    assert any("poor" in text and "raise max_phases" in text for text in pq.fit(humps, max_phases=3).warnings)
    for seed in range(4):
        data = pq.lognormal(1, 1.2).sample(120, seed)
        if any("raise max_phases" in text for text in pq.fit(data).warnings):
            assert pq.fit(data, max_phases=18).law.phases > 8


@pytest.mark.parametrize("truth", [pq.exponential(mean=3), pq.erlang(3, 2), pq.hyperexponential([0.3, 0.7], [4, 0.3])])
def test_a_censored_fit_recovers_the_law(truth):
    patience, offered = truth.sample(20_000, 1), pq.exponential(mean=2).sample(20_000, 2)
    waits, served = np.minimum(patience, offered), offered < patience
    times = np.array([0.3, 1, 2, 4])  # the Kaplan-Meier estimate has a standard error below 0.007 at each
    assert pq.fit(waits, censored=served).law.sf(times) == pytest.approx(truth.sf(times), abs=0.02)
    assert pq.fit(waits, censored=served, max_phases=1).law.mean == pytest.approx(waits.sum() / (~served).sum())


def test_patience_from_a_log(run):
    rows = ["AGENT,100", "HANG,20", "HANG,0", "PHANTOM,999", "AGENT,0", "HANG,30"]
    Path("log.csv").write_text("\n".join(["outcome,wait", *rows]))
    words = ["--where", "outcome=AGENT,HANG", "--censored", "outcome=AGENT", "--drop-zeros", "--max-phases", 1]
    assert run("fit", "log.csv", *words, "--out", "fit").status == 0
    model = ["--arrivals", "exponential(rate=1)", "--service", "exponential(mean=75)", "--patience", "fit/law.toml"]
    assert json.loads(run("solve", *model, "--json").out)["measures"]["mean_in_system"]["value"] == pytest.approx(75)
