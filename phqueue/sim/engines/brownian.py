"""The Brownian queue, by the recursion (2) and the cycles (8) of Lukashenko et al. (BWWQT 2013)."""

import math

import numpy as np

from phqueue.common.checks import Array
from phqueue.common.compiled import compile_kernel
from phqueue.common.errors import UnsupportedError
from phqueue.model.brownian import BrownianQueue
from phqueue.model.result import Estimate, Result
from phqueue.sim.statistics.intervals import is_rare, rare_estimate, ratio
from phqueue.sim.statistics.request import Request, rare_warning

_BLOCK, _MOST_ROWS, _BATCHES, _LEAST_CYCLES = 2**16, 2**17, 32, 200
_LOST, _ARRIVED, _SLOTS, _CYCLES = range(4)


@compile_kernel
def _advance(work: Array, drain: float, buffer: float, content: float, group: int, rows: Array, row: int) -> tuple:
    """Add each slot to rows[row]. A cycle begins when an empty buffer gains work, and `group` of them fill a row."""
    for arriving in work:
        if content == 0 and arriving > drain:
            rows[row, _CYCLES] += 1
            row += rows[row, _CYCLES] >= group
        content = max(content - drain + arriving, 0.0)
        rows[row, _LOST] += max(content - buffer, 0.0)
        rows[row, _ARRIVED] += arriving
        rows[row, _SLOTS] += 1
        content = min(content, buffer)
    return content, row


class _Path:
    """Keeps the run twice: in rows of whole cycles, and in stretches of equal length for when those are too few."""

    def __init__(self, queue: BrownianQueue, request: Request):
        self.queue, self.request, self.rng = queue, request, request.stream(0)
        self.rows, self.row, self.group = np.zeros((_MOST_ROWS + _BLOCK, 4)), 0, request.group or 1
        self.content, self.slots = 0.0, 0
        self.stretches: list[Array] = []

    def run_to(self, target: int) -> None:
        queue, first = self.queue, self.slots
        mean, drain = queue.arrival_rate * queue.step, queue.service_rate * queue.step
        for end in np.linspace(first, target, 4 * _BATCHES + 1)[1:].astype(int).tolist():
            stretch = np.zeros(4)
            while self.slots < end:
                work = self.rng.standard_normal(min(_BLOCK, end - self.slots))
                work *= math.sqrt(mean)
                work += mean
                start, before = self.row, self.rows[self.row].copy()
                self.content, self.row = _advance(
                    work, drain, queue.buffer, self.content, self.group, self.rows, self.row
                )
                stretch += self.rows[start : self.row + 1].sum(axis=0) - before
                self.slots += len(work)
                if self.row >= _MOST_ROWS:  # merge neighbours; the first row, before any cycle, stays apart
                    merged = np.add.reduceat(self.rows[: self.row + 1], [0, *range(1, self.row, 2), self.row])
                    self.rows[:], self.row, self.group = 0, len(merged) - 1, 2 * self.group
                    self.rows[: len(merged)] = merged
                self.request.progress(self.slots, target)
            self.stretches.append(stretch)

    def groups(self) -> tuple[Array, bool]:
        """The groups to take as independent, and whether they are cycles. The last, unfinished cycle is left out."""
        cycles = self.rows[1 : self.row]
        if cycles[:, _CYCLES].sum() >= _LEAST_CYCLES and len(cycles) > 1 and cycles[:, _SLOTS].sum() > 0.9 * self.slots:
            return cycles, True
        stretches = np.array(self.stretches)
        batch = (stretches[:, _SLOTS].cumsum() - 1) * (_BATCHES + 4) // self.slots
        return np.add.reduceat(stretches, np.flatnonzero(np.diff(batch, prepend=-1)))[4:], False


def simulate(queue: BrownianQueue, request: Request) -> Result:
    if request.replications:
        raise UnsupportedError("the Brownian queue has no replications; leave that option out")
    path, stage, drift = _Path(queue, request), 0, abs(queue.service_rate - queue.arrival_rate)
    reach = min(queue.buffer, queue.arrival_rate / (2 * drift + 1e-300))  # the mean excess of one overflow
    relaxation = min(
        queue.buffer**2 / queue.arrival_rate, (queue.buffer if queue.load > 1 else 4 * reach) / (drift + 1e-300)
    )
    target = request.customers or min(10**6, request.most_customers)
    while True:
        path.run_to(target)
        groups, regenerative = path.groups()
        lost, arrived = groups[:, _LOST], groups[:, _ARRIVED]
        if arrived.sum() <= 0:
            raise UnsupportedError("the run is so short that its Brownian input sums to less than 0; run more slots")
        found, rare = ratio(lost, arrived), is_rare(lost)
        episode = 2 * (reach + math.sqrt(queue.arrival_rate * queue.step))
        loss = (
            rare_estimate(lost, arrived.sum(), episode, request.confidence)
            if rare
            else found.estimate(request.confidence)
        )
        measures = {"loss_probability": Estimate(loss, max(loss.low or 0, 0), loss.high)}
        settled = regenerative or path.slots * queue.step > 200 * relaxation
        following = request.next_length(path.slots, request.shortfall(measures), settled and found.is_steady, stage)
        if following is None:
            break
        target, stage = following, stage + 1
    facts, warnings = request.outcome(measures, settled, "slots")
    facts |= {
        "intervals": "regenerative" if regenerative else "batch means",
        "slots": path.slots,
        "groups": len(groups),
    }
    facts |= {"standard_errors": {"loss_probability": found.error}, "bias": {"loss_probability": found.bias}}
    facts["long_enough"] = settled
    if regenerative:
        cycles = int(groups[:, _CYCLES].sum())
        facts |= {
            "cycles": cycles,
            "cycles_per_group": path.group,
            "mean_cycle_time": groups[:, _SLOTS].sum() * queue.step / cycles,
        }
    else:
        short = "" if settled else ", and the run is too short for them"
        warnings.append(f"the buffer seldom empties, so the intervals are batch means after a warm-up{short}")
    if loss > 1:
        warnings.append("the loss is above 1, as negative input lets so small a buffer overflow again and again")
    warnings += rare_warning({"loss_probability": int(np.count_nonzero(lost))} if rare else {})
    return Result(method="simulation", measures=measures, diagnostics=facts, warnings=warnings)
