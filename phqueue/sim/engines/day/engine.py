"""A `ScheduledQueue`, as independent days. A repeating day is run for some days after a warm-up."""

import math
from dataclasses import replace

import numpy as np

from phqueue.common.checks import Array
from phqueue.model.result import Result
from phqueue.model.scheduled import ScheduledQueue, day_measures, day_warnings
from phqueue.sim.engines.draws import sampler
from phqueue.sim.statistics.day.run import Runs, run_groups
from phqueue.sim.statistics.day.tally import Customers, Roster
from phqueue.sim.statistics.request import Request

_TIME_SCALES = 12  # that a warm-up lasts, after which the start has a weight of about exp(-12)
_COUNTED = 3  # days of a run, for each of its warm-up
_MOST_VARIABILITY = 100
_SIMPY_FIRST_STAGE = 10_000


def roster_of(day: ScheduledQueue, warm_up: int = 0, days: int = 1) -> Roster:
    room = [-1 if (places := day.room(staff)) is None else places for staff in day.staff]
    periods = len(room)
    return Roster(
        day.period, np.array(day.staff), np.array(room), day.repeat, warm_up * periods, (warm_up + days) * periods
    )


def fixed_at_zero(day: ScheduledQueue) -> list[str]:
    never_full, no_line = day.room(0) is None, day.servers == "infinite" or day.room(0) == 0
    zero = ["lost"] * (never_full or day.servers == "infinite")
    return zero + ["queue_area", "wait_area", "delayed", "abandoned"] * no_line


def _warm_up_days(day: ScheduledQueue) -> int:
    """As for a steady queue at the day's mean load, and a day more."""
    rate, variability = float(np.mean(day.arrival_rate)), 1 + min(day.service.scv, _MOST_VARIABILITY)
    pull = max(abs(1 - day.load), 1e-3)
    line = 2 * variability * day.load**2 / pull**2 / rate * (1 if day.load < 1 else math.inf)
    if (room := day.room(0)) is not None:
        line = min(line, room / rate * min(max(day.load, 1) / pull, room + 1))
    if day.patience:
        line = min(line, day.patience.mean)
    settling = _TIME_SCALES * (variability * day.service.mean / 2 + line)
    return 1 + math.ceil(settling / (day.period * len(day.staff)))


def simulate(day: ScheduledQueue, request: Request) -> Result:
    warm_up = _warm_up_days(day) if day.repeat else 0
    days = max(_COUNTED * warm_up, 1)
    expected = np.append(0, np.cumsum(np.array(day.arrival_rate) * day.period))
    service, patience = sampler(day.service), sampler(day.patience) if day.patience else None
    size = float(expected[-1]) * (warm_up + days)

    def instants(counts: Array) -> Array:
        """The times by which so many arrivals are expected."""
        earlier, counts = np.divmod(counts, expected[-1]) if day.repeat else (0, counts)
        return (earlier * len(day.staff) + np.interp(counts, expected, np.arange(len(expected)))) * day.period

    def draw(runs: int, rng: np.random.Generator) -> Customers:
        """One Poisson process of rate 1, cut into the runs."""
        points = rng.standard_exponential(rng.poisson(runs * size) + 1).cumsum()
        points = points[:-1] * (runs * size / points[-1])
        bounds = np.append(np.searchsorted(points, np.arange(runs) * size), len(points))
        points -= np.repeat(np.arange(runs) * size, np.diff(bounds))
        limits = patience(len(points), rng) if patience else np.empty(0)
        return Customers(bounds, instants(points), service(len(points), rng), limits)

    if request.engine == "simpy":
        from phqueue.sim.engines.day.story import fates_of
    else:
        from phqueue.sim.engines.day.line import fates_of
    runs = Runs(
        roster=roster_of(day, warm_up, days),
        draw=draw,
        line=fates_of,
        size=size,
        unit=day.service.mean,
        measures=day_measures(day),
        zero=fixed_at_zero(day),
        warnings=day_warnings(day),
    )
    if request.engine == "simpy":
        runs = replace(runs, first_stage=_SIMPY_FIRST_STAGE, threads=False)
    return run_groups(runs, request, "independent days" if days == 1 else f"independent runs of {days} days")
