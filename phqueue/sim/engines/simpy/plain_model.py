"""A Ph/Ph/c/N queue in plain SimPy, to read and to copy.

from functools import partial
story = partial(queue_story, arrivals=pq.exponential(rate=1.5), service=pq.erlang(2, mean=1), servers=2)
pq.simulate(pq.SimPyModel(story))
"""

import random
from bisect import bisect
from itertools import accumulate
from typing import Any

import simpy
from simpy.events import ProcessGenerator


def queue_story(
    env: simpy.Environment, rng: Any, tally: Any, arrivals: Any, service: Any, servers: int, capacity: int | None = None
) -> None:
    desk = simpy.Resource(env, servers)
    dice = random.Random(int(rng.integers(2**62)))  # seeded by rng, and quicker for one number at a time
    present = 0  # in service or in line
    in_phase = [0] * service.phases  # how many servers are in each phase of service

    # From each phase: running sums of the rates to each other phase, and last to the end of service.
    first_step = list(accumulate(service.start.tolist()))
    rates_out = zip(service.generator.clip(0).tolist(), service.exit_rates.tolist(), strict=True)
    steps = [list(accumulate([*moves, ending])) for moves, ending in rates_out]

    def pick(sums: list[float]) -> int:
        return bisect(sums, dice.random() * sums[-1])

    def count(change: int) -> None:
        nonlocal present
        present += change
        tally.level("mean_in_system", present)

    def customer() -> ProcessGenerator:
        arrived = env.now
        count(+1)
        with desk.request() as turn:
            yield turn
            tally.observe("mean_wait", env.now - arrived)
            phase = pick(first_step)
            while phase < len(in_phase):
                in_phase[phase] += 1
                yield env.timeout(dice.expovariate(steps[phase][-1]))
                in_phase[phase] -= 1
                phase = pick(steps[phase])
        count(-1)
        tally.observe("mean_sojourn", env.now - arrived)

    def source() -> ProcessGenerator:
        while True:
            for gap in arrivals.sample(1000, rng).tolist():
                yield env.timeout(gap)
                # Phases are memoryless, so at an arrival these counts are all that the future depends on.
                # Naming them lets the run regenerate even if the queue never empties.
                tally.regenerate((present, *in_phase))
                tally.observe("loss_probability", present == capacity)
                if present != capacity:
                    env.process(customer())

    env.process(source())
