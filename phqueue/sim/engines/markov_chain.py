"""A user's own chain as a compiled random walk. Its tables grow as the walk meets new states, so it needs no bound.

No times are drawn: each visit adds its expected holding time and expected events (Fox and Glynn, 1986).
"""

import difflib
from collections import Counter
from collections.abc import Hashable, Iterator

import numpy as np

from phqueue.common.checks import Array
from phqueue.common.compiled import compile_kernel
from phqueue.common.errors import InputError, UnsupportedError
from phqueue.model.own.markov_chain import TIME, MarkovChain, shown
from phqueue.model.own.state_space import StateSpace
from phqueue.model.result import Result
from phqueue.sim.statistics.ratios import ELAPSED, WINDOWS, Lane, RatioRun, Stretch
from phqueue.sim.statistics.request import Request

_SEARCHED = 20_000  # states looked at beforehand, for faults that a walk could miss: a tenth of a second
_DRAWS = 2**16  # uniform numbers at once
_NO_MARK = -1
_STATE, _USED, _STEPS, _CYCLES = range(4)  # the entries of a walk's position


@compile_kernel
def _walk(
    spans: Array, limits: Array, targets: Array, gains: Array, draws: Array, position: Array, row: Array,
    until: int, mark: int, stop_at_mark: bool, trail: Array,
) -> bool:  # fmt: skip
    """Add each visit to `row`. True at step `until` or at the mark; False if draws or a state's moves are lacking."""
    state, used, steps, cycles = position[_STATE], position[_USED], position[_STEPS], position[_CYCLES]
    reached = steps >= until
    while not reached and used < len(draws) and spans[state, 1] > 0:
        for column in range(len(row)):
            row[column] += gains[state, column]
        move, last = spans[state, 0], spans[state, 1] - 1
        while move < last and draws[used] >= limits[move]:
            move += 1
        if len(trail):
            trail[steps % len(trail)] = state
        state, used, steps = targets[move], used + 1, steps + 1
        cycles += state == mark
        reached = steps >= until or (stop_at_mark and state == mark)
    position[_STATE], position[_USED], position[_STEPS], position[_CYCLES] = state, used, steps, cycles
    return reached


def _with_room(values: Array, rows: int) -> Array:
    if rows <= len(values):
        return values
    return np.concatenate([values, np.zeros((rows, *values.shape[1:]), values.dtype)])


class _Tables:
    """For each state met: the span of its moves in `limits` and `targets`, and what a visit adds to each total."""

    def __init__(self, chain: MarkovChain):
        self.chain, self.space = chain, StateSpace(chain, bound=None)
        self.spans, self.limits, self.targets = np.zeros((1, 2), np.int64), np.zeros(1), np.zeros(1, np.int64)
        self.gains = np.zeros((1, 1 + len(chain.averages) + len(chain.events)))  # time, areas, events

    def learn(self, number: int) -> None:
        chain, space, state = self.chain, self.space, self.space.states[number]
        first, counted = len(space.rates), [len(rates) for _, rates in space.events.values()]
        try:
            space.expand(number)
        except InputError:
            if len(space.states) <= chain.max_states:
                raise
            raise UnsupportedError(
                f"the run has met more than {chain.max_states:,} states; if the chain is stable, raise max_states"
            ) from None
        end, sums = len(space.rates), np.cumsum(space.rates[first:])
        if end == first:
            raise UnsupportedError(
                f"the chain stops for good in the state {shown(state)}, so it has no steady state to simulate; "
                "first_passage gives the time until then"
            )
        self.spans, self.gains = (_with_room(values, len(space.states)) for values in (self.spans, self.gains))
        self.limits, self.targets = (_with_room(values, end) for values in (self.limits, self.targets))
        self.spans[number] = first, end
        self.limits[first:end], self.targets[first:end] = sums / sums[-1], space.targets[first:]
        events = [sum(rates[start:]) for (_, rates), start in zip(space.events.values(), counted, strict=True)]
        self.gains[number] = [1, *(chain.average_at(name, state) for name in chain.averages), *events] / sums[-1]


class _Walker:
    def __init__(self, tables: _Tables, rng: np.random.Generator):
        self._tables, self._rng = tables, rng
        self.position, self._draws = np.zeros(4, np.int64), np.empty(0)

    @property
    def steps(self) -> int:
        return int(self.position[_STEPS])

    def walk(self, until: int, mark: int = _NO_MARK, stop_at_mark: bool = False, trail: Array | None = None) -> Array:
        """The totals from here to step `until`, or to the mark."""
        tables, position = self._tables, self.position
        row, trail = np.zeros(tables.gains.shape[1]), np.empty(0, np.int64) if trail is None else trail
        while True:
            arrays = tables.spans, tables.limits, tables.targets, tables.gains
            if _walk(*arrays, self._draws, position, row, until, mark, stop_at_mark, trail):
                return row
            if position[_USED] == len(self._draws):
                self._draws, position[_USED] = self._rng.random(_DRAWS), 0
            else:
                tables.learn(int(position[_STATE]))


class _Chain:
    unit, first_stage = "steps", 400_000

    def __init__(self, chain: MarkovChain):
        self._tables = _Tables(chain)

    def visits(self, rng: np.random.Generator, length: int) -> list[Counter[Hashable]]:
        walker, trail, windows = _Walker(self._tables, rng), np.zeros(length, np.int64), []
        for window in range(WINDOWS + 1):
            walker.walk((window + 1) * length, trail=trail)
            windows.append(Counter[Hashable](trail.tolist()))
        return windows[1:]

    def run(self, lanes: list[Lane]) -> Iterator[Stretch | None]:
        return map(self._stretch, lanes)

    def _stretch(self, lane: Lane) -> Stretch | None:
        walker = _Walker(self._tables, lane.rng)
        mark = _NO_MARK if lane.mark is None else int(lane.mark.state)  # type: ignore[call-overload]

        def row_until(step: int) -> Array | None:
            row = walker.walk(step, mark)
            if lane.mark is None:
                return row
            row += walker.walk(walker.steps + lane.longest, mark, stop_at_mark=True)
            return row if walker.position[_STATE] == mark else None

        if row_until(lane.warm_up) is None:
            return None
        first, rows, walker.position[_CYCLES] = walker.steps, [], 0
        for group in range(1, lane.groups + 1):
            if (end := first + group * lane.length // lane.groups) > walker.steps:
                if (row := row_until(end)) is None:
                    return None
                rows.append(row)
        return self._named(np.array(rows), walker.steps - first, int(walker.position[_CYCLES]))

    def _named(self, rows: Array, steps: int, cycles: int) -> Stretch:
        chain, time = self._tables.chain, rows[:, 0]
        areas = dict(zip(chain.averages, rows.T[1:], strict=False))
        events = dict(zip(chain.events, rows.T[1 + len(areas) :], strict=True)) | {TIME: time}
        pairs = {ELAPSED: (time, time)} | {name: (area, time) for name, area in areas.items()}
        pairs |= {name: (events[counted], events[among]) for name, (counted, among) in chain.ratios.items()}
        totals = {name: np.column_stack(pair) for name, pair in pairs.items()}
        return Stretch(totals, steps, float(time.sum()), cycles, timed=frozenset(areas))


def _check(chain: MarkovChain) -> list[str]:
    """Search near the start. Returns warnings about what so short a search cannot settle."""
    space = StateSpace(chain, bound=None)
    is_whole = space.search(most=min(_SEARCHED, chain.max_states // 10))
    space.closed_class(space.matrix())
    unseen = [name for name in chain.events if name not in space.events_seen]
    if is_whole or any(difflib.get_close_matches(name, space.events_seen) for name in unseen):
        space.check_events()
    return [f"no move among the first {space.searched:,} states is named {name!r}; check it" for name in unseen]


def simulate(chain: MarkovChain, request: Request) -> Result:
    warnings = _check(chain)
    result = RatioRun(_Chain(chain), request).result()
    result.warnings.extend(warnings)
    return result
