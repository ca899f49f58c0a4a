"""From the rows and histograms of a run to measures with intervals."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from phqueue.common.checks import Array
from phqueue.model.queue.measures import BY_OUTCOME, MEASURES, Measure, measures_of, zero_totals
from phqueue.model.result import Estimate
from phqueue.sim.statistics.intervals import Ratio, complement, is_rare, rare_bounds, rare_estimate, ratio
from phqueue.sim.statistics.queue.tally import SLOTS, Histogram, Slot, Tally, bin_edge

_MAY_BE_FEW = ("orbited", "retries", "abandoned")  # a mean over so few customers is not reported
_CAUTION = 2.0  # an unseen episode is taken to be this many times as large as those at the edge of what was seen


@dataclass
class Findings:
    measures: dict[str, Estimate] = field(default_factory=dict)
    ratios: dict[str, Ratio] = field(default_factory=dict)
    rare: dict[str, int] = field(default_factory=dict)  # measures with few episodes, and how many
    undefined: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Episode:
    """The likely size of one visit beyond the levels that the run saw often: in arrivals, time, and customer-time."""

    arrivals: float
    time: float
    area: float

    @classmethod
    def beyond(cls, time_at: Array, found_at: Array) -> "Episode":
        """From histograms by slot and level, with the levels ordered toward the rare end."""
        slots = len(time_at)
        visiting = np.count_nonzero(time_at[:, ::-1].cumsum(axis=1)[:, ::-1], axis=0)
        edge = int(np.flatnonzero(visiting >= min(slots / 4, visiting.max()))[-1])
        if visiting[edge] < slots:
            episodes = -slots * math.log1p(-visiting[edge] / slots)
        else:
            episodes = max(found_at[:, max(edge - 1, 0)].sum(), slots)
        time = time_at[:, edge:].sum(axis=0)
        sizes = max(found_at[:, edge:].sum(), episodes), time.sum(), time @ np.arange(1, len(time) + 1)
        return cls(*(_CAUTION * size / episodes for size in sizes))


class Estimator:
    """`rows` are the finest groups, in which rare episodes are counted; `groups` are those taken as independent."""

    def __init__(self, tally: Tally, rows: Array, groups: Array, slots: list[Slot], confidence: float):
        self.tally, self.confidence = tally, confidence
        self.fine, self.sums = tally.totals(rows), tally.totals(groups)
        self.slots = [slot for slot in slots if slot.found_at.any()]
        levels = max(int(np.flatnonzero(slot.time_at + slot.found_at)[-1]) for slot in self.slots) + 1
        self.time_at, self.found_at = (np.zeros((len(self.slots), levels)) for _ in range(2))
        for index, slot in enumerate(self.slots):
            self.time_at[index, : len(slot.time_at)] = slot.time_at[:levels]
            self.found_at[index, : len(slot.found_at)] = slot.found_at[:levels]
        self.high = Episode.beyond(self.time_at, self.found_at)
        self.low = Episode.beyond(self.time_at[:, ::-1], self.found_at[:, ::-1])

    def _episode_size(self, total: str, episode: Episode) -> float:
        queue = self.tally.queue
        if total.endswith("_time"):
            return episode.time
        if total.endswith(("_area", "_wait")):
            in_orbit = queue.retrial.mean * episode.arrivals if queue.retrial and total != "queue_area" else 0
            return episode.area + in_orbit
        return episode.arrivals

    def findings(self, use_controls: bool) -> Findings:
        queue, found = self.tally.queue, Findings()
        zero, controls = zero_totals(queue), self.tally.controls(self.sums) if use_controls else None
        wanted = {name: MEASURES[name] for name in measures_of(queue)}
        waits = self.tally.waits
        wanted |= {name: Measure("", name, "admitted", share=True) for name in waits.wait_over}
        wanted |= {name: Measure("", name, "departures", share=True) for name in waits.sojourn_over}
        wanted |= {name: Measure("", name, "admitted", rest=f"not_{name}", share=True) for name in waits.served_within}
        zero |= set(waits.wait_over) if "delayed" in zero else set()
        for name, measure in wanted.items():
            total = float(self.sums[measure.denominator].sum())
            if measure.numerator in zero:
                found.measures[name] = Estimate(0, 0, 0)
            elif name in waits.served_within and "delayed" in zero:
                found.measures[name] = Estimate(1, 1, 1)
            elif total == 0 or (measure.denominator in _MAY_BE_FEW and is_rare(self.fine[measure.denominator])):
                found.undefined.append(name)
            else:
                value = self._estimate(name, measure, total, controls, found)
                top = 1 if measure.share else math.inf
                found.measures[name] = Estimate(*np.clip([value, value.low, value.high], 0, top).tolist())
        for name, level in waits.wait_quantiles.items():
            self._quantile(name, level, [slot.waits for slot in self.slots], self._admitted(), found)
        for name, level in waits.sojourn_quantiles.items():
            histograms = [slot.sojourns for slot in self.slots]
            self._quantile(name, level, histograms, np.array([one.counts.sum() for one in histograms]), found)
        order = [*measures_of(queue), *waits.names]
        found.measures = {name: found.measures[name] for name in order if name in found.measures}
        return found

    def _estimate(self, name: str, measure: Measure, total: float, controls: Array | None, found: Findings) -> Estimate:
        for part, episode in ((measure.numerator, self.high), (measure.rest, self.low)):
            if part and is_rare(self.fine[part]):
                found.rare[name] = int(np.count_nonzero(self.fine[part]))
                share = rare_estimate(self.fine[part], total, self._episode_size(part, episode), self.confidence)
                return share if part == measure.numerator else complement(share)
        top, bottom = self.sums[measure.numerator], self.sums[measure.denominator]
        if measure.denominator == "departures" or measure.numerator in BY_OUTCOME:
            # These customers may have arrived in the group before, so only long groups are independent.
            starts = np.arange(0, len(top), max(len(top) // SLOTS, 1))
            top, bottom, controls = np.add.reduceat(top, starts), np.add.reduceat(bottom, starts), None
        found.ratios[name] = ratio(top, bottom, controls)
        return found.ratios[name].estimate(self.confidence)

    def _admitted(self) -> Array:
        """By slot. Those who balk are taken as spread like the arrivals, which hardly moves an interval's width."""
        entering = self.found_at[:, : self.tally.queue.capacity].sum(axis=1)
        return entering * self.sums["admitted"].sum() / max(entering.sum(), 1)

    def _quantile(self, name: str, level: float, histograms: list[Histogram], admitted: Array, found: Findings) -> None:
        """Woodruff's interval (JASA 47, 1952): invert that of the tail probability at the estimated quantile."""
        used = [one for one in histograms if len(one.counts)]
        first = min((one.first for one in used), default=0)
        end = max((one.first + len(one.counts) for one in used), default=0)
        counts = np.zeros((len(histograms), end - first + 1))
        for row, one in zip(counts, histograms, strict=True):
            row[max(one.first - first, 0) :][: len(one.counts)] = one.counts
        beyond = counts[:, ::-1].cumsum(axis=1)[:, ::-1]
        tail = beyond.sum(axis=0) / max(admitted.sum(), 1)  # tail[i] is the share that waits into bin i or later

        def wait(share: float, end: float) -> float:
            last = int(np.count_nonzero(tail > share)) - 1
            return 0.0 if last < 0 else (1 - end) * bin_edge(first + last) + end * bin_edge(first + last + 1)

        at = beyond[:, max(int(np.count_nonzero(tail > 1 - level)) - 1, 0)]
        if name in self.tally.waits.wait_quantiles and "delayed" in zero_totals(self.tally.queue):
            chance = Estimate(0, 0, 0)
        elif is_rare(at):
            chance = rare_estimate(at, max(admitted.sum(), 1), self.high.arrivals, self.confidence)
        else:
            chance = ratio(at, admitted).estimate(self.confidence)
        assert chance.low is not None and chance.high is not None
        if chance.high <= 1 - level and tail[0] <= 1 - level:
            found.measures[name] = Estimate(0, 0, 0)
        elif is_rare(at) or chance.low <= 0:
            found.undefined.append(name)
        else:
            low, high = wait((1 - level) * chance / chance.low, 0), wait((1 - level) * chance / chance.high, 1)
            found.measures[name] = Estimate(wait(1 - level, 0.5), low, high)

    def distributions(self) -> dict[str, Any]:
        """p(n) and P_A(n), each entry with its own interval."""
        queue, arrays = self.tally.queue, {}
        levels = self.time_at.shape[1]
        size = queue.capacity + 1 if queue.capacity and queue.capacity < levels + 100_000 else levels
        for name, counts, episode in (
            ("p", self.time_at, self.high.time),
            ("p_arrival", self.found_at, self.high.arrivals),
        ):
            counts = np.pad(counts, ((0, 0), (0, int(size > levels))))
            totals, slots = counts.sum(axis=1), len(counts)
            p = counts.sum(axis=0) / totals.sum()
            spread = (
                np.sqrt(((counts - np.outer(totals, p)) ** 2).sum(axis=0) * slots / max(slots - 1, 1)) / totals.sum()
            )
            reach = special.stdtrit(max(slots - 1, 1), (1 + self.confidence) / 2) * spread
            low, high, few = p - reach, p + reach, np.count_nonzero(counts, axis=0) < slots / 2
            seen = counts[:, few] / totals.sum()
            largest = np.maximum(seen.max(axis=0), episode / totals.sum())
            low[few], high[few] = rare_bounds(seen.sum(axis=0), (seen**2).sum(axis=0), largest, self.confidence)
            for suffix, values in (("", p), ("_low", low), ("_high", high)):
                arrays[name + suffix] = np.pad(values.clip(0, 1), (0, size - len(values)), mode="edge")
        return arrays
