"""What a run keeps: one row of totals for each group of cycles, and histograms pooled into a few slots."""

import numpy as np

from phqueue.common.checks import Array
from phqueue.laws.processes import for_levels, levels_of, phases_of
from phqueue.model.queue.description import Queue
from phqueue.model.queue.measures import COUNTS, level_weights, totals
from phqueue.model.waits import Waits
from phqueue.sim.statistics.queue.path import TIE, Record

SLOTS = 32
_DROPPED_BITS = 42  # of a wait's 52, which leaves 1,024 bins for each doubling


def _added(total: Array, more: Array) -> Array:
    if len(more) > len(total):
        total = np.pad(total, (0, len(more) - len(total)))
    total[: len(more)] += more
    return total


class Histogram:
    """Counts of times, from bin `first` on."""

    def __init__(self) -> None:
        self.counts, self.first = np.zeros(0), 0

    def add(self, first: int, counts: Array) -> None:
        if not len(counts):
            return
        if first < self.first or not len(self.counts):
            self.counts = np.pad(self.counts, (self.first - first if len(self.counts) else 0, 0))
            self.first = first
        start = first - self.first
        if start + len(counts) > len(self.counts):
            self.counts = np.pad(self.counts, (0, start + len(counts) - len(self.counts)))
        self.counts[start : start + len(counts)] += counts


class Slot:
    """Histograms of one part of the run."""

    def __init__(self) -> None:
        self.time_at, self.found_at, self.waits, self.sojourns = np.zeros(0), np.zeros(0), Histogram(), Histogram()

    def add_levels(self, time_at: Array, found_at: Array) -> None:
        self.time_at, self.found_at = _added(self.time_at, time_at), _added(self.found_at, found_at)

    def add(self, other: "Slot") -> None:
        self.add_levels(other.time_at, other.found_at)
        self.waits.add(other.waits.first, other.waits.counts)
        self.sojourns.add(other.sojourns.first, other.sojourns.counts)


def bin_edge(index: int) -> float:
    """Waits are binned by the leading bits of their floating-point form."""
    return float(np.int64(index << _DROPPED_BITS).view(np.float64))


class Tally:
    """Turns records into rows, and rows into named totals."""

    def __init__(self, queue: Queue, waits: Waits):
        self.queue, self.waits = queue, waits
        self._weights: dict[int, tuple[Array, Array]] = {}
        asked = waits.wait_over | waits.sojourn_over | waits.served_within
        self.thresholds = {name: time + TIE * queue.service.mean * (time > 0) for name, time in asked.items()}
        self._shortest = queue.service.mean * 2.0**-24

    def _weights_for(self, levels: int) -> tuple[Array, Array]:
        """The weights of the measures, and two more: the arrivals and the completions that the known means predict."""
        if levels not in self._weights:
            queue, n = self.queue, np.arange(levels)
            by_time, by_arrival = level_weights(queue, n)
            running = (n != queue.capacity) | (queue.when_full == "lose")
            arrivals = for_levels(queue.arrival_speed, levels) * running * queue.arrival_rate
            completions = for_levels(queue.service_speed, levels) * np.minimum(n, queue.servers) * queue.service.rate
            self._weights[levels] = np.column_stack([by_time, arrivals, completions]), by_arrival
        return self._weights[levels]

    def take_times(self, record: Record, slot: Slot, over: Array) -> None:
        """Move the record's times into `slot`, and into the counts `over` each threshold."""
        waits = self.waits
        for waited, gave_up, stayed in record.times:
            all_waits = np.concatenate([waited, gave_up]) if len(gave_up) else waited
            all_sojourns = np.concatenate([stayed, gave_up]) if waits.has_sojourns else stayed
            counted = (all_waits, waits.wait_over), (all_sojourns, waits.sojourn_over), (waited, waits.served_within)
            over += [np.count_nonzero(times > self.thresholds[name]) for times, names in counted for name in names]
            if waits.wait_quantiles:
                self._add_to(slot.waits, all_waits)
            if waits.sojourn_quantiles:
                self._add_to(slot.sojourns, all_sojourns)
        record.times.clear()

    def _add_to(self, histogram: Histogram, times: Array) -> None:
        if len(times):
            bins = np.maximum(times, self._shortest).view(np.int64) >> _DROPPED_BITS
            histogram.add(int(bins.min()), np.bincount(bins - bins.min()))

    def row(self, record: Record, over: Array) -> Array:
        by_time, by_arrival = self._weights_for(len(record.time_at))
        sums = np.einsum("n,nk->k", record.time_at, by_time), np.einsum("n,nk->k", record.found_at, by_arrival)
        return np.concatenate([*sums, record.counts, over, [record.cycles]])

    def totals(self, rows: Array) -> dict[str, Array]:
        by_time, predicted, by_arrival, counts, over, (cycles,) = np.split(
            rows.T, np.cumsum([6, 2, 3, len(COUNTS), len(self.thresholds)])
        )
        named = totals(self.queue, by_time, by_arrival, dict(zip(COUNTS, counts, strict=True)))
        extra = {"cycles": cycles, "predicted_arrivals": predicted[0], "predicted_completions": predicted[1]}
        named |= extra | dict(zip(self.thresholds, over, strict=True))
        named["departures"] = named["completions"] + named["abandoned"]
        for name in self.waits.served_within:  # what was counted is those served late
            named[f"not_{name}"] = named[name] + named["abandoned"]
            named[name] = named["admitted"] - named[f"not_{name}"]
        return named

    def controls(self, sums: dict[str, Array]) -> Array:
        """Totals of mean 0: what was counted, less what the known means predict. By-level laws have no one mean."""
        queue, columns = self.queue, []
        if queue.environment is None:
            for law, name in ((queue.arrivals, "arrivals"), (queue.service, "completions")):
                if len(levels_of(law)) == 1 and (phases_of(law) or 0 < law.variance < np.inf):
                    columns.append(sums[name] - sums[f"predicted_{name}"])
        return np.column_stack(columns) if columns else np.empty((0, 0))
