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
from phqueue.sim.statistics.intervals import Ratio, is_rare, rare_estimate, ratio

SLOTS = 32  # into which the groups' histograms are pooled
_DOUBLINGS, _BINS_EACH = 16, 64  # histograms reach this far either side of the mean service, in bins 1% wide
_BINS = 2 * _DOUBLINGS * _BINS_EACH + 2  # the first is for times of 0
_CAUTION = 2.0  # an unseen episode is taken to be this many times as large as one customer's part
_TIE = 1e-9  # of the mean service: a time this near a threshold is not above it


class Group:
    def __init__(self, roster: Roster, waits: Waits, unit: float):
        """`unit` is the mean service."""
        self._roster, self._waits, self._unit, periods = roster, waits, unit, len(roster.staff)
        self._sums, self.runs = np.zeros((len(TOTALS), periods)), 0
        self._over = {name: np.zeros(periods) for name in waits.wait_over | waits.sojourn_over | waits.served_within}
        asked = {"wait": waits.wait_quantiles, "sojourn": waits.sojourn_quantiles}
        self.histograms = {what: np.zeros((periods, _BINS)) for what, levels in asked.items() if levels}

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
            time, place = times[what][period >= 0] / self._unit, period[period >= 0]
            bins = (np.log2(time.clip(2.0**-_DOUBLINGS, 2.0**_DOUBLINGS)) + _DOUBLINGS) * _BINS_EACH + 1
            counts += np.bincount(place * _BINS + bins.astype(int) * (time > 0), minlength=counts.size).reshape(
                counts.shape
            )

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
            self._histograms.setdefault(what, np.zeros((SLOTS, *counts.shape), np.float32))[len(self) % SLOTS] += counts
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
                found[name] = _complement(value) if name in waits.served_within else value
        for what, asked in (("wait", waits.wait_quantiles), ("sojourn", waits.sojourn_quantiles)):
            for name, level in asked.items():
                counts = self._histograms[what][: len(self)].astype(float)
                time = self._quantile(counts.sum(axis=1) if period is None else counts[:, period], level, confidence)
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
            value = value if few is top else _complement(value)
            self.rare |= {name: int(np.count_nonzero(few))} if period is None else {}
        else:
            found = ratio(top, bottom)
            value = found.estimate(confidence)
            self.ratios |= {name: found} if period is None else {}
        return Estimate(*np.clip([value, value.low, value.high], 0, 1 if measure.share else math.inf).tolist())

    def _quantile(self, counts: Array, level: float, confidence: float) -> Estimate | None:
        """Woodruff's interval: invert that of the tail probability at the estimated quantile."""
        everyone, beyond = counts.sum(axis=1), counts.sum(axis=1, keepdims=True) - counts.cumsum(axis=1)
        if not everyone.any():
            return None
        tail = beyond.sum(axis=0) / everyone.sum()  # the share above the end of each bin

        def time(share: float, end: float) -> float:
            within = int(np.count_nonzero(tail > share))
            return self._unit * 2 ** ((within - 1 + end) / _BINS_EACH - _DOUBLINGS) if within else 0.0

        at, reach = beyond[:, max(int(np.count_nonzero(tail > 1 - level)) - 1, 0)], 0.0
        if not self._is_certain and at.any():
            chance = ratio(at, everyone).estimate(confidence)
            reach = max(chance - (chance.low or 0), (chance.high or 0) - chance)
        if reach >= 1 - level or tail[-2] > 1 - level - reach:
            return None
        return Estimate(time(1 - level, 0.5), time(1 - level + reach, 0), time(1 - level - reach, 1))


def _complement(share: Estimate) -> Estimate:
    assert share.low is not None and share.high is not None
    return Estimate(1 - share, 1 - share.high, 1 - share.low)
