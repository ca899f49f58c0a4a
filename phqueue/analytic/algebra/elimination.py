"""The steady state of a quasi-birth-and-death chain, from sums and products of non-negative numbers only.

Going down, each level learns `returning`: where the chain comes back after leaving it upward through each port. Going
up, the flow through one level's ports gives the next level's rewards and flow. Flows are rescaled as they go, so that
they neither overflow nor lose digits.

A run of identical levels is crossed by doubling (as in the logarithmic reduction of Latouche and Ramaswami, J. Appl.
Prob. 30, 1993), so its cost grows with the logarithm of its length. Endless doubling gives the matrix-geometric tail.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phqueue.analytic.algebra.blocks import Level
from phqueue.analytic.algebra.inverse import occupancy
from phqueue.common.checks import Array
from phqueue.common.errors import ConvergenceError
from phqueue.common.markov import stationary

NEGLIGIBLE = 1e-14  # an unlimited queue's p(n) is listed until this share of its tail is left,
MOST_LISTED = 100_000  # or for this many levels; the measures always include the whole tail
_LEAST_CROSSING = 1e-60  # a run is not doubled further once it is this hard to cross
SHORTEST_RUN = 24  # fewer identical levels are quicker one by one
_ACCURACY = 1e-13  # of the law with which the chain returns from an endless run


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


class _Run(NamedTuple):
    """Where the chain leaves a run of levels: entering from below (`back`, `through`) or above (`bounce`, `fall`)."""

    back: Array
    through: Array
    bounce: Array
    fall: Array

    def under(self, returning: Array) -> tuple[Array, Array]:
        """Given `returning` at the top: the flow out of the top for each unit in, and `returning` at the bottom."""
        returned_fall = returning @ self.fall
        onward = self.through @ occupancy(returning @ self.bounce, returned_fall.sum(axis=1))
        return onward, self.back + onward @ returned_fall


class _Runs:
    """Runs of 1, 2, 4, ... copies of one level."""

    def __init__(self, level: Level):
        times = occupancy(level.local.dense(), level.up.row_sums() + level.down.row_sums())
        below, above = level.entry.operator() @ times, level.landing.operator() @ times if level.landing else times
        up, down = level.up.operator(), level.down.operator()
        self.entry_rewards, self.rewards = below @ level.rewards, above @ level.rewards
        self.runs = [_Run(*map(np.ascontiguousarray, (below @ down, below @ up, above @ up, above @ down)))]
        self.middles: list[tuple[Array, Array]] = []

    def double(self) -> None:
        run = self.runs[-1]
        returned_fall = run.back @ run.fall
        visits = occupancy(run.back @ run.bounce, run.through.sum(axis=1) + returned_fall.sum(axis=1))
        rising, falling = run.through @ visits, run.fall @ run.bounce @ visits  # flows up through the middle
        back, through = run.back + rising @ returned_fall, rising @ run.through
        bounce, fall = run.bounce + falling @ run.through, run.fall @ run.fall + falling @ returned_fall
        for first, second in ((back, through), (bounce, fall)):
            total = (first.sum(axis=1) + second.sum(axis=1))[:, None]
            for part in (first, second):
                part *= 1 / total
                if part.min() < 1e-280:  # subnormal numbers are slow
                    part[part < 1e-280] = 0
        self.middles.append((rising, falling))
        self.runs.append(_Run(back, through, bounce, fall))

    def can_double(self) -> bool:
        run = self.runs[-1]
        return min(run.through.sum(axis=1).max(), run.fall.sum(axis=1).max()) > _LEAST_CROSSING

    def inside(self, power: int, from_below: Array, from_above: Array, out_above: Array) -> tuple[Array, Array]:
        """The rewards and flows of all 2 ** power levels, by finding the flows at the middle of ever shorter runs."""
        rising, falling = from_below[None], from_above[None]
        for half, (by_rising, by_falling) in zip(self.runs[:power][::-1], self.middles[:power][::-1], strict=True):
            up = rising @ by_rising + falling @ by_falling
            down = up @ half.back + falling @ half.fall
            rising = np.stack([rising, up], axis=1).reshape(-1, rising.shape[1])
            falling = np.stack([down, falling], axis=1).reshape(-1, falling.shape[1])
        return rising @ self.entry_rewards + falling @ self.rewards, np.vstack([rising[1:], out_above])


class _Leap(NamedTuple):
    """A `_Step` over a whole run."""

    runs: _Runs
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
    times = level.entry.operator() @ occupancy(_staying(level, returning), level.down.row_sums())
    return _Step(times @ level.rewards, times @ level.up.operator()), times @ level.down.operator()


def _leaps(level: Level, count: int, returning: Array) -> tuple[list[_Leap], Array]:
    runs, leaps = _Runs(level), []
    while 2 ** len(runs.runs) <= count // 2 and runs.can_double():
        runs.double()
    while count:
        power = min(count.bit_length(), len(runs.runs)) - 1
        onward, below = runs.runs[power].under(returning)
        leaps.append(_Leap(runs, power, onward, returning))
        returning, count = below, count - 2**power
    return leaps, returning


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
    law = stationary(_staying(bottom, returning))
    parts = [((law @ bottom.rewards)[None], (law @ bottom.up.operator())[None], 0)]
    while steps:
        _, flows, power = parts[-1]
        shift = math.frexp(flows[-1].sum())[1]
        parts.append((*steps.pop().climb(np.ldexp(flows[-1], -shift)), power + shift))
    largest = max(power + math.frexp(rewards.max())[1] for rewards, _, power in parts if rewards.any())
    return Solved(
        np.concatenate([np.ldexp(rewards, max(power - largest, -5000)) for rewards, _, power in parts]),
        [flow for _, flows, power in parts for flow in np.ldexp(flows, max(power - largest, -5000))],
    )


class Endless:
    """One level repeated without end. The flow through successive ports is flow · ratio^j."""

    def __init__(self, level: Level):
        runs = _Runs(level)
        single = runs.runs[0]
        self.ratio, self.returning = single.under(_endless_returning(runs))
        self.rewards = runs.entry_rewards + self.ratio @ (self.returning @ runs.rewards)

    def sums(self, flow: Array) -> tuple[Array, Array, Array]:
        """The total flow through all ports, the total rewards, and the rewards weighted by height (1, 2, ...)."""
        from scipy.linalg import lu_factor, lu_solve

        factors = lu_factor(np.eye(len(flow)) - self.ratio.T)
        flows = lu_solve(factors, flow)
        return flows, flows @ self.rewards, lu_solve(factors, flows) @ self.rewards

    def flows(self, flow: Array, total: float, most: int = MOST_LISTED) -> Array:
        """The first flows, until a negligible part of their `total` is left."""
        listed = flow[None]
        power: Array | None = self.ratio
        while len(listed) < most and total - listed.sum() > 100 * NEGLIGIBLE * total and listed[-1].any():
            if len(flow) > 200 and len(listed) < 4 * len(flow):  # too few to be worth squaring the ratio
                more = [listed[-1]]
                for _ in listed:
                    more.append(more[-1] @ self.ratio)
                listed, power = np.vstack([listed, *more[1:]]), None
            else:
                power = np.linalg.matrix_power(self.ratio, len(listed)) if power is None else power
                listed, power = np.vstack([listed, listed @ power]), power @ power
        return listed[:most]


def _endless_returning(runs: _Runs) -> Array:
    """Double a run until it no longer matters what lies above it.

    The chain that gets through a run must fall back, and by then has nearly forgotten its state: all rows of `fall`
    tend to one law. Closing the run with that law ends the doubling early, and no later at load 0.999 than at 0.9.
    """
    k, m = runs.runs[0].back.shape
    stacks_per_doubling = (m**3 + 4 * m * m * k + 4 * m * k * k) / (m * m * k + 2 * m * k * k + 2 * k**3)
    for _ in range(80):
        run = runs.runs[-1]
        escaping, falls = run.through.sum(axis=1), run.fall / run.fall.sum(axis=1)[:, None]
        common = falls.mean(axis=0)
        error = escaping.max() * np.abs(falls - common).sum(axis=1).max()
        # Stacking the run once more multiplies the error by this bound at most, and is cheaper than doubling it.
        if error < _ACCURACY ** (1 / (2 * stacks_per_doubling + 2)):
            returning = run.back + np.outer(escaping, common)
            for _ in range(math.ceil(math.log(_ACCURACY, max(error, _ACCURACY))) - 1):
                before, returning = returning, run.under(returning)[1]
                if np.abs(returning - before).sum(axis=1).max() * error < _ACCURACY:
                    break
            return returning
        runs.double()
        del runs.runs[:-1], runs.middles[:]
    raise ConvergenceError("exact: the matrix-geometric tail did not settle; the load is too close to 1")
