"""A run is split into lanes: independent paths, each with its own random stream.

How many there are, and how far each goes, depends on the request and never on the number of workers.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from phqueue.common.checks import Array
from phqueue.sim.statistics.queue.path import Goal, Path
from phqueue.sim.statistics.queue.tally import SLOTS, Slot, Tally

GROUPS = 256  # rows that each stage of a run adds
_MOST_ROWS = 65_536  # beyond this, neighbouring rows are merged


class NoRegeneration(Exception):
    """The marked state did not come back."""


class _Stopped(Exception):
    pass


def merged_pairs(rows: list[Array]) -> list[Array]:
    return [np.sum(rows[index : index + 2], axis=0) for index in range(0, len(rows), 2)]


class Lane:
    """With a `mark`, rows are whole cycles and all before its first visit is discarded; without, `warm_up` is."""

    def __init__(self, path: Path, tally: Tally, mark: int | None, warm_up: int, group: int | None):
        self.path, self.tally, self.mark, self.group = path, tally, mark, group
        self.rows: list[Array] = []
        self.customers = self.discarded = 0
        self._warm_up: int | None = warm_up

    def _reach(self, goal: Goal, slot: Slot | None, longest: int, tick: Callable[[], None]) -> Array:
        record, over, reached = self.path.record, np.zeros(len(self.tally.thresholds)), False
        while not reached:
            reached = self.path.advance(goal)
            if slot:
                self.tally.take_times(record, slot, over)
            record.times.clear()
            if self.mark is not None and record.customers > goal.customers + longest * goal.cycles:
                raise NoRegeneration
            tick()
        return over

    def extend(self, target: int, index: int, lanes: int, longest: int, tick: Callable[[], None]) -> dict[int, Slot]:
        """Run until `target` customers are recorded. Returns this stage's histograms by slot."""
        record, slots = self.path.record, dict[int, Slot]()
        if self._warm_up is not None:
            self._reach(Goal(self._warm_up, self.mark), None, longest, tick)
            self.discarded, self._warm_up = record.customers, None
            record.clear()
        first, steps = self.customers, max(GROUPS // lanes, 1)
        while self.customers < target:
            step = ((self.customers - first + 1) * steps - 1) // (target - first)
            slot = slots.setdefault((index * steps + step) * SLOTS // (lanes * steps), Slot())
            until = first + (step + 1) * (target - first) // steps
            goal = Goal(0, self.mark, self.group) if self.group else Goal(until - self.customers, self.mark)
            self.rows.append(self.tally.row(record, self._reach(goal, slot, longest, tick)))
            slot.add_levels(record.time_at, record.found_at)
            self.customers += record.customers
            record.clear()
            if self.group and len(self.rows) * lanes >= _MOST_ROWS:
                self.rows, self.group = merged_pairs(self.rows), 2 * self.group
        return slots


def run_stage(
    lanes: list[Lane], slots: list[Slot], customers: int, longest: int, workers: int, report: Callable[[int], None]
) -> None:
    """Extend the lanes to `customers` in all. No cycle may outlast `longest`. `report` is called in this thread."""
    stop = threading.Event()

    def show() -> None:
        report(sum(lane.customers + lane.path.record.customers * bool(lane.discarded) for lane in lanes))

    def check() -> None:
        if stop.is_set():
            raise _Stopped

    def extend(index: int, tick: Callable[[], None]) -> dict[int, Slot]:
        return lanes[index].extend((customers + index) // len(lanes), index, len(lanes), longest, tick)

    def pool_into(found: dict[int, Slot]) -> None:
        for position, slot in found.items():
            slots[position].add(slot)

    if workers == 1:
        for index in range(len(lanes)):
            pool_into(extend(index, show))
        return
    with ThreadPoolExecutor(workers) as pool:
        try:
            for future in [pool.submit(extend, index, check) for index in range(len(lanes))]:
                while not wait([future], timeout=0.1).done:
                    show()
                pool_into(future.result())
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
