import numpy as np
import pytest
from support import M, assert_covers, assert_same, random_law, random_map, simulated

import phqueue as pq

# The model of Dudin, Osipov, Dudin and Schelén (BWWQT 2013). The answers are those of an independent chain.
CALM = pq.markovian_arrivals([[-1, 0.2], [0.1, -0.5]], [[0.4, 0.1], [0, 0.3]], [[0.2, 0], [0.1, 0]], [[0, 0.1], [0, 0]])
BUSY = pq.markovian_arrivals(
    [[-3, 0.5], [0.2, -1.5]], [[1, 0], [0.1, 0.5]], [[0.5, 0.5], [0, 0.4]], [[0.5, 0], [0, 0.3]]
)
STATES = [
    {"arrivals": CALM, "service": pq.phase_type([1, 0], [[-2, 2], [0, -2]])},
    {"arrivals": BUSY, "service": pq.phase_type([0.6, 0.4], [[-3, 1], [0.5, -1]])},
]
ANSWERS = {  # the loss, the share of arrivals served at once, the mean number, the mean sojourn, and p(0)
    "partial": (0.1694964842, 0.4289442274, 1.342292883, 1.404045803, 0.4185742187),
    "whole": (0.1902738142, 0.4413817746, 1.256929533, 1.34849149, 0.4274524497),
}


@pytest.mark.parametrize("admission", ANSWERS)
def test_batch_markovian_arrivals_in_a_random_environment(admission):
    environment = pq.Environment([[-0.1, 0.1], [0.4, -0.4]], STATES)
    queue = pq.Queue(servers=2, waiting_room=3, environment=environment, batch_admission=admission)
    result = pq.solve(pq.Queue.from_dict(queue.to_dict()))
    at_once = (1 - result.wait_probability) * (1 - result.loss_probability)
    found = result.loss_probability, at_once, result.mean_in_system, result.mean_sojourn, result.p[0]
    assert found == pytest.approx(ANSWERS[admission], rel=1e-9) and queue.arrival_rate == pytest.approx(1.151130435)
    assert_covers(simulated(queue), result)
    assert_covers(simulated(queue, customers=20_000, engine="simpy"), result)


def test_poisson_batches_have_the_closed_form():
    queue = pq.Queue(arrivals=pq.exponential(0.7), batch=[0.2, 0.3, 0.1, 0.2, 0.2], service=pq.exponential(2.9))
    result, mean, square = pq.solve(queue), 2.9, 10.5
    assert result.exact and queue.load == pytest.approx(0.7)
    assert result.mean_in_system == pytest.approx(0.7 / 0.3 * (square + mean) / (2 * mean), rel=1e-9)


@pytest.mark.parametrize("engine", ["fast", "simpy"])
def test_a_regular_batch_of_three_waits_0_3_and_6(engine):
    queue = pq.Queue(arrivals=pq.deterministic(18.5), batch=[0, 0, 1], service=pq.deterministic(3))
    result = pq.simulate(queue, customers=3_000, engine=engine, wait_over=4, seed=1)
    assert [result.mean_wait, result.wait_over_4] == pytest.approx([3, 1 / 3], rel=2e-3)


@pytest.mark.parametrize("seed", range(8))
def test_both_engines_cover_exact_on_random_batches(seed):
    rng, waits = np.random.default_rng(seed), {"wait_over": 0.5, "sojourn_quantiles": 0.8}
    queue = pq.Queue(
        arrivals=random_map(rng) if seed % 2 else random_law(rng),
        service=random_law(rng),
        servers=1 + seed % 3,
        waiting_room=None if seed % 4 == 0 else 4,
        batch=rng.dirichlet(np.ones(4)),
        batch_admission="whole" if seed > 4 else "partial",
        patience=M if seed in (2, 5) else None,
        load=0.7,
    )
    exact = pq.solve(queue, **waits)
    assert_covers(simulated(queue, seed, **waits), exact)
    assert_covers(simulated(queue, seed, 10_000, engine="simpy", **waits), exact)


def test_a_switched_service_that_is_only_faster_is_a_speed():
    law, generator = pq.erlang(2, 1), [[-1, 1], [2, -2]]
    by_law, by_speed = (
        pq.Queue(arrivals=M, service=law, servers=2, load=0.8, environment=pq.Environment(generator, [{}, state]))
        for state in ({"service": law.scaled(0.5)}, {"service_speed": 2})
    )
    assert_same(pq.solve(by_law), pq.solve(by_speed), rel=1e-8)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"batch": [0.5, 0.4]}, "batch must sum to 1"),
        ({"batch": [0, 0, 1]}, "load is 1.5"),
        ({"batch": [0.5, 0.5], "balking": 0.1}, "cannot go with"),
        ({"batch": [0.5, 0.5], "arrivals": CALM}, "keep one"),
        ({"batch": [0, 0, 1], "capacity": 2, "batch_admission": "whole"}, "nobody is ever admitted"),
        ({"batch_admission": "all"}, "unknown batch_admission"),
    ],
)
def test_a_wrong_batch_is_named(fields, message):
    with pytest.raises(pq.InputError, match=message):
        pq.Queue(**{"arrivals": pq.exponential(0.5), "service": M} | fields)


@pytest.mark.parametrize("engine", ["fast", "simpy"])
def test_batches_at_infinite_servers_obey_littles_law(engine):
    queue = pq.Queue(arrivals=pq.exponential(0.3), service=pq.exponential(1), servers="infinite", batch=[0, 0, 1])
    result = pq.simulate(queue, customers=50_000, seed=1, confidence=0.999, engine=engine)
    assert result.mean_in_system.low < 0.9 < result.mean_in_system.high and not result.warnings
    assert pq.solve(queue).mean_in_system == pytest.approx(0.9)


def test_infinite_servers_take_a_projection_by_name():
    queue = pq.Queue(arrivals=pq.erlang(2, 0.5), service=pq.lognormal(1, 1.5), servers="infinite")
    result = pq.solve(queue, "projection", degree=2)
    assert result.mean_in_system == pytest.approx(2, rel=1e-3) and not result.exact
    rows = pq.compare(queue, measures="mean_in_system", customers=100_000, seed=1, confidence=0.999).rows
    assert {row.verdict for row in rows} == {"agrees"}
