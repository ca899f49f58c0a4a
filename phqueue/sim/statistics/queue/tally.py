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


class Slot:
    """Histograms of one part of the run. That of the waits begins at bin `first_bin`."""

    def __init__(self) -> None:
        self.time_at, self.found_at, self.waits, self.first_bin = np.zeros(0), np.zeros(0), np.zeros(0), 0

    def add_levels(self, time_at: Array, found_at: Array) -> None:
        self.time_at, self.found_at = _added(self.time_at, time_at), _added(self.found_at, found_at)

    def add_waits(self, first_bin: int, counts: Array) -> None:
        if not len(counts):
            return
        if first_bin < self.first_bin or not len(self.waits):
            self.waits = np.pad(self.waits, (self.first_bin - first_bin if len(self.waits) else 0, 0))
            self.first_bin = first_bin
        start = first_bin - self.first_bin
        if start + len(counts) > len(self.waits):
            self.waits = np.pad(self.waits, (0, start + len(counts) - len(self.waits)))
        self.waits[start : start + len(counts)] += counts

    def add(self, other: "Slot") -> None:
        self.add_levels(other.time_at, other.found_at)
        self.add_waits(other.first_bin, other.waits)


def bin_edge(index: int) -> float:
    """Waits are binned by the leading bits of their floating-point form."""
    return float(np.int64(index << _DROPPED_BITS).view(np.float64))


class Tally:
    """Turns records into rows, and rows into named totals."""

    def __init__(self, queue: Queue, waits: Waits):
        self.queue, self.waits = queue, waits
        self._weights: dict[int, tuple[Array, Array]] = {}
        self._thresholds = [threshold + TIE * queue.service.mean * (threshold > 0) for threshold in waits.over.values()]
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

    def take_waits(self, record: Record, slot: Slot, over: Array) -> None:
        """Move the record's waits into `slot` and into the counts `over` each threshold."""
        for waits in record.waits:
            over += [np.count_nonzero(waits > threshold) for threshold in self._thresholds]
            if self.waits.quantiles and len(waits):
                bins = np.maximum(waits, self._shortest).view(np.int64) >> _DROPPED_BITS
                slot.add_waits(int(bins.min()), np.bincount(bins - bins.min()))
        record.waits.clear()

    def row(self, record: Record, over: Array) -> Array:
        by_time, by_arrival = self._weights_for(len(record.time_at))
        sums = np.einsum("n,nk->k", record.time_at, by_time), np.einsum("n,nk->k", record.found_at, by_arrival)
        return np.concatenate([*sums, record.counts, over, [record.cycles]])

    def totals(self, rows: Array) -> dict[str, Array]:
        by_time, predicted, by_arrival, counts, over, (cycles,) = np.split(
            rows.T, np.cumsum([6, 2, 3, len(COUNTS), len(self._thresholds)])
        )
        named = totals(self.queue, by_time, by_arrival, dict(zip(COUNTS, counts, strict=True)))
        extra = {"cycles": cycles, "predicted_arrivals": predicted[0], "predicted_completions": predicted[1]}
        return named | extra | dict(zip(self.waits.over, over, strict=True))

    def controls(self, sums: dict[str, Array]) -> Array:
        """Totals of mean 0: what was counted, less what the known means predict. By-level laws have no one mean."""
        queue, columns = self.queue, []
        if queue.environment is None:
            for law, name in ((queue.arrivals, "arrivals"), (queue.service, "completions")):
                if len(levels_of(law)) == 1 and (phases_of(law) or 0 < law.variance < np.inf):
                    columns.append(sums[name] - sums[f"predicted_{name}"])
        return np.column_stack(columns) if columns else np.empty((0, 0))
