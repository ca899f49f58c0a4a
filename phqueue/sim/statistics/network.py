"""From the paths of a network, by either engine, to its result."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from phqueue.common.checks import Array
from phqueue.model.network.description import Network
from phqueue.model.network.measures import Totals, fractions, unscoped
from phqueue.model.queue.measures import is_share
from phqueue.model.result import Estimate, Result
from phqueue.sim.statistics.quantiles import BINS, histograms
from phqueue.sim.statistics.ratios import ELAPSED, WINDOWS, Lane, RatioRun, Spread, Stretch
from phqueue.sim.statistics.request import Request

_SLOTS_A_STAGE = 32  # long parts of the run, each with its own histograms
_ROUND_OFF = 1e-9  # of a passage's length: a shorter wait is none, and a time this near a threshold is not above it


class Passages(NamedTuple):
    classes: Array
    sojourns: Array
    waits: Array


class NetworkPath(Protocol):
    """A run from an empty network, or from the closed classes at their starts. `steps` counts completed services."""

    steps: int
    cycles: int

    def advance(self, until: int, mark: Hashable | None, seen: Counter[Hashable] | None) -> tuple[bool, Passages]:
        """For a moment, toward the first visit to `mark` after so many steps; and the passages that ended meanwhile."""
        ...

    def take(self) -> Totals:
        """Since they were last taken."""
        ...


class _Times:
    """The passages of a lane, counted against each threshold by group and class, and in histograms."""

    def __init__(self, network: Network, request: Request, groups: int, slots: int):
        waits, self._classes, self._groups = request.waits, len(network.classes), groups
        self._network, self._waits, self._slots = network, waits, slots
        self._unit = float(network.means[network.visited].mean())
        self._limits = waits.wait_over | waits.served_within | waits.sojourn_over
        self._over = {name: np.zeros((groups, self._classes)) for name in ("", *self._limits)}
        self._levels = waits.wait_quantiles | waits.sojourn_quantiles
        self._counts = {name: np.zeros((slots, self._classes, BINS), np.int64) for name in self._levels}

    def add(self, passages: Passages, group: int) -> None:
        waits = passages.waits * (passages.waits > _ROUND_OFF * (passages.sojourns + self._unit))
        self._over[""][group] += np.bincount(passages.classes, minlength=self._classes)
        for name, limit in self._limits.items():
            is_over = (passages.sojourns if name in self._waits.sojourn_over else waits) > limit * (1 + _ROUND_OFF)
            counted = ~is_over if name in self._waits.served_within else is_over
            self._over[name][group] += np.bincount(passages.classes[counted], minlength=self._classes)
        for name, counts in self._counts.items():
            times = passages.sojourns if name in self._waits.sojourn_quantiles else waits
            counts[group * self._slots // self._groups] += histograms(
                times, self._unit, passages.classes, self._classes
            )

    def _scopes(self) -> Iterator[tuple[str, slice]]:
        yield "", slice(None)
        yield from ((f"{one.name}.", slice(index, index + 1)) for index, one in enumerate(self._network.classes))

    def totals(self, groups: list[int]) -> dict[str, Array]:
        return {
            prefix + name: np.column_stack([self._over[part][groups, kept].sum(axis=1) for part in (name, "")])
            for prefix, kept in self._scopes()
            for name in self._limits
        }

    def spreads(self) -> dict[str, Spread]:
        return {
            prefix + name: Spread(self._counts[name][:, kept].sum(axis=1), self._unit, level)
            for prefix, kept in self._scopes()
            for name, level in self._levels.items()
        }


class _Source:
    unit = "completions"

    def __init__(
        self,
        network: Network,
        request: Request,
        new_path: Callable[[np.random.Generator], NetworkPath],
        first_stage: int,
    ):
        self._network, self._request, self._new_path, self.first_stage = network, request, new_path, first_stage
        self._is_stopped = False

    def visits(self, rng: np.random.Generator, length: int) -> list[Counter[Hashable]]:
        path, windows = self._new_path(rng), [Counter[Hashable]() for _ in range(WINDOWS + 1)]
        for index, seen in enumerate(windows, 1):
            while not path.advance(index * length, None, seen)[0]:
                pass
        return windows[1:]

    def run(self, lanes: list[Lane]) -> Iterator[Stretch | None]:
        slots, self._is_stopped = max(_SLOTS_A_STAGE // len(lanes), 1), False
        with ThreadPoolExecutor(self._request.workers) as pool:
            try:
                yield from pool.map(lambda lane: self._stretch(lane, min(slots, lane.groups)), lanes)
            finally:  # also at Ctrl-C
                self._is_stopped = True

    def _stretch(self, lane: Lane, slots: int) -> Stretch | None:
        path, times = self._new_path(lane.rng), _Times(self._network, self._request, lane.groups, slots)

        def reach(until: int, group: int | None) -> bool:
            reached = False
            while not (reached or self._is_stopped or path.steps > until + lane.longest):
                reached, passages = path.advance(until, lane.mark and lane.mark.state, None)
                if group is not None and self._request.waits:
                    times.add(passages, group)
            return reached

        if not reach(lane.warm_up, None):
            return None
        first, path.cycles, rows = path.steps, 0, dict[int, Totals]()
        path.take()
        for group in range(lane.groups):
            if (
                until := first + (group + 1) * lane.length // lane.groups
            ) > path.steps:  # or a long cycle has passed it
                if not reach(until, group):
                    return None
                rows[group] = path.take()
        stacked = Totals(*map(np.array, zip(*rows.values(), strict=True)))
        found = [one for one in fractions(self._network, stacked) if not one.is_zero]
        totals = {ELAPSED: np.column_stack([stacked.time] * 2)} | {one.name: np.column_stack(one[1:3]) for one in found}
        timed, time = frozenset(one.name for one in found if one.is_timed), float(stacked.time.sum())
        return Stretch(
            totals | times.totals([*rows]), path.steps - first, time, path.cycles, [], timed, times.spreads()
        )


def run_network(
    network: Network, request: Request, new_path: Callable[[np.random.Generator], NetworkPath], first_stage: int
) -> Result:
    ones: Any = np.ones(network.flows.shape)
    described = {one.name: one.is_zero for one in fractions(network, Totals(1.0, *[ones] * (len(Totals._fields) - 1)))}
    chosen = [name for name in request.measures if not described.get(name)] or ["throughput"]
    result = RatioRun(_Source(network, request, new_path, first_stage), replace(request, measures=chosen)).result()
    measures = {name: Estimate(0, 0, 0) for name, is_zero in described.items() if is_zero}
    for name, value in result.measures.items():
        top = 1 if is_share(name.rpartition(".")[2] if name in described else unscoped(name)) else np.inf
        measures[name] = Estimate(*np.clip(np.array([value, value.low, value.high]), 0, top).tolist())
    return replace(result, measures={name: measures[name] for name in (*described, *measures) if name in measures})
