"""The Markov chain of a queue, level by level.

A state at level n is (environment, arrival phase, number of servers in each service phase). Moves up pass through
*ports*, which hold only what an arrival does not forget: with renewal arrivals, the old arrival phase is not in them.
Moves down from a level with a line pass through ports too, which do not hold the phase of the service that then starts.
"""

from functools import cache

import numpy as np

from phqueue.analytic.algebra.blocks import Block, Level
from phqueue.analytic.algebra.spreads import Spreads
from phqueue.common.checks import Array
from phqueue.laws.phase_type import PhaseType
from phqueue.laws.processes import at_level, levels_of, phases_of
from phqueue.model.queue.description import Queue
from phqueue.model.queue.structure import Feature

REWARDS = ("time", "found", "balked", "completions", "abandoned")


def port_phases(queue: Queue) -> int:
    """How many (environment, arrival phase) states a port tells apart."""
    return len(queue.structure.regimes) * (
        phases_of(queue.structure.regimes[0].arrivals) if Feature.MAP_ARRIVALS in queue.structure.features else 1
    )


class Chain:
    """The levels of a queue whose laws are all phase-type. Nobody joins at level `top`, if there is one."""

    def __init__(self, queue: Queue, top: int | None):
        self.queue, self.top = queue, top
        self.servers = Spreads(phases_of(queue.service), min(queue.servers, top or queue.servers))
        self._regimes, self._phases = queue.structure.regimes, phases_of(queue.structure.regimes[0].arrivals)
        self._renewal = Feature.MAP_ARRIVALS not in queue.structure.features
        self.speeds = np.repeat([regime.service_speed for regime in self._regimes], self._phases)
        self.patience = np.repeat(
            [regime.patience.rate if regime.patience else 0 for regime in self._regimes], self._phases
        )
        self._switches = np.kron(queue.structure.switching.generator, np.eye(self._phases))
        self._source = cache(self._source_at)

    def _source_at(self, n: int) -> tuple[Array, Array, Array, Array]:
        """Moves without an arrival, moves with one, and the latter as (rates into a port) × (phase after the port)."""
        silent, arriving = self.queue.structure.source(n)
        speed = at_level(self.queue.arrival_speed, n)
        silent, arriving = speed * (silent - self._switches) + self._switches, speed * arriving
        laws = [at_level(levels_of(regime.arrivals), n) for regime in self._regimes]
        if self._renewal:
            regime_of = np.eye(len(laws)).repeat(self._phases, axis=0)
            fresh = regime_of.T * np.concatenate([law.start for law in laws])
            return silent, arriving, regime_of * arriving.sum(axis=1)[:, None], fresh
        return silent, arriving, arriving, np.eye(len(arriving))

    def _afresh(self, n: int) -> Array:
        """A renewal source draws a new phase for level n; a Markovian arrival process keeps its own."""
        matrix = np.eye(len(self.speeds))
        for index, regime in enumerate(self._regimes):
            law, here = at_level(levels_of(regime.arrivals), n), slice(index * self._phases, (index + 1) * self._phases)
            if isinstance(law, PhaseType):
                matrix[here, here] = law.start
        return matrix

    def service(self, n: int) -> PhaseType:
        return at_level(levels_of(self.queue.service), n)

    def joining(self, n: int) -> Block:
        """What the servers do when a customer enters and makes n."""
        c = self.queue.servers
        return self.servers.starting(n - 1, self.service(n).start) if n <= c else Block.identity(self.servers.size(c))

    def after_port(self, n: int) -> Block:
        """From the ports of level n back into level n: an arrival who did not enter."""
        from_port = self._source(min(n, self.queue.structure.arrivals_settle))[3]
        return Block.of(from_port).kron(Block.identity(self.servers.size(min(n, self.queue.servers))))

    def level(self, n: int) -> Level:
        queue, law = self.queue, self.service(n)
        busy, waiting = min(n, queue.servers), max(n - queue.servers, 0)
        unchanged = Block.identity(self.servers.size(busy))
        silent, arriving, to_port, from_port = self._source(min(n, queue.structure.arrivals_settle))
        full, stopped = n == queue.capacity, n == queue.capacity and queue.when_full == "block"
        if stopped:
            silent, arriving = self._switches, 0 * arriving
        may_balk = n >= queue.servers and not full
        balking = np.repeat([at_level(regime.balking, waiting) * may_balk for regime in self._regimes], self._phases)
        refused = np.ones(len(balking)) if n == self.top else balking
        to_orbit = full and queue.retrial is not None
        staying = silent if to_orbit else silent + refused[:, None] * arriving
        if not self._renewal and n < queue.structure.arrivals_settle and not full:
            to_port = to_port @ self._afresh(n + 1)
        leaving = to_port * (1 if to_orbit else 1 - refused[:, None])

        speeds = self.speeds * at_level(queue.service_speed, n)
        local = Block.joined(
            [Block.of(staying).kron(unchanged), Block.diagonal(speeds).kron(self.servers.moving(busy, law.moves))]
        )
        if n == 0:
            entry = down = Block.of(np.zeros((len(speeds), 0)))
            completions = np.zeros(len(speeds))
        else:
            entry = Block.of(from_port).kron(self.joining(n))
            ending = (
                self.servers.restarting(busy, law, self.service(n - 1))
                if waiting and self.patience.any()
                else self.servers.ending(busy, law.exit_rates)
            )
            source = self._afresh(n - 1) if stopped else np.eye(len(speeds))
            down = Block.of(speeds[:, None] * source).kron(ending)
            completions = down.row_sums()
            if waiting and self.patience.any():
                down = Block.joined([down, Block.of(waiting * self.patience[:, None] * source).kron(unchanged)])
        found = arriving.sum(axis=1)
        rewards = np.array([np.ones(len(found)), found, found * balking, found, waiting * self.patience]).T
        rewards = rewards.repeat(unchanged.shape[0], axis=0)
        rewards[:, REWARDS.index("completions")] = completions
        landing = None
        if n >= queue.servers and not self.patience.any():
            landing = Block.identity(len(speeds)).kron(self.servers.starting(busy - 1, law.start))
        return Level(entry, local, Block.of(leaving).kron(unchanged), down, rewards, landing)
