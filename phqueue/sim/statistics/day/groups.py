"""Independent groups of runs: their totals by period, and the measures with intervals that follow."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from phqueue.common.checks import Array
from phqueue.model.queue.measures import Measure
from phqueue.model.result import Estimate
from phqueue.model.scheduled import DAY_MEASURES
from phqueue.model.waits import Waits
from phqueue.sim.statistics.day.tally import ABANDONED, SERVED, TOTALS, Customers, Fates, Roster, add_totals
from phqueue.sim.statistics.intervals import Ratio, complement, is_rare, rare_estimate, ratio
from phqueue.sim.statistics.quantiles import BINS, histograms, quantile

SLOTS = 32  # into which the groups' histograms are pooled
_CAUTION = 2.0  # an unseen episode is taken to be this many times as large as one customer's part
_TIE = 1e-9  # of the mean service: a time this near a threshold is not above it


class Group:
    def __init__(self, roster: Roster, waits: Waits, unit: float):
        """`unit` is the mean service."""
        self._roster, self._waits, self._unit, periods = roster, waits, unit, len(roster.staff)
        self._sums, self.runs = np.zeros((len(TOTALS), periods)), 0
        self._over = {name: np.zeros(periods) for name in waits.wait_over | waits.sojourn_over | waits.served_within}
        asked = {"wait": waits.wait_quantiles, "sojourn": waits.sojourn_quantiles}
        self.histograms = {what: np.zeros((periods, BINS)) for what, levels in asked.items() if levels}

    def add(self, customers: Customers, fates: Fates) -> None:
        waits, periods, period = self._waits, len(self._roster.staff), np.empty(len(customers.arrived), np.int64)
        add_totals(self._roster, customers, fates, self._sums, period)
        self.runs += len(customers.bounds) - 1
        times = {"wait": fates.wait}
        if waits.has_sojourns:
            times["sojourn"] = fates.wait + customers.service * (fates.outcome == SERVED)
        for what, asked in (("wait", waits.wait_over | waits.served_within), ("sojourn", waits.sojourn_over)):
            for name, limit in asked.items():
                is_over = times[what] > limit + _TIE * self._unit * (limit > 0)
                is_over |= fates.outcome == ABANDONED if name in waits.served_within else False
                self._over[name] += np.bincount(period[is_over] + 1, minlength=periods + 1)[1:]
        for what, counts in self.histograms.items():
            counts += histograms(times[what][period >= 0], self._unit, period[period >= 0], periods)

    def totals(self) -> dict[str, Array]:
        roster, sums = self._roster, dict(zip(TOTALS, self._sums, strict=True))
        time = np.full(len(roster.staff), self.runs * roster.period * (roster.last - roster.first) / len(roster.staff))
        more = {"admitted": sums["arrivals"] - sums["lost"], "unserved": sums["lost"] + sums["abandoned"]}
        return sums | more | {"time": time, "staff_area": time * roster.staff} | self._over


class Groups:
    """`zero` names the totals that the model fixes at 0. With `is_certain`, every run is the same."""

    def __init__(self, names: Sequence[str], waits: Waits, unit: float, zero: Iterable[str], is_certain: bool = False):
        self._waits, self._unit, self._zero, self._is_certain = waits, unit, {*zero}, is_certain
        over = waits.wait_over | waits.sojourn_over | waits.served_within
        self._wanted = {name: DAY_MEASURES[name] for name in names}
        self._wanted |= {name: Measure("", name, "admitted", share=True) for name in over}
        self._totals: list[dict[str, Array]] = []
        self._histograms: dict[str, Array] = {}
        self._stacked: dict[str, Array] = {}
        self.runs = 0
        self.ratios: dict[str, Ratio] = {}  # of the whole day
        self.rare: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._totals)

    def add(self, group: Group) -> None:
        for what, counts in group.histograms.items():
            self._histograms.setdefault(what, np.zeros((SLOTS, *counts.shape)))[len(self) % SLOTS] += counts
        self._totals.append(group.totals())
        self.runs, self._stacked = self.runs + group.runs, {}

    def total(self, name: str, period: int | None = None) -> Array:
        """By group, for one period or the whole day."""
        if name not in self._stacked:
            self._stacked[name] = np.array([totals[name] for totals in self._totals])
        return self._stacked[name].sum(axis=1) if period is None else self._stacked[name][:, period]

    def measures(self, confidence: float, period: int | None = None) -> dict[str, Estimate]:
        """A measure of customers is left out where too few came."""
        found, waits = {}, self._waits
        if period is None:
            self.ratios, self.rare = {}, {}
        for name, measure in self._wanted.items():
            if np.count_nonzero(self.total(measure.denominator, period)) >= min(len(self), 2):
                value = self._estimate(name, measure, confidence, period)
                found[name] = complement(value) if name in waits.served_within else value
        for what, asked in (("wait", waits.wait_quantiles), ("sojourn", waits.sojourn_quantiles)):
            for name, level in asked.items():
                counts = self._histograms[what][: len(self)]
                time = quantile(
                    counts.sum(axis=1) if period is None else counts[:, period], self._unit, level, confidence
                )
                found |= {} if time is None else {name: time}
        return found

    def _estimate(self, name: str, measure: Measure, confidence: float, period: int | None) -> Estimate:
        top, bottom = self.total(measure.numerator, period), self.total(measure.denominator, period)
        if measure.numerator in self._zero or self._is_certain:
            return Estimate(*[top.sum() / bottom.sum()] * 3)
        episode = _CAUTION * (self._unit if measure.numerator.endswith("_area") else 1)
        rest = bottom - top if measure.share else top
        if is_rare(top) or is_rare(rest):
            few = top if is_rare(top) else rest.clip(0)
            value = rare_estimate(few, bottom.sum(), episode, confidence)
            value = value if few is top else complement(value)
            self.rare |= {name: int(np.count_nonzero(few))} if period is None else {}
        else:
            found = ratio(top, bottom)
            value = found.estimate(confidence)
            self.ratios |= {name: found} if period is None else {}
        return Estimate(*np.clip([value, value.low, value.high], 0, 1 if measure.share else math.inf).tolist())
