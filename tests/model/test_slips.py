"""What people mistype, and what they may fairly expect to work."""

import json

import numpy as np
import pytest
from scipy import stats
from support import H2, M, assert_covers, simulated

import phqueue as pq


@pytest.mark.parametrize("command", [["solve"], ["simulate", "--customers", 10_000]])
def test_the_queue_heads_its_result_and_an_absurd_load_warns(run, command):
    model = ["--service", "exponential(mean=231)", "--capacity", 5]
    absurd = run(*command, *model, "--arrivals", "exponential(rate=1)")
    assert absurd.out.startswith("M/M/1/5 at load 231\n") and "no rate was given for a mean" in absurd.err
    assert "for a mean" not in run(*command, *model, "--arrivals", "exponential(mean=200)").err


def test_m_g_infinity_is_poisson(run):
    law = ["--arrivals", "exponential(rate=4)", "--service", "lognormal(mean=2, cv=3)", "--servers", "infinite"]
    result = pq.Result.from_dict(json.loads(run("solve", *law, "--sojourn-over", 3, "--json").out))
    assert result.exact and result.model == "M/G/∞ at offered load 8" and result.mean_wait == 0
    assert result.p[:30] == pytest.approx(stats.poisson(8).pmf(np.arange(30)))
    assert result.sojourn_over_3 == pytest.approx(pq.lognormal(2, 3).sf(3))


@pytest.mark.parametrize("engine", ["fast", "simpy"])
def test_g_m_infinity_has_takacs_variance(engine):
    queue = pq.Queue(arrivals=H2, service=pq.exponential(mean=5), servers="infinite")
    result, transform = pq.solve(queue), H2.start @ np.linalg.solve(0.2 * np.eye(2) - H2.generator, H2.exit_rates)
    assert result.p @ (np.arange(len(result.p)) - 5) ** 2 == pytest.approx(5 * (1 / (1 - transform) - 5))
    run = simulated(queue, customers=30_000 if engine == "fast" else 8_000, engine=engine)
    assert_covers(run, result)
    assert run.warnings == [] and pq.Queue.from_dict(queue.to_dict()) == queue


def test_infinite_servers_with_other_fields():
    assert pq.Queue(arrivals=M, service=M, servers="infinite", capacity=3).servers == 3
    queue = pq.Queue(arrivals=M, service=M, servers=float("inf"))
    assert pq.solve(queue.replace(arrivals=pq.exponential(7))).mean_in_system == pytest.approx(7)
    assert {row.verdict for row in pq.compare(queue, measures="mean_in_system", seed=1).rows} == {"agrees"}
    with pytest.raises(pq.InputError, match="load"):
        queue.replace(load=0.5)


def test_probabilities_printed_to_five_decimals_are_rescaled_with_a_warning():
    law = pq.phase_type([0.33334, 0.33334, 0.33333], -np.eye(3))
    result = pq.solve(pq.Queue(arrivals=law, service=M, load=0.5))
    assert result.mean_wait == pytest.approx(1) and "arrivals: the sum of start is 1.00001" in result.warnings[0]
    with pytest.raises(pq.InputError, match="must sum to 1"):
        pq.phase_type([0.5, 0.499], -np.eye(2))


def test_a_law_pasted_from_a_word_processor():
    queue = pq.Queue.from_dict({"arrivals": "exponential(rate=1e−1)", "service": "erlang(phases=2,\u00a0mean=1)"})
    assert (queue.load, queue.service.phases) == (pytest.approx(0.1), 2)


def test_a_wrong_argument_blames_the_function_that_was_called():
    queue = pq.Queue(arrivals=M, service=M, load=0.5)
    with pytest.raises((TypeError, pq.InputError), match="compare"):
        pq.compare(queue, out="figures")
    assert pq.solve(queue, wait_over=1 / 3)[f"wait_over_{1 / 3}"] == pytest.approx(0.5 * np.exp(-1 / 6))
