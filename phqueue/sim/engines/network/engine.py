"""The engine "fast" of a network: the arrays of one path, and the random numbers that feed its loop."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np

from phqueue.common.checks import Array
from phqueue.common.errors import UnsupportedError
from phqueue.laws.times import Law
from phqueue.model.network.description import Network
from phqueue.model.network.measures import Totals
from phqueue.model.result import Result
from phqueue.sim.engines.draws import sampler
from phqueue.sim.engines.network import loop, tables
from phqueue.sim.engines.network.tables import CUSTOMER, NEVER, NOBODY, Net
from phqueue.sim.statistics.network import Passages, run_network
from phqueue.sim.statistics.request import Request

_FIRST_STAGE = 500_000
_DRAWS, _FEWEST_DRAWS = 2**15, 2**11  # for all streams together, and for each
_MOST_MARKS = 1_000  # of the states in a window, only the most frequent could cut the run into cycles
_MOST_CUSTOMERS = 2**23  # in the network at once
_ROUND_OFF = 1e-9  # of an area, below which its difference from the work is no wait


class _Path:
    def __init__(
        self, network: Network, parts: dict[str, Array], laws: list[Law], is_timed: bool, rng: np.random.Generator
    ):
        self._shape, self._rng, self._samplers, self._time = network.flows.shape, rng, [*map(sampler, laws)], 0.0
        sources, none = parts["sources"], np.empty(0, np.int64)
        self._net = Net(
            **{name: values.copy() for name, values in parts.items()},
            customers=np.zeros(0, CUSTOMER),
            spare=none,
            due=np.array(
                [self._samplers[stream](1, rng)[0] * scale for stream, scale in sources[["stream", "scale"]].tolist()]
            ),
            bits=none,
            owner=none,
            tree=none,
            idle=none,
            draws=np.empty((len(laws), max(_DRAWS // len(laws), _FEWEST_DRAWS))),
            left=np.zeros(len(laws), np.int64),
            generator=rng.spawn(1)[0].bit_generator.state["state"]["state"],
            totals=np.zeros((network.flows.size, tables.DELAYED + 1)),
            passages=np.empty((loop.AT_ONCE * is_timed, len(Passages._fields))),
            log=none,
        )
        self._logs: list[Array] = []  # the states that a pilot has passed in its present window
        self._state, self.steps, self.cycles = self._net.state[0], 0, 0
        for index, one in enumerate(network.classes):
            for _ in range(one.population):
                loop.run(
                    self._prepared(), network.names.index(one.start or "") * len(network.classes) + index, 0, False, 0
                )

    def _prepared(self) -> Net:
        net, state = self._net, self._state
        for stream in np.flatnonzero(net.left < loop.MOST_DRAWS).tolist():
            net.draws[stream], net.left[stream] = (
                self._samplers[stream](net.draws.shape[1], self._rng),
                net.draws.shape[1],
            )
        if not state["spare"]:
            size = len(net.customers)
            if size >= _MOST_CUSTOMERS:
                raise UnsupportedError(
                    f"over {size:,} customers are in the network, so it seems unstable; lower a load"
                )
            state["spare"] = more = max(size, 64)
            customers = np.append(net.customers, np.zeros(more, CUSTOMER))
            net = net._replace(customers=customers, spare=np.roll(np.arange(size + more), more))
        if not state["idle"]:
            size, slots = len(net.due), 2 ** len(net.due).bit_length()
            due, state["idle"] = np.append(net.due, np.full(slots - size, NEVER)), slots - size
            net = net._replace(due=due, bits=due.view(np.int64), tree=np.zeros(2 * slots, np.int64))
            net = net._replace(owner=np.pad(net.owner, (0, slots - len(net.owner))), idle=np.arange(slots)[::-1].copy())
            loop.reset_clock(net)
        self._net = net
        return net

    def advance(self, until: int, mark: Any, seen: Counter[Hashable] | None) -> tuple[bool, Passages]:
        net = self._prepared() if seen is None else self._prepared()._replace(log=np.empty(loop.AT_ONCE, np.int64))
        reached = loop.run(net, NOBODY, until, mark is not None, mark or 0)
        self._time, self.steps = self._time + self._state["now"], int(self._state["steps"])
        self.cycles, self._state["cycles"] = self.cycles + int(self._state["cycles"]), 0
        loop.reset_clock(net)
        if seen is not None:
            self._logs.append(net.log[: self._state["logged"]])
        if seen is not None and reached:
            keys, counts = np.unique(np.concatenate(self._logs), return_counts=True)
            kept, self._logs = np.argsort(-counts, kind="stable")[:_MOST_MARKS], []
            seen.update(dict(zip(keys[kept].tolist(), counts[kept].tolist(), strict=True)))
        classes, sojourns, waits = net.passages[: self._state["passed"]].T
        return reached, Passages(classes.astype(int), sojourns, waits)

    def take(self) -> Totals:
        system, work, *counts = self._net.totals.T.reshape(-1, *self._shape).copy()
        waiting = (system - work) * (system - work > _ROUND_OFF * system)
        found, self._net.totals[:], self._time = Totals(self._time, system, waiting, *counts), 0, 0.0
        return found


def simulate(network: Network, request: Request) -> Result:
    parts, laws = tables.tables_of(network)
    return run_network(
        network, request, lambda rng: _Path(network, parts, laws, bool(request.waits), rng), _FIRST_STAGE
    )
