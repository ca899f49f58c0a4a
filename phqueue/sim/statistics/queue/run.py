"""One simulation of a queue: the pilot, the stages, and the result."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from phqueue.common.checks import Array
from phqueue.common.errors import InputError, UnsupportedError
from phqueue.model.queue.description import Queue
from phqueue.model.queue.stand_in import data_warnings
from phqueue.model.result import Result
from phqueue.sim.statistics.queue import run_length
from phqueue.sim.statistics.queue.estimates import Estimator, Findings
from phqueue.sim.statistics.queue.lanes import Lane, NoRegeneration, run_stage
from phqueue.sim.statistics.queue.path import Goal, Path
from phqueue.sim.statistics.queue.tally import SLOTS, Slot, Tally
from phqueue.sim.statistics.request import Request, rare_warning

_PILOT, _CYCLES, _BATCHES = range(3)  # random streams
_WINDOWS = 8  # of the pilot
_LEAST_PILOT_VISITS = 15  # fewer do not tell the length of a cycle to within a quarter
_MOST_UNVISITED = 0.2  # of the time, that may belong to levels never seen
_LUMPY_SKEW = 0.6  # of an estimator, beyond which the shifted interval still covers too seldom
_LEAST_CYCLES, _LEAST_GROUPS = 200, 30
_BATCH_LANES, _BATCH_COUNT = 4, 32
_MOST_CORRELATION = 0.3  # between neighbouring quarters of a batch


@dataclass(frozen=True)
class Plan:
    intervals: str  # "regenerative", "batch means" or "replications"
    lanes: int
    customers: int  # in the first stage
    warm_up: int = 0  # for each lane
    mark: int | None = None


@dataclass(frozen=True)
class Pace:
    """Numbers of customers that suit an engine's speed."""

    first_stage: int
    longest_pilot: int
    warm_up_budget: int  # that even a short run may discard
    threads: bool  # whether its paths can run side by side


class Run:
    def __init__(self, queue: Queue, request: Request, new_path: Callable[[np.random.Generator], Path], pace: Pace):
        self.queue, self.request, self.tally = queue, request, Tally(queue, request.waits)
        self.new_path, self.pace, self.needs = new_path, pace, run_length.needs(queue)
        self.relaxation = run_length.warm_up(queue)
        first = max(pace.first_stage, 20 * self.relaxation)
        self.first = request.customers or min(first, request.most_customers)

    def result(self) -> Result:
        if self.request.replications:
            return self._follow(self._warmed("replications", self.request.replications))
        if plan := self._regenerative():
            with suppress(NoRegeneration):
                return self._follow(plan)
        if self.request.group:
            raise UnsupportedError("group needs cycles, and no state of this queue recurs often enough; leave it out")
        return self._follow(self._warmed("batch means", _BATCH_LANES if self.pace.threads else 1))

    def _warmed(self, intervals: str, lanes: int) -> Plan:
        each = max(self.first // lanes, 1)
        most = max(each, self.pace.warm_up_budget // lanes)
        return Plan(intervals, lanes, max(self.first, lanes), min(max(each // 10, self.relaxation), most))

    def _likeliest_state(self) -> tuple[int, float] | None:
        """The state that arrivals most often leave behind in a pilot run, and the customers from one visit to the next.

        A slow queue lingers near a state and may then never return, so the visits must be spread over the pilot.
        """
        path, windows = self.new_path(self.request.stream(_PILOT)), []
        length = min(max(self.first // 8, 1_000), self.pace.longest_pilot)
        for window in range(_WINDOWS + 1):
            goal, seen = Goal(min(self.relaxation, self.first // 2) + length * window // _WINDOWS), list[Array]()
            while not path.advance(goal, seen if window else None):
                path.record.times.clear()
                self.request.progress(0, self.first)
            windows += [np.concatenate(seen)] if window else []
        keys, counts = np.unique(np.concatenate(windows), return_counts=True)
        _, spread = np.unique(np.concatenate([np.unique(visited) for visited in windows]), return_counts=True)
        counts *= spread > _WINDOWS / 2
        return (
            (int(keys[counts.argmax()]), length / counts.max())
            if counts.max(initial=0) >= _LEAST_PILOT_VISITS
            else None
        )

    def _regenerative(self) -> Plan | None:
        request, found = self.request, self._likeliest_state()
        if found is None:
            return None
        mark, cycle = found
        customers = request.customers or min(
            max(self.first, math.ceil(5 * _LEAST_CYCLES * cycle)), request.most_customers
        )
        if customers < _LEAST_CYCLES * cycle:
            return None
        if request.group and 10 * request.group * cycle > (request.customers or request.most_customers):
            raise InputError(
                f"group is too large: a cycle has about {cycle:.3g} customers, and a run needs 10 groups or more"
            )
        room = customers / (50 * cycle + 2 * self.relaxation)  # each lane discards its way to the mark
        room = min(room, customers / (5 * cycle * (request.group or 1)))
        lanes = 2 ** int(np.clip(math.log2(room), 1, 5)) if self.pace.threads else 1
        return Plan("regenerative", lanes, customers, 0, mark)

    def _follow(self, plan: Plan) -> Result:
        request, slots = self.request, [Slot() for _ in range(SLOTS)]
        paths = (
            self.new_path(request.stream(_BATCHES if plan.mark is None else _CYCLES, i)) for i in range(plan.lanes)
        )
        lanes = [Lane(path, self.tally, plan.mark, plan.warm_up, request.group) for path in paths]
        target: int | None = plan.customers
        stage, expected = 0, plan.customers
        while target:
            longest = max(2 * target, 5 * self.relaxation)
            workers = request.workers if self.pace.threads else 1
            run_stage(lanes, slots, target, longest, workers, partial(self._report, expected))
            rows = np.array([row for lane in lanes for row in lane.rows])
            if len(rows) < (2 if request.group else _LEAST_GROUPS) and plan.mark is not None:
                raise NoRegeneration
            batches = 1 if plan.intervals == "replications" else _BATCH_COUNT // plan.lanes
            groups = self._batches(lanes, batches) if plan.mark is None else rows
            estimator = Estimator(self.tally, rows, groups, slots, request.confidence)
            found = estimator.findings(use_controls=request.precision is not None)
            doubts, lacking = self._doubts(plan, lanes, estimator)
            uneven = [name for name, one in found.ratios.items() if not one.is_steady]
            done, shortfall = sum(lane.customers for lane in lanes), max(request.shortfall(found.measures), lacking)
            steady = not doubts and not {*uneven} & {*request.measures}
            target, stage = request.next_length(done, shortfall, steady, stage), stage + 1
            expected = max(target or 0, int(min(done * shortfall, request.most_customers)))
        request.progress(done, done)
        facts, warnings = request.outcome(found.measures, steady, "customers")
        visited = np.flatnonzero(estimator.time_at.any(axis=0))
        if stranded := run_length.unvisited_share(self.queue, visited) > _MOST_UNVISITED:
            warnings.append(
                "the speeds or by-level laws pull this queue toward levels that the run never reached, "
                "so it may not show the steady state; solve it instead"
            )
        facts |= self._facts(plan, lanes, estimator, found) | {
            "stages": stage,
            "long_enough": not (doubts or stranded or run_length.has_no_variance(self.queue)),
        }
        warnings += doubts + self._cautions(plan, found)
        return Result(
            method="simulation",
            measures=found.measures,
            diagnostics=facts,
            warnings=warnings,
            **estimator.distributions(),
        )

    def _report(self, expected: int, done: int) -> None:
        self.request.progress(min(done, expected), expected)

    def _batches(self, lanes: list[Lane], each: int) -> Array:
        """Each lane's rows, merged into `each` stretches of about equal length."""
        merged = []
        for lane in lanes:
            rows = np.array(lane.rows)
            sizes = self.tally.totals(rows)["arrivals"]
            batch = ((sizes.cumsum() - sizes / 2) * each // sizes.sum()).astype(int)
            merged.append(np.add.reduceat(rows, np.flatnonzero(np.diff(batch, prepend=-1))))
        return np.concatenate(merged)

    def _doubts(self, plan: Plan, lanes: list[Lane], estimator: Estimator) -> tuple[list[str], float]:
        """Reasons why the run is too short to be trusted, and how many times as long the rare phases need it."""
        doubts, sums, lacking = [], estimator.sums, 0.0
        met = [(need.chance * sums[need.per].sum(), need) for need in self.needs if sums[need.per].any()]
        if met and (worst := min(met, key=lambda pair: pair[0]))[0] < run_length.MEETINGS:
            lacking = run_length.MEETINGS / worst[0]
            doubts.append(
                f"the run is too short for a rare phase: {worst[1].what} carries much of the variance and was due only "
                f"{worst[0]:.3g} times, so the intervals may be far too narrow; "
                f"run at least {lacking * sums['arrivals'].sum():.2g} customers"
            )
        if plan.mark is None and plan.warm_up < self.relaxation / 2 and lanes[0].customers < 20 * self.relaxation:
            doubts.append(
                f"the run is too short to forget its empty start, which takes about {self.relaxation:,} customers; "
                f"run at least {plan.lanes * self.relaxation:.2g}"
            )
        elif plan.intervals == "batch means":
            quarters = self.tally.totals(self._batches(lanes, 4 * _BATCH_COUNT // plan.lanes))
            level = quarters["sojourn_area"] / np.maximum(quarters["time"], 1e-300)
            centred = level - level.mean()
            if centred[1:] @ centred[:-1] > _MOST_CORRELATION * (centred @ centred) + 1e-12 * (level @ level):
                doubts.append("neighbouring batches are correlated, so the intervals may be too narrow; run longer")
        return doubts, lacking

    def _cautions(self, plan: Plan, found: Findings) -> list[str]:
        rare = {name: count for name, count in found.rare.items() if name not in self.request.apart}
        cautions = rare_warning(rare) + run_length.heavy_tails(self.queue) + data_warnings(self.queue)
        if found.undefined:
            cautions.append(f"too few events were seen to estimate {', '.join(found.undefined)}; run longer")
        if lumpy := [name for name, one in found.ratios.items() if abs(one.skew) > _LUMPY_SKEW and one.degrees > 30]:
            cautions.append(
                f"a few cycles carry most of the variance of {', '.join(lumpy)}; run longer to be sure of it"
            )
        if plan.intervals == "batch means":
            cautions.append(
                "no state recurs often enough to regenerate, so the intervals are batch means after a warm-up"
            )
        return cautions

    def _facts(self, plan: Plan, lanes: list[Lane], estimator: Estimator, found: Findings) -> dict[str, Any]:
        sums = estimator.sums
        customers, cycles = int(sums["arrivals"].sum()), int(sums["cycles"].sum())
        facts = {
            "intervals": plan.intervals,
            "customers": customers,
            "discarded_customers": sum(lane.discarded for lane in lanes),
            "time": float(sums["time"].sum()),
            "groups": len(sums["time"]),
            "standard_errors": {name: one.error for name, one in found.ratios.items()},
            "bias": {name: one.bias for name, one in found.ratios.items()},
        }
        if plan.mark is None:
            return facts
        lengths = {"mean_cycle_customers": customers / cycles, "mean_cycle_time": float(sums["time"].sum()) / cycles}
        return facts | {"cycles": cycles, "cycles_per_group": cycles / len(sums["time"]), **lengths}
