"""The steady state of a quasi-birth-and-death chain. For a true Markov chain, nothing is ever subtracted.

Going down, each level learns `returning`: where the chain comes back after leaving it upward through each port. Going
up, the flow through one level's ports gives the next level's rewards and flow. Flows are rescaled as they go, so that
they neither overflow nor lose digits. Endless doubling of one level gives the matrix-geometric tail.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phqueue.analytic.algebra.blocks import Level, carried
from phqueue.analytic.algebra.inverse import occupancy
from phqueue.analytic.algebra.runs import Runs, endless_returning
from phqueue.common.checks import Array
from phqueue.common.markov import stationary

NEGLIGIBLE = 1e-14  # an unlimited queue's p(n) is listed until this share of its tail is left,
MOST_LISTED = 100_000  # or for this many levels; the measures always include the whole tail
_VANISHED = -5_000  # a power of 2 that makes any number 0
SHORTEST_RUN = 24  # fewer identical levels are quicker one by one


@dataclass(frozen=True)
class Solved:
    """On one common scale, a row for each level: its rewards, and the flow up through its ports."""

    rewards: Array
    flows: list[Array]


class _Step(NamedTuple):
    """For each unit of flow into a level from below: its rewards, and the flow up out of it."""

    rewards: Array
    onward: Array

    def climb(self, flow: Array) -> tuple[Array, Array]:
        return (flow @ self.rewards)[None], (flow @ self.onward)[None]


class _Leap(NamedTuple):
    """A `_Step` over a whole run."""

    runs: Runs
    power: int
    onward: Array
    returning: Array

    def climb(self, flow: Array) -> tuple[Array, Array]:
        out = flow @ self.onward
        return self.runs.inside(self.power, flow, out @ self.returning, out)


def _staying(level: Level, returning: Array | None) -> Array:
    """The rates within a level, counting each excursion above it as one move."""
    moves = level.local.dense()
    if returning is not None:
        moves += level.up.operator() @ (returning @ level.landing.operator() if level.landing else returning)
    return moves


def _step(level: Level, returning: Array | None) -> tuple[_Step, Array]:
    exits = level.down.row_sums(level.carriers.down)
    times = level.entry.operator() @ occupancy(_staying(level, returning), exits, level.carriers.states)
    return _Step(times @ level.rewards, times @ level.up.operator()), times @ level.down.operator()


def _leaps(level: Level, count: int, returning: Array) -> tuple[list[_Leap], Array]:
    runs, leaps = Runs(level), []
    while 2 ** len(runs.runs) <= count // 2 and runs.can_double():
        runs.double()
    while count:
        power = min(count.bit_length(), len(runs.runs)) - 1
        onward, below = runs.runs[power].under(returning)
        leaps.append(_Leap(runs, power, onward, returning))
        returning, count = below, count - 2**power
    return leaps, returning


def _balanced(moves: Array, carriers: Array | None) -> Array:
    """The stationary law. With both signs, one balance equation gives way to the sum of the probabilities."""
    if carriers is None:
        return stationary(moves)
    first = int(carriers.argmax())
    moves[:, first] = carriers
    return np.linalg.solve(moves.T, np.eye(1, len(moves), first)[0])


def solve_levels(
    level_at: Callable[[int], Level], top: int, *, alike: range = range(0), returning: Array | None = None
) -> Solved:
    """Levels 0 to `top`, of which those in `alike` are identical. `returning` stands for any levels above."""
    steps: list[_Step | _Leap] = []
    n = top
    while n > 0:
        if n in alike and n - alike.start >= SHORTEST_RUN and returning is not None:
            leaps, returning = _leaps(level_at(n), n - alike.start + 1, returning)
            steps += leaps
            n = alike.start - 1
        else:
            step, returning = _step(level_at(n), returning)
            steps.append(step)
            n -= 1
    bottom = level_at(0)
    law = _balanced(_staying(bottom, returning), bottom.carriers.states)
    parts = [((law @ bottom.rewards)[None], (law @ bottom.up.operator())[None], 0)]
    while steps:
        _, flows, power = parts[-1]
        shift = math.frexp(np.abs(flows[-1]).sum())[1]
        parts.append((*steps.pop().climb(np.ldexp(flows[-1], -shift)), power + shift))
    largest = max(power + math.frexp(np.abs(rewards).max())[1] for rewards, _, power in parts if rewards.any())
    all_rewards = np.concatenate([np.ldexp(rewards, max(power - largest, _VANISHED)) for rewards, _, power in parts])
    sign = np.sign(all_rewards.sum())  # a projection can put a tiny negative probability at level 0, where we began
    all_flows = [flow for _, flows, power in parts for flow in sign * np.ldexp(flows, max(power - largest, _VANISHED))]
    return Solved(sign * all_rewards, all_flows)


class Endless:
    """One level repeated without end. The flow through successive ports is flow · ratio^j."""

    def __init__(self, level: Level):
        runs = Runs(level)
        single, self.carriers = runs.runs[0], level.carriers.up
        self.ratio, self.returning = single.under(endless_returning(single))
        self.rewards = runs.entry_rewards + self.ratio @ (self.returning @ runs.rewards)

    def sums(self, flow: Array) -> tuple[Array, Array, Array]:
        """The total flow through all ports, the total rewards, and the rewards weighted by height (1, 2, ...)."""
        from scipy.linalg import lu_factor, lu_solve

        factors = lu_factor(np.eye(len(flow)) - self.ratio.T)
        flows = lu_solve(factors, flow)
        return flows, flows @ self.rewards, lu_solve(factors, flows) @ self.rewards

    def flows(self, flow: Array, all_flows: Array, most: int = MOST_LISTED) -> Array:
        """The first flows, until a negligible part of their sum, `all_flows`, is left."""
        listed, total = flow[None], carried(all_flows, self.carriers)
        power: Array | None = self.ratio
        while len(listed) < most and listed[-1].any():
            if abs(total - carried(listed, self.carriers).sum()) <= 100 * NEGLIGIBLE * abs(total):
                break
            if len(flow) > 200 and len(listed) < 4 * len(flow):  # too few to be worth squaring the ratio
                more = [listed[-1]]
                for _ in listed:
                    more.append(more[-1] @ self.ratio)
                listed, power = np.vstack([listed, *more[1:]]), None
            else:
                power = np.linalg.matrix_power(self.ratio, len(listed)) if power is None else power
                listed, power = np.vstack([listed, listed @ power]), power @ power
        return listed[:most]
