"""One simulation of independent runs: the stages, and the result."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from phqueue.common.errors import UnsupportedError
from phqueue.model.result import Period, Result
from phqueue.sim.statistics.day.groups import Group, Groups
from phqueue.sim.statistics.day.tally import Customers, Fates, Roster
from phqueue.sim.statistics.request import Request, rare_warning

_LEAST_GROUPS, _MOST_GROUPS = 40, 128  # in a stage
_AT_ONCE = 100_000  # customers, whose arrays then stay in the cache
_LONGEST_RUN = 5e7  # customers, all of whom are in memory together

Line = Callable[[Roster, Customers, np.random.Generator], Fates]


@dataclass(frozen=True, kw_only=True)
class Runs:
    """What to run. `draw` gives the customers of so many runs, and `line` what becomes of them."""

    roster: Roster
    draw: Callable[[int, np.random.Generator], Customers]
    line: Line
    size: float  # the mean number of customers in one run
    days: int = 1  # in one run, each of which starts empty
    unit: float  # the mean service
    measures: Sequence[str]
    zero: Sequence[str] = ()  # the totals that the model fixes at 0
    is_certain: bool = False  # whether nothing is left to chance
    first_stage: int = 200_000
    threads: bool = True
    warnings: list[str] = field(default_factory=list)


def run_groups(runs: Runs, request: Request, intervals: str) -> Result:
    if request.group:
        raise UnsupportedError("group is a number of cycles, which these runs do not have; leave it out")
    if runs.size > _LONGEST_RUN:
        raise UnsupportedError(f"one run would have {runs.size:.2g} customers, above the limit of {_LONGEST_RUN:g}")
    groups = Groups(runs.measures, request.waits, runs.unit, runs.zero, runs.is_certain)
    target: int | None = request.customers or min(runs.first_stage, request.most_customers)
    stage, is_fixed = 0, runs.is_certain or request.replications
    while target:
        _run_stage(runs, request, groups, target, stage)
        measures = groups.measures(request.confidence)
        steady = all(groups.ratios[name].is_steady for name in request.measures if name in groups.ratios)
        done = math.ceil(groups.runs / runs.days * runs.size)
        target = None if is_fixed else request.next_length(done, request.shortfall(measures), steady, stage)
        stage += 1
    facts, warnings = request.outcome(measures, steady, "customers")
    facts |= {
        "intervals": intervals,
        "customers": int(groups.total("arrivals").sum()),
        "runs": groups.runs // runs.days,
    }
    facts |= {"groups": len(groups), "stages": stage, "long_enough": True}
    length = runs.roster.period
    periods = [
        Period(i * length, (i + 1) * length, groups.measures(request.confidence, i))
        for i in range(len(runs.roster.staff))
    ]
    warnings += rare_warning(groups.rare) + runs.warnings
    return Result(method="simulation", measures=measures, periods=periods, diagnostics=facts, warnings=warnings)


def _run_stage(runs: Runs, request: Request, groups: Groups, target: int, stage: int) -> None:
    wanted = request.replications or max(math.ceil(target / runs.size) - groups.runs // runs.days, _LEAST_GROUPS)
    wanted = 1 if runs.is_certain else wanted
    count = min(wanted, _MOST_GROUPS)
    sizes = [(wanted + index) // count for index in range(count)]
    workers, work = request.workers if runs.threads else 1, partial(_group, runs, request)
    with ThreadPoolExecutor(workers) as pool:
        for first in range(0, count, 4 * workers):  # a few at a time, so that Ctrl-C is heard
            chosen = range(first, min(first + 4 * workers, count))
            streams = [request.stream(stage, index) for index in chosen]
            for group in (pool.map if workers > 1 else map)(work, sizes[first : chosen.stop], streams):
                groups.add(group)
                request.progress(min(round(groups.runs / runs.days * runs.size), target), target)


def _group(runs: Runs, request: Request, size: int, rng: np.random.Generator) -> Group:
    group, together = Group(runs.roster, request.waits, runs.unit), max(int(_AT_ONCE / max(runs.size, 1)), 1)
    while group.runs < size * runs.days:
        customers = runs.draw(min(together, size - group.runs // runs.days), rng)
        group.add(customers, runs.line(runs.roster, customers, rng))
    return group
