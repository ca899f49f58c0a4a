"""The waiting-time distribution under first come, first served."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from phqueue.analytic.algebra.blocks import Block
from phqueue.analytic.chains.queue_chain import Chain
from phqueue.analytic.steady import Steady
from phqueue.common.checks import Array
from phqueue.common.compiled import Kernel
from phqueue.common.errors import UnsupportedError
from phqueue.laws.processes import at_level
from phqueue.model.queue.description import Queue
from phqueue.model.waits import Waits

_MOST_WORK = 6e10  # multiplications, about a minute


def wait_refusal(queue: Queue) -> str | None:
    if queue.structure.service_settles > queue.servers and queue.structure.top != queue.servers:
        return "service depends on the number waiting, so a wait depends on later arrivals too"
    return None


def wait_measures(
    queue: Queue, steady: Steady, still_waiting: Callable[[float], float], waits: Waits
) -> dict[str, float]:
    """`still_waiting(t)` is the rate of customers who wait longer than t, on the scale of `steady`."""
    from scipy.optimize import brentq

    sums = steady.totals(queue)
    delayed = sums["delayed"] / sums["admitted"]

    def tail(time: float) -> float:
        return min(still_waiting(time) / sums["admitted"], delayed) if delayed and time else delayed

    def quantile(level: float) -> float:
        if delayed <= 1 - level:
            return 0.0
        unit, high = sums["wait_area"] / sums["delayed"], 1.0
        while tail(high * unit) > 1 - level:
            high *= 1.5
        return unit * brentq(lambda x: tail(x * unit) - (1 - level), 0, high, xtol=1e-15, rtol=1e-12)

    over = {name: tail(time) for name, time in waits.over.items()}
    return over | {name: quantile(level) for name, level in waits.quantiles.items()}


class WaitingLine:
    """A tagged customer's place in line, and the servers and environment ahead, as a Markov chain.

    `flows[j]` is the rate at which customers join behind j others, by port. An unlimited queue also gives the ratio of
    successive flows and their sum.
    """

    def __init__(self, chain: Chain, flows: list[Array], geometric: tuple[Array, Array] | None = None):
        self._chain, self._flows, self._geometric = chain, flows, geometric
        self._remaining: list[float] = []
        self._ends: Array | None = None

    @cached_property
    def _parts(self) -> tuple[Block, Block, Array]:
        """Moves that keep the place, completions, and the rate of abandoning, over (environment, service phases)."""
        chain, queue = self._chain, self._chain.queue
        c, regimes = queue.servers, len(queue.structure.regimes)
        law, size = chain.service(c), chain.servers.size(c)
        speeds = Block.diagonal(chain.speeds.reshape(regimes, -1)[:, 0] * at_level(queue.service_speed, c))
        switches = queue.structure.switching.generator
        switching = Block.of(switches - np.diag(np.diag(switches))).kron(Block.identity(size))
        moves = Block.joined([switching, speeds.kron(chain.servers.moving(c, law.moves))])
        patience = chain.patience.reshape(regimes, -1)[:, 0].repeat(size)
        return moves, speeds.kron(chain.servers.restarting(c, law, law)), patience

    def tail(self, time: float) -> float:
        queue = self._chain.queue
        if self._geometric and not queue.structure.features and queue.structure.settles == queue.servers:
            return self._matrix_exponential(time, *self._geometric)
        return self._uniformized(time)

    def _matrix_exponential(self, time: float, ratio: Array, all_flows: Array) -> float:
        """With renewal arrivals, the age of the first in line has density flow · exp((S + R D) t) (Sengupta, 1989).

        S holds the servers' moves without a completion, D those with one, and R is the ratio of successive flows.
        """
        from scipy.linalg import expm
        from scipy.sparse.linalg import expm_multiply

        moves, completions, _ = self._parts
        exponent = moves.dense() - np.diag(moves.row_sums() + completions.row_sums()) + ratio @ completions.operator()
        if self._ends is None:
            self._ends = np.linalg.solve(-exponent, completions.row_sums())
        steps = -exponent.diagonal().min() * time
        if steps > 1e15:
            return 0.0
        ahead = (
            expm_multiply(exponent * time, self._ends) if steps < len(ratio) / 2 else expm(exponent * time) @ self._ends
        )
        return max(float(self._flows[0] @ ahead), 0.0)

    def _uniformized(self, time: float) -> float:
        """Look at the chain at the ticks of a fast Poisson clock, and weigh what remains after each tick."""
        from scipy.special import gammaln

        moves, completions, patience = self._parts
        leaving = moves.row_sums() + completions.row_sums()
        if not self._remaining:
            self._begin()
        clock = float((leaving + len(self._line) * patience).max())
        mean, remaining = clock * time, self._remaining
        work = len(self._line) * (len(moves.values) + len(completions.values) + 3 * len(patience))
        while len(remaining) < mean + 12 * math.sqrt(mean) + 40 and remaining[-1] > 1e-290 * remaining[0]:
            if len(remaining) * work > _MOST_WORK / 20 and mean * work > _MOST_WORK:
                raise UnsupportedError(
                    "the waiting-time distribution is too costly for this queue; simulate it instead"
                )
            out = np.empty(max(16, min(len(remaining), int(2e8 / work))))
            _tick.sized(work * len(out))(self._line, *moves[:3], *completions[:3], leaving, patience, clock, out)
            remaining += out.tolist()
        ticks = np.arange(len(remaining))
        return float(np.exp(ticks * math.log(mean) - mean - gammaln(ticks + 1)) @ remaining)

    def _begin(self) -> None:
        flows, queue = np.array(self._flows), self._chain.queue
        if self._geometric:
            whole = flows[: queue.structure.settles - queue.servers].sum() + self._geometric[1].sum()
            if flows.sum() < (1 - 1e-9) * whole:
                raise UnsupportedError("the line is too long for its waiting-time distribution; simulate it instead")
        by_regime = flows.reshape(len(flows), len(queue.structure.regimes), -1, self._chain.servers.size(queue.servers))
        self._line = np.ascontiguousarray(by_regime.sum(axis=2).reshape(len(flows), -1))
        self._remaining.append(self._line.sum())


@Kernel
def _tick(
    line: Array,
    move_from: Array,
    move_to: Array,
    move_rate: Array,
    end_from: Array,
    end_to: Array,
    end_rate: Array,
    leaving: Array,
    patience: Array,
    clock: float,
    out: Array,
) -> None:
    """line[j] is the weight of having j ahead. Advance it one tick for each entry of `out`, which gets its sum."""
    places, states = line.shape
    change = np.empty(states)
    for tick in range(len(out)):
        total = 0.0
        for j in range(places):
            for i in range(states):
                change[i] = max(clock - leaving[i] - (j + 1) * patience[i], 0.0) * line[j, i]
            for e in range(len(move_rate)):
                change[move_to[e]] += move_rate[e] * line[j, move_from[e]]
            if j + 1 < places:
                for e in range(len(end_rate)):
                    change[end_to[e]] += end_rate[e] * line[j + 1, end_from[e]]
                for i in range(states):
                    change[i] += (j + 1) * patience[i] * line[j + 1, i]
            for i in range(states):
                line[j, i] = change[i] / clock if change[i] > 1e-300 * clock else 0.0
                total += line[j, i]
        out[tick] = total
