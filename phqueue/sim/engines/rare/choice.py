"""Which method takes each rare measure, and the result that they make together with a plain run."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from phqueue.model.queue.description import Queue
from phqueue.model.queue.measures import zero_totals
from phqueue.model.queue.structure import Feature
from phqueue.model.result import Estimate, Result
from phqueue.sim.engines.rare import by_number, by_wait, fitness, twisting
from phqueue.sim.engines.rare.restart import planned
from phqueue.sim.statistics.queue import run_length
from phqueue.sim.statistics.request import Request
from phqueue.sim.statistics.weighted import Weighted, run_weighted

_ROOM = ("loss_probability", "full_probability")
_PILOT_SHARE = 0.25  # of the cap, that planning the splitting may take
_TWIST_PILOT = 200_000  # customers, of the plain path and the copies together
_PLAIN_SHARE = 0.12  # of the work that the plain path keeps, so that the states from which copies start are well mixed
_BOUND_PRECISION = 0.3
_STREAM = 7, 0


class Outcome(NamedTuple):
    method: str
    found: Weighted | None
    note: str = ""  # why there is no estimate, or only a bound


def _by_twisting(queue: Queue, request: Request, pilot: Result) -> Outcome:
    assert queue.capacity
    base, warm_up = min(int(pilot.p_arrival.argmax()), queue.capacity - 1), run_length.warm_up(queue)
    tables, customers = twisting.tables_of(queue, base), 0
    lane = twisting.TwistedLane(tables, 1.0, request.stream(*_STREAM))
    lane.warm_up(warm_up)
    while lane.work < _TWIST_PILOT:
        lane.advance(customers + 10)
        customers += customers + 10
    in_copies = lane.work / customers - 1
    chance = min((1 / _PLAIN_SHARE - 1) / max(in_copies, 1e-9), 1)
    new_lane, cost = partial(twisting.TwistedLane, tables, chance), 1 + chance * in_copies
    margin = fitness.upper_margin(queue)
    return Outcome("importance sampling", run_weighted(new_lane, _ROOM, cost, warm_up, request, margin))


def _by_number(queue: Queue, request: Request) -> Outcome:
    """Where the top is out of reach, the chance of the highest level seen bounds it."""
    assert queue.capacity
    new_lane, warm_up = partial(by_number.NumberLane, queue, by_number.quantiles_of(queue)), run_length.warm_up(queue)
    first = new_lane(np.ones(queue.capacity + 1), queue.capacity, request.stream(*_STREAM))
    is_blocked = "lost" in zero_totals(queue)  # nobody arrives at the top, so the level below is the last to be found
    plan = planned(first, queue.capacity - is_blocked, warm_up, _PILOT_SHARE * request.most_customers)
    if plan.reaches_top:
        found = run_weighted(partial(new_lane, plan.copies, queue.capacity), _ROOM, plan.cost, warm_up, request)
        if found:
            return Outcome("splitting", found)
    level = int(np.flatnonzero(plan.copies <= plan.copies[plan.last] ** 0.75)[-1].clip(max=plan.last))
    copies, rough = plan.copies.clip(max=plan.copies[level]), replace(request, precision=_BOUND_PRECISION)
    found = run_weighted(partial(new_lane, copies, level), _ROOM, plan.cost, warm_up, rough)
    if not (found and found.is_steady):
        return Outcome("splitting", None, "splitting did not reach the capacity within max_customers")
    bounds = {name: Estimate(0, 0, one.high) for name, one in found.measures.items()}
    note = f"splitting did not reach the capacity within max_customers, so the bound is the chance of {level:,} or more"
    return Outcome("splitting", replace(found, measures=bounds), note)


def _by_wait(queue: Queue, request: Request, name: str) -> Outcome:
    limit, warm_up = request.waits.wait_over[name], run_length.warm_up(queue)
    if reason := by_wait.refusal(queue) or (None if limit else "splitting on the wait needs a wait above 0"):
        return Outcome("splitting", None, reason)
    new_lane = partial(by_wait.WaitLane, queue, limit)
    first = new_lane(np.ones(by_wait.LEVELS), request.stream(*_STREAM))
    plan = planned(first, by_wait.LEVELS - 1, warm_up, _PILOT_SHARE * request.most_customers)
    found = (
        run_weighted(partial(new_lane, plan.copies), [name], plan.cost, warm_up, request) if plan.reaches_top else None
    )
    return Outcome("splitting", found, "" if found else "splitting did not reach so long a wait within max_customers")


def _of_the_room(queue: Queue, request: Request, pilot: Result, rare: list[str]) -> Outcome:
    """The total loss is the loss where nobody balks or abandons."""
    zero = zero_totals(queue)
    is_total = {"balked", "abandoned"} <= zero and "total_loss_probability" in pilot.measures
    wanted = [_ROOM[0] if name not in _ROOM else name for name in rare if name in _ROOM or is_total]
    if Feature.BATCHES in queue.structure.features:
        return Outcome("", None, "there is no method for a rare loss of batches")
    if not wanted:
        return Outcome("", None, "there is no method for rare balking or abandoning")
    request = replace(request, measures=wanted)
    outcome = _by_twisting(queue, request, pilot) if fitness.can_twist(queue) else _by_number(queue, request)
    if outcome.found:
        measures = outcome.found.measures
        if "lost" in zero:
            measures.pop(_ROOM[0], None)
        elif is_total and _ROOM[0] in measures:
            measures["total_loss_probability"] = measures[_ROOM[0]]
    return outcome


def with_rare_events(
    queue: Queue, request: Request, rare: list[str], pilot: Result, plain: Callable[[list[str]], Result]
) -> Result:
    """`plain` runs the queue for all but the measures that it is given."""
    tails = [name for name in rare if name in request.waits.wait_over]
    outcomes = [([name], _by_wait(queue, request, name)) for name in tails]
    if of_the_room := [name for name in rare if name not in tails]:
        outcomes.append((of_the_room, _of_the_room(queue, request, pilot, of_the_room)))
    measures, facts, warnings, is_steady = dict[str, Estimate](), dict[str, object](), [], True
    for names, (method, found, note) in outcomes:
        warnings += [f"{', '.join(names)} is rare, and {note}; rely on its bounds"] if note else []
        if found:
            measures, is_steady = measures | found.measures, is_steady and found.is_steady
            facts |= {name: {"method": method, "customers": found.customers} for name in found.measures}
            if not found.is_steady:
                warnings.append(f"a few large weights carry {', '.join(names)}, so its interval may be far too narrow")
    result = plain([*measures])
    is_steady = is_steady and result.diagnostics.get("precision_reached", True)
    verdict, shortfall = request.outcome(result.measures | measures, is_steady, "customers")
    said = [text for text in shortfall if result.diagnostics.get("precision_reached", True)]
    for name in measures:  # those of the plain run no longer apply
        for part in ("standard_errors", "bias"):
            result.diagnostics[part].pop(name, None)
    return replace(
        result,
        measures=result.measures | measures,
        diagnostics=result.diagnostics | verdict | ({"rare_events": facts} if facts else {}),
        warnings=said + warnings + result.warnings,
    )
