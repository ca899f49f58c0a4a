"""Running a user's SimPy story, and the tally that it reports to."""

import inspect
import pickle
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NoReturn, cast

import cloudpickle
import numpy as np
import simpy
from simpy.core import EmptySchedule

from phqueue.common.errors import InputError
from phqueue.common.workers import process_pool
from phqueue.model.own.simpy_model import SimPyModel
from phqueue.model.result import Result
from phqueue.sim.statistics.ratios import ELAPSED, WINDOWS, Lane, RatioRun, Stretch
from phqueue.sim.statistics.request import Request

_WORTH_WORKERS = 600_000  # events in a stage: about two seconds, which pays for starting other processes
_NO_STATE = object()  # equal to no state that a story can name


class Tally:
    """What a story reports to."""

    def __init__(self, env: simpy.Environment):
        self._env = env
        self._levels: dict[str, list[float]] = {}  # area, value, and the time of the last change
        self._observed: dict[str, list[float]] = {}  # sum and count
        self._counted: dict[str, list[float]] = {}
        self._names: list[str] = []
        self._rows: list[dict[str, tuple[float, float]]] = []
        self._row_began = 0.0
        self._visits: Counter[Hashable] | None = None
        self._mark: object = _NO_STATE
        self._cycles, self._closing = 0, False

    def level(self, name: str, value: float) -> None:
        """From now on the quantity `name` has this value; before its first report it is 0. Gives a time average."""
        now, entry = self._env.now, self._levels.get(name) or self._add(self._levels, name, [0.0, 0.0, 0.0])
        entry[:] = entry[0] + entry[1] * (now - entry[2]), float(value), now

    def observe(self, name: str, value: float, weight: float = 1) -> None:
        """One more observation of `name`. Gives their weighted mean, which for True and False is a probability."""
        entry = self._observed.get(name) or self._add(self._observed, name, [0.0, 0.0])
        entry[0] += float(value) * weight
        entry[1] += weight

    def count(self, name: str, events: float = 1) -> None:
        """So many more events of `name`. Gives their rate per unit of time."""
        entry = self._counted.get(name) or self._add(self._counted, name, [0.0])
        entry[0] += float(events)

    def regenerate(self, state: Hashable = None) -> None:
        """The future is now independent of the past, given `state`. The most frequent state cuts the run in cycles."""
        if self._visits is not None:
            self._visits[state] += 1
        elif state == self._mark:
            self._cycles += 1
            if self._closing:
                self._close_row()

    def _add(self, table: dict[str, list[float]], name: str, entry: list[float]) -> list[float]:
        if not isinstance(name, str) or not name:
            raise InputError(f"a measure's name is text, and comes first, as in ('mean_wait', 1.5); not {name!r}")
        if name in self._names:
            raise InputError(f"{name} is reported by two of level, observe and count; give each its own name")
        self._names.append(name)
        table[name] = entry
        return entry

    def _close_row(self) -> None:
        elapsed = self._env.now - self._row_began
        row = {ELAPSED: (elapsed, elapsed)}
        for name, entry in self._levels.items():
            self.level(name, entry[1])
            row[name], entry[0] = (entry[0], elapsed), 0.0
        for name, entry in self._observed.items():
            row[name], entry[:] = (entry[0], entry[1]), (0.0, 0.0)
        for name, entry in self._counted.items():
            row[name], entry[0] = (entry[0], elapsed), 0.0
        self._rows.append(row)
        self._row_began, self._closing = self._env.now, False

    def _totals(self) -> dict[str, np.ndarray]:
        """By measure, without the first row, which is the warm-up."""
        rows, totals = self._rows[1:], {}
        for name in (ELAPSED, *self._names):
            is_timed = name not in self._observed
            totals[name] = np.array([row.get(name, (0.0, is_timed * row[ELAPSED][1])) for row in rows])
        return totals


class _Environment(simpy.Environment):
    def run(self, until: Any = None) -> NoReturn:
        raise InputError("the story calls env.run; only start its processes, and simulate will run them")


class _Telling:
    """One run of a story. It drives the tally through names that the story should not see."""

    def __init__(self, story: Callable[..., Any], rng: np.random.Generator):
        self.env, self.steps = _Environment(), 0
        self.tally = Tally(self.env)
        self._rng, self._first_state = rng, repr(rng.bit_generator.state)
        started = story(self.env, rng, self.tally)
        if inspect.isgenerator(started):  # the story is itself a process
            self.env.process(cast(Any, started))

    def run(self, events: int, until_closed: bool = False) -> None:
        step, tally, taken = self.env.step, self.tally, 0
        try:
            while taken < events and (tally._closing or not until_closed):
                step()
                taken += 1
        except EmptySchedule:
            raise InputError(
                f"the story ended at time {self.env.now:g}, so it has no steady state; "
                "start a process with env.process, and let it go on for ever"
            ) from None
        except Exception as error:
            failure = error
        else:
            self.steps += taken
            return
        # SimPy raises a copy of the exception in each process that it passes. The first has the user's traceback.
        while type(failure.__cause__) is type(failure) and failure.__cause__.args == failure.args:
            failure = failure.__cause__
        raise failure

    def visits(self, events: int) -> Counter[Hashable]:
        self.tally._visits = Counter()
        self.run(events)
        return self.tally._visits

    def _close_row(self, lane: Lane) -> bool:
        """At once, or at the next visit to the mark. False if that does not come."""
        if lane.mark is None:
            self.tally._close_row()
        else:
            self.tally._mark, self.tally._closing = lane.mark.state, True
            self.run(lane.longest, until_closed=True)
        return not self.tally._closing

    def stretch(self, lane: Lane) -> Stretch | None:
        self.run(lane.warm_up)
        if not self._close_row(lane):
            return None
        first, self.tally._cycles = self.steps, 0
        for group in range(1, lane.groups + 1):
            remaining = first + group * lane.length // lane.groups - self.steps
            if remaining > 0:  # a long cycle may have run through this group's share
                self.run(remaining)
                if not self._close_row(lane):
                    return None
        totals = self.tally._totals()
        time = float(totals[ELAPSED][:, 1].sum())
        if time == 0:
            raise InputError(f"the story's clock stands still at {self.env.now:g}; let its processes yield a timeout")
        timed, rates = frozenset(self.tally._levels), frozenset(self.tally._counted)
        return Stretch(totals, self.steps - first, time, self.tally._cycles, self._warnings(), timed, rates=rates)

    def _warnings(self) -> list[str]:
        generator: Any = self._rng.bit_generator
        if repr(generator.state) != self._first_state or generator.seed_seq.n_children_spawned:
            return []
        return ["the story draws nothing from its rng, so the seed does not fix any random numbers that it uses"]


def _run_packed(packed: bytes) -> Stretch | None:
    story, lane = pickle.loads(packed)
    return _Telling(story, lane.rng).stretch(lane)


class _Story:
    unit, first_stage = "events", 200_000

    def __init__(self, story: Callable[..., Any], workers: int):
        self._story, self._workers = story, workers
        self._pool: Any = None

    def visits(self, rng: np.random.Generator, length: int) -> list[Counter[Hashable]]:
        telling = _Telling(self._story, rng)
        return [telling.visits(length) for _ in range(WINDOWS + 1)][1:]

    def run(self, lanes: list[Lane]) -> Iterator[Stretch | None]:
        """Any lane that fails in a worker runs again here, where it either works or shows the user's own traceback."""
        futures = self._submitted(lanes)
        for index, lane in enumerate(lanes):
            if futures and futures[index].exception() is None:
                yield futures[index].result()
            else:
                yield _Telling(self._story, lane.rng).stretch(lane)

    def _submitted(self, lanes: list[Lane]) -> list[Any]:
        if self._workers == 1 or sum(lane.length for lane in lanes) < _WORTH_WORKERS:
            return []
        try:
            packed = [cloudpickle.dumps((self._story, lane)) for lane in lanes]
            self._pool = self._pool or process_pool(self._workers)
            return [self._pool.submit(_run_packed, one) for one in packed]
        except Exception:  # the story holds something that cannot be sent, or no process can be started
            self._workers = 1
            return []

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)


def simulate(model: SimPyModel, request: Request) -> Result:
    source = _Story(model.story, request.workers)
    try:
        return RatioRun(source, request).result()
    finally:
        source.close()
