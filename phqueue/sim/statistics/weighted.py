"""A run whose events carry weights, as importance sampling and splitting give them. Each lane is one group.

A few huge weights make an interval narrow and wrong. So the run does not stop while a few lanes carry the variance.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from phqueue.common.checks import Array
from phqueue.model.result import Estimate
from phqueue.sim.statistics.intervals import is_rare, ratio
from phqueue.sim.statistics.request import Request

_MOST_LANES, _FEWEST_LANES = 128, 48
_FIRST_STAGE = 2_000_000  # customers, of all trials together
_WARM_UP_SHARE = 0.1  # of the cap, that the warm-ups may take
_OVERRUN = 3  # times the cap, at which a stage that was planned too cheaply is given up
_STREAM = 7  # apart from the streams of a plain run


class TooCostly(Exception):
    """A lane's trials have multiplied beyond the cap."""


class Lane(Protocol):
    work: float  # customers so far, in all trials

    def warm_up(self, customers: int) -> None: ...

    def advance(self, customers: int, most_work: float) -> Array:
        """So many more in the plain path. Returns their (numerator, denominator) for each measure."""
        ...


@dataclass(frozen=True)
class Weighted:
    measures: dict[str, Estimate]
    customers: int
    is_steady: bool  # whether the intervals rest on many lanes


def run_weighted(
    new_lane: Callable[[np.random.Generator], Lane],
    names: Sequence[str],
    cost: float,
    warm_up: int,
    request: Request,
    upper_margin: float = 1,
) -> Weighted | None:
    """`cost` is the work for each customer of the plain path. None if the event was hardly seen within the cap.

    Each interval reaches `upper_margin` times as far above its value as the lanes alone would have it.
    """
    count = int(np.clip(_WARM_UP_SHARE * request.most_customers / warm_up, _FEWEST_LANES, _MOST_LANES))
    lanes, totals = (
        [new_lane(request.stream(_STREAM, 1, index)) for index in range(count)],
        np.zeros((count, len(names), 2)),
    )
    request, stage, done = replace(request, measures=[name for name in names if name in request.measures]), 0, 0
    target: int | None = min(max(_FIRST_STAGE, math.ceil(count * warm_up)), request.most_customers)

    def advance(customers: int, lane: Lane) -> Array:
        if not stage:
            lane.warm_up(warm_up)
        return lane.advance(customers, _OVERRUN * request.most_customers)

    with ThreadPoolExecutor(request.workers) as pool:
        while target:
            each, step = math.ceil((target - done) / cost / count), 2 * request.workers
            for first in range(0, count, step):  # a few at a time, so that Ctrl-C is heard
                try:
                    totals[first : first + step] += [*pool.map(partial(advance, each), lanes[first : first + step])]
                except TooCostly:
                    return None
                work = sum(lane.work for lane in lanes)
                if work > _OVERRUN * request.most_customers:
                    return None
                request.progress(min(round(work), target), target)
            cost, done = max((work - done) / (each * count), 1), math.ceil(work)
            seen = {name: totals[:, index] for index, name in enumerate(names) if not is_rare(totals[:, index, 0])}
            ratios = {name: ratio(*rows.T) for name, rows in seen.items()}
            measures = {name: _as_share(one.estimate(request.confidence), upper_margin) for name, one in ratios.items()}
            steady = all(name in ratios and ratios[name].is_steady for name in request.measures)
            has_room = done < 0.95 * request.most_customers
            target = request.next_length(done, request.shortfall(measures), steady, stage) if has_room else None
            stage += 1
    return Weighted(measures, done, steady) if measures.keys() >= {*request.measures} else None


def _as_share(estimate: Estimate, upper_margin: float) -> Estimate:
    assert estimate.high is not None
    high = estimate + upper_margin * (estimate.high - estimate)
    return Estimate(*np.clip(np.array([estimate, estimate.low, high]), 0, 1).tolist())
