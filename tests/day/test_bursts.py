import numpy as np
import pytest
from support import H2, M, simulated

import phqueue as pq

BURSTY = {"d0": [[-5.02, 0.02], [0.01, -0.51]], "d1": [[5, 0], [0, 0.5]]}


def bursty_instants(rng, spells=300):
    """Poisson at the rates of BURSTY, in spells of its lengths."""
    lengths = rng.exponential(np.tile([50, 100], spells))
    counts = rng.poisson(lengths * np.tile([5, 0.5], spells))
    return np.sort(np.repeat(lengths.cumsum(), counts) - np.repeat(lengths, counts) * rng.random(counts.sum()))


def peaked_days(rng):
    return np.sort(np.concatenate([86_400 * day + rng.triangular(28_800, 43_200, 64_800, 2_000) for day in range(5)]))


def warns_of_order(result):
    return any("order of the arrivals matters" in text for text in result.warnings)


@pytest.mark.parametrize(("instants", "mean"), [(bursty_instants, 1), (peaked_days, 180)])
def test_every_command_warns_where_order_matters(instants, mean):
    arrivals = pq.trace(instants(np.random.default_rng(1)), timestamps=True)
    queue = pq.Queue(arrivals=arrivals, service=pq.exponential(mean=mean), servers=25)
    results = pq.solve(queue, "erlang"), pq.simulate(queue, customers=1_000), pq.fit(arrivals, "moments")
    assert all(map(warns_of_order, results))


@pytest.mark.parametrize("seed", range(10))
def test_independent_gaps_draw_no_warning(seed):
    gaps = [M, H2, pq.lognormal(1, 3), pq.erlang(5, 1)][seed % 4].sample(300 * 3 ** (seed % 5), seed)
    assert not warns_of_order(pq.solve(pq.Queue(arrivals=pq.trace(gaps), service=M, servers=8), "erlang"))


def test_a_replay_pairs_each_arrival_with_its_own_row(tmp_path):
    (tmp_path / "log.csv").write_text("at,seconds\n3,1\n0,5\n4,2\n20,9\n")
    arrivals = pq.trace(tmp_path / "log.csv", "at", timestamps=True, sort=True)
    queue = pq.Queue(arrivals=arrivals, service=pq.trace(tmp_path / "log.csv", "seconds"))
    result = pq.simulate(queue, engine="replay", served_within=1)  # the waits are 0, 2, 2 and 0
    assert (result.mean_wait, result.mean_wait.low, result.served_within_1) == (1, 1, 0.5)
    assert "no width" in result.warnings[0]
    assert pq.simulate(queue.replace(capacity=2), engine="replay").loss_probability == 0.25


def test_size_replays_a_trace_whose_order_matters_and_a_fitted_process_agrees():
    instants = bursty_instants(np.random.default_rng(1))
    arrivals, goal = pq.trace(instants, timestamps=True), {"service_level": 0.95, "within": 1}
    truth = pq.size({"arrivals": pq.markovian_arrivals(**BURSTY), "service": M}, **goal).servers
    found = pq.size({"arrivals": arrivals, "service": M}, **goal, seed=1)
    assert found.servers == truth and found.neighbours[2].method == "replay"
    queue = pq.Queue(arrivals=pq.fit(arrivals, "map", max_phases=3).law, service=M, servers=6)
    replayed = simulated(queue.replace(arrivals=arrivals), engine="replay")
    assert pq.solve(queue).mean_wait == pytest.approx(replayed.mean_wait, rel=0.15)


def test_a_table_of_counts_is_not_taken_for_arrivals(tmp_path):
    rows = "".join(f"2024-01-01 09:{minute:02}:00,{100 + minute}\n" for minute in range(0, 60, 5))
    (tmp_path / "counts.csv").write_text("start,calls\n" + rows)
    with pytest.raises(pq.InputError, match=r"table of counts.*staff --counts calls"):
        pq.trace(tmp_path / "counts.csv", timestamps=True)
